//! The [`Analyser`] measures the spectrum of what comes next in a receiver's history ring.
//!
//! It only reads the ring, as a client would, so it cannot hold up the threads that write it.

use std::{thread, time::Duration};

use airspyd_dsp::{Converter, Packing, PartialSpectrum};
use airspyd_model::{BootTime, Filter, Format, GapCause, PowerSpectrum, SpectrumRequest};
use airspyd_ring::{BlockInfo, Reader, Stamp};
use num_complex::Complex32;

use super::history::{self, CODES_PER_SAMPLE};

/// At most this many samples a second are analysed, which bounds the cost at any rate.
const ANALYSED_RATE: f64 = 1.0e6;
/// How long to wait for samples. It is longer than any receiver takes to start.
const SILENCE_LIMIT: Duration = Duration::from_secs(4);
/// How long to wait for samples from a ring that is paused, in case it is about to resume.
const PAUSE_LIMIT: Duration = Duration::from_millis(500);
/// How much longer than its average a measurement may take, because retunes keep starting it anew.
const RETUNE_LIMIT: Duration = Duration::from_secs(5);
/// The sleep between two reads of the ring ranges from about one block to well within what the ring holds.
const SHORTEST_SLEEP: Duration = Duration::from_millis(5);
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// The number of samples that a new converter needs in order to remove the ADC's DC offset.
pub const CONVERTER_SETTLING: usize = 512;
/// The level of a bin that holds nothing at all, -200 dBFS.
const LEAST_POWER: f32 = 1e-20;

/// Why there is no spectrum.
#[derive(Debug, PartialEq)]
pub enum NoSpectrum {
    /// No samples came. The cause is that of the ring's pause, if it is paused.
    Silence(Option<GapCause>),
    /// No tuning lasted for a whole transform.
    Retuning,
}

/// An analyser is costly to build, so it is worth keeping for the next request with as many bins.
pub struct Analyser {
    bins: usize,
    spectrum: PartialSpectrum,
    samples: Vec<Complex32>,
    /// Room for the codes of a `raw` history. Only the codes that are analysed are converted.
    codes: Vec<u16>,
    converter: Converter,
}

impl Analyser {
    pub fn new(bins: usize) -> Self {
        let converter = Converter::new(Filter::Sharp, Packing::Unpacked);
        let spectrum = PartialSpectrum::new(bins, ANALYSED_RATE);
        Self { bins, spectrum, samples: Vec::new(), codes: Vec::new(), converter }
    }

    /// The most memory that a measurement with this many bins takes, with its thread and its reply.
    pub fn most_bytes(bins: usize) -> usize {
        // A size that is not a power of two may need a transform of over twice the length.
        let per_bin = if bins.is_power_of_two() { 72 } else { 144 };
        (288 << 10) + per_bin * bins
    }

    pub fn bins(&self) -> usize {
        self.bins
    }

    /// Averages the samples from the time `asked` on, sleeping until they have come. A retune starts
    /// the average anew.
    pub fn measure(
        &mut self,
        history: &Reader,
        request: SpectrumRequest,
        asked: BootTime,
    ) -> Result<PowerSpectrum, NoSpectrum> {
        let (mut next, mut last_heard) = (history.head(), asked);
        // The stamp of the first block in the average.
        let mut first = None::<Stamp>;
        let deadline = asked + request.average + RETUNE_LIMIT;
        let mut missing = request.average;
        loop {
            thread::sleep((missing + SHORTEST_SLEEP).min(LONGEST_SLEEP));
            let (now, head) = (BootTime::now(), history.head());
            for number in next..head {
                last_heard = now;
                let Some(block) = history::describe(history, number) else {
                    self.spectrum.interrupt();
                    continue;
                };
                if block.stamp.unsettled > 0 {
                    first = None;
                } else if block.stamp.time >= asked {
                    if !first.is_some_and(|first| is_same_tuning(first, block.stamp)) {
                        first = Some(block.stamp);
                        self.spectrum.interrupt();
                        self.spectrum.clear();
                    }
                    self.add(history, number, &block);
                    let wanted = block.stamp.rate.samples_in(request.average).max(self.bins as u64);
                    if self.spectrum.has_averaged(wanted) {
                        return Ok(self.result(block.stamp));
                    }
                    missing = block.stamp.rate.duration_of(wanted.saturating_sub(self.spectrum.passed()));
                }
            }
            next = head;
            let pause = history.pause(next);
            if now.since(last_heard) > if pause.is_some() { PAUSE_LIMIT } else { SILENCE_LIMIT } {
                return Err(NoSpectrum::Silence(pause));
            }
            if now > deadline {
                let partial = first.filter(|_| self.spectrum.has_averaged(0));
                return partial.map(|stamp| self.result(stamp)).ok_or(NoSpectrum::Retuning);
            }
        }
    }

