//! The [`Analyser`] measures the spectrum of what comes next in a receiver's history ring.
//!
//! It only reads the ring, as a client would, so it cannot hold up the threads that write it.

use std::{thread, time::Duration};

use num_complex::Complex32;

use super::history::{self, CODES_PER_SAMPLE};
use crate::{
    dsp::{Converter, Packing, Spectrum},
    model::{BootTime, Filter, Format, GapCause, PowerSpectrum, SpectrumRequest},
    ring::{BlockInfo, Reader, Stamp},
};

/// At most so many samples a second are analysed, which bounds the cost at any rate. A faster
/// receiver has the start of each block analysed.
const ANALYSED_RATE: f64 = 1.0e6;
/// Longer than any receiver takes to start.
const SILENCE_LIMIT: Duration = Duration::from_secs(4);
/// How long to wait on a ring that says why it is paused. It may have been about to go on.
const PAUSE_LIMIT: Duration = Duration::from_millis(500);
/// How much longer than its average a measurement may take, because retunes keep starting it anew.
const RETUNE_LIMIT: Duration = Duration::from_secs(5);
/// The sleeps between looks at the ring: from about one block, to well within what the ring holds.
const SHORTEST_SLEEP: Duration = Duration::from_millis(5);
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// The samples after which a converter that has just started has taken out the ADC's offset.
const CONVERTER_SETTLING: usize = 512;
/// The level of a bin that holds nothing at all, -200 dBFS.
const LEAST_POWER: f32 = 1e-20;

/// Why there is no spectrum.
#[derive(Debug, PartialEq)]
pub enum NoSpectrum {
    /// No samples came, for this reason if the ring gave one.
    Silence(Option<GapCause>),
    /// No tuning lasted for a whole transform.
    Retuning,
}

/// Worth keeping for the next request with as many bins.
pub struct Analyser {
    bins: usize,
    spectrum: Spectrum,
    samples: Vec<Complex32>,
    /// For a history of ADC codes, of which only those that are analysed are converted.
    codes: Vec<u16>,
    converter: Converter,
}

/// The progress of an average over one tuning.
struct Average {
    stamp: Stamp,
    /// How many more samples have to pass, analysed or not.
    remaining: u64,
    /// How many samples may be analysed before more have passed.
    allowance: usize,
    /// Whether the last block was analysed to its end.
    is_in_run: bool,
}

impl Analyser {
    pub fn new(bins: usize) -> Self {
        let converter = Converter::new(Filter::Sharp, Packing::Unpacked);
        Self { bins, spectrum: Spectrum::new(bins), samples: Vec::new(), codes: Vec::new(), converter }
    }

    /// The most memory that a measurement with so many bins takes, with its thread and its reply.
    pub fn most_bytes(bins: usize) -> usize {
        // Other sizes may need a transform of over twice the length.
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
        let (mut next, mut last_heard, mut average) = (history.head(), asked, None::<Average>);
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
                    average = None;
                } else if block.stamp.time >= asked {
                    let earlier = average.take().filter(|average| is_same_tuning(average.stamp, block.stamp));
                    let average = average.insert(earlier.unwrap_or_else(|| self.begin(block.stamp, request)));
                    self.add(average, history, number, &block);
                    if average.remaining == 0 && self.spectrum.stretches() > 0 {
                        return Ok(self.result(average.stamp));
                    }
                    missing = block.stamp.rate.duration_of(average.remaining);
                }
            }
            next = head;
            let pause = history.pause(next);
            if now.since(last_heard) > if pause.is_some() { PAUSE_LIMIT } else { SILENCE_LIMIT } {
                return Err(NoSpectrum::Silence(pause));
            }
            if now > deadline {
                let partial = average.filter(|_| self.spectrum.stretches() > 0);
                return partial.map(|average| self.result(average.stamp)).ok_or(NoSpectrum::Retuning);
            }
        }
    }

    fn begin(&mut self, stamp: Stamp, request: SpectrumRequest) -> Average {
        self.spectrum.clear();
        let remaining = stamp.rate.samples_in(request.average).max(self.bins as u64);
        Average { stamp, remaining, allowance: self.bins, is_in_run: false }
    }

    fn add(&mut self, average: &mut Average, history: &Reader, number: u64, block: &BlockInfo) {
        let share = (ANALYSED_RATE / f64::from(block.stamp.rate.get())).min(1.0);
        average.allowance += (share * block.samples as f64).ceil() as usize;
        average.remaining = average.remaining.saturating_sub(block.samples as u64);
        if block.gap.is_some() || !average.is_in_run {
            self.spectrum.interrupt();
            average.is_in_run = false;
            if self.spectrum.stretches() == 0 {
                average.allowance = average.allowance.max(self.bins);
            }
            if average.allowance < self.bins {
                return;
            }
        }
        let starts_converter = history.format() == Format::Raw && !average.is_in_run;
        if starts_converter {
            self.converter.reset();
        }
        let left_out = if starts_converter { CONVERTER_SETTLING.min(block.samples) } else { 0 };
        let count = (left_out + average.allowance).min(block.samples);
        let is_intact = self.load(history, number, count);
        if is_intact {
            self.spectrum.process(&self.samples[left_out..]);
        }
        average.allowance -= count - left_out;
        average.is_in_run = is_intact && count == block.samples;
    }

    /// Gets the first `count` IQ samples of a block. Returns false if it has been overwritten.
    fn load(&mut self, history: &Reader, number: u64, count: usize) -> bool {
        self.samples.reserve_exact(count.saturating_sub(self.samples.len()));
        self.samples.resize(count, Complex32::ZERO);
        let Ok(Some(block)) = history.describe(number) else { return false };
        if history.format() != Format::Raw {
            return history.copy(number, &block, bytemuck::cast_slice_mut(&mut self.samples));
        }
        self.codes.reserve_exact((CODES_PER_SAMPLE * count).saturating_sub(self.codes.len()));
        self.codes.resize(CODES_PER_SAMPLE * count, 0);
        let is_intact = history.copy(number, &block, bytemuck::cast_slice_mut(&mut self.codes));
        self.converter.process(bytemuck::cast_slice(&self.codes), &mut self.samples);
        is_intact
    }

    fn result(&self, stamp: Stamp) -> PowerSpectrum {
        let dbfs = self.spectrum.powers().map(|power| f64::from(10.0 * power.max(LEAST_POWER).log10()));
        PowerSpectrum { centre: stamp.frequency, rate: stamp.rate, dbfs: dbfs.collect() }
    }
}

fn is_same_tuning(a: Stamp, b: Stamp) -> bool {
    (a.frequency, a.rate) == (b.frequency, b.rate)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{dsp::MAX_INPUT, model::SampleRate, ring::Writer};

    #[test]
    fn a_measurement_takes_no_more_memory_than_is_charged_for_it() {
        /// What its thread touches of its stack.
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
                let mut average = analyser.begin(stamp, SpectrumRequest { bins, average: Duration::ZERO });
                for number in 0..8 {
                    analyser.add(
                        &mut average,
                        &history,
                        number,
                        &history::describe(&history, number).unwrap(),
                    );
                }
                let result = analyser.result(stamp);
                // The reply is another copy.
                std::hint::black_box(result.clone());
            });
            assert!(taken.bytes_max as usize + STACK <= Analyser::most_bytes(bins), "{bins}: {taken:?}");
        }
    }
}