    fn add(&mut self, history: &Reader, number: u64, block: &BlockInfo) {
        let Self { spectrum, samples, codes, converter, .. } = self;
        if block.gap.is_some() {
            spectrum.interrupt();
        }
        let is_raw = history.format() == Format::Raw;
        let settling = if is_raw { CONVERTER_SETTLING } else { 0 };
        spectrum.process_on_demand(block.samples, block.stamp.rate, settling, |count, follows_break| {
            samples.reserve_exact(count.saturating_sub(samples.len()));
            samples.resize(count, Complex32::ZERO);
            let stored = history.describe(number).ok()??;
            if !is_raw {
                return history.copy(number, &stored, bytemuck::cast_slice_mut(samples)).then_some(samples);
            }
            codes.reserve_exact((CODES_PER_SAMPLE * count).saturating_sub(codes.len()));
            codes.resize(CODES_PER_SAMPLE * count, 0);
            let is_intact = history.copy(number, &stored, bytemuck::cast_slice_mut(codes));
            if follows_break {
                converter.reset();
            }
            converter.process(bytemuck::cast_slice(codes), samples);
            is_intact.then_some(samples)
        });
    }

    fn result(&self, stamp: Stamp) -> PowerSpectrum {
        let dbfs = self.spectrum.powers().map(|power| f64::from(10.0 * power.max(LEAST_POWER).log10()));
        PowerSpectrum::new(stamp.frequency, stamp.rate, dbfs.collect())
    }
}

fn is_same_tuning(a: Stamp, b: Stamp) -> bool {
    (a.frequency, a.rate) == (b.frequency, b.rate)
}

#[cfg(test)]
mod tests {
    use airspyd_dsp::MAX_INPUT;
    use airspyd_model::SampleRate;
    use airspyd_ring::Writer;

    use super::*;

    #[test]
    fn a_measurement_takes_no_more_memory_than_is_charged_for_it() {
        /// The part of its stack that the measuring thread uses.
        const STACK: usize = 64 << 10;
        let (mut writer, _) = Writer::create(Format::Raw, 32 << 20).unwrap();
        let rate = SampleRate::literal(20_000_000);
        let (time, frequency) = Default::default();
        let stamp = Stamp { time, utc_offset: 0, frequency, rate, epoch: 1, unsettled: 0 };
        for _ in 0..8 {
            writer.reserve(CODES_PER_SAMPLE * MAX_INPUT);
            writer.commit(CODES_PER_SAMPLE * MAX_INPUT, stamp, None);
        }
        let history = writer.reader();
        for bins in [8, 1000, 1024, 4099, 16_381, 32_771, 43_691, 60_000, 65_521, 65_535, 65_536] {
            let taken = allocation_counter::measure(|| {
                let mut analyser = Analyser::new(bins);
                for number in 0..8 {
                    analyser.add(&history, number, &history::describe(&history, number).unwrap());
                }
                let result = analyser.result(stamp);
                // The reply is another copy.
                std::hint::black_box(result.clone());
            });
            assert!(taken.bytes_max as usize + STACK <= Analyser::most_bytes(bins), "{bins}: {taken:?}");
        }
    }
}
