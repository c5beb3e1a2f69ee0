//! The [`ChannelMeter`] measures channels and beacons in the latest part of a receiver's history.
//!
//! One spectrum serves them all, so the cost hardly depends on their number. The meter only reads the ring, as a
//! client would, and needs no channel to be open.

use std::time::Duration;

use airspyd_dsp::{BandPowers, ChannelLevels, Converter, Packing, Spectrum};
use airspyd_model::{Band, BootTime, Filter, Format, Frequency, SampleRate};
use airspyd_ring::{BlockInfo, Reader};
use num_complex::Complex32;

use super::{analyser::CONVERTER_SETTLING, history};

/// How far back a measurement reaches.
const SPAN: Duration = Duration::from_millis(200);
/// With less than this since the last gap or retune, nothing is measured.
const SHORTEST_SPAN: Duration = Duration::from_millis(80);
/// A history whose last block is older than this says nothing of the present.
const STALE: Duration = Duration::from_millis(400);
/// No bin is wider than this, so that the transforms last long enough to catch bursts.
const WIDEST_BIN_HZ: u64 = 640;
const MOST_BINS: usize = 1 << 18;

/// How much of the span is analysed.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The samples to analyse, unless that makes fewer than `fewest_transforms`.
    samples: usize,
    fewest_transforms: usize,
}

impl Effort {
    /// The noise in a channel is read to about 0.3 dB.
    pub const CHANNELS: Self = Self { samples: 384 << 10, fewest_transforms: 24 };
    /// The noise in a beacon is read to about 0.4 dB, for a third of the work.
    pub const BEACONS: Self = Self { samples: 128 << 10, fewest_transforms: 8 };
}

/// The latest blocks of a history that follow one another at one tuning, the oldest first.
struct Run {
    blocks: Vec<(u64, BlockInfo)>,
    samples: usize,
    centre: Frequency,
    rate: SampleRate,
}

impl Run {
    fn latest(history: &Reader, now: BootTime) -> Option<Self> {
        let mut earlier = (0..history.head())
            .rev()
            .map_while(|number| Some((number, history::describe(history, number)?)))
            .peekable();
        let &(_, newest) = earlier.peek().filter(|(_, newest)| now.since(newest.end_time()) < STALE)?;
        let (centre, rate) = (newest.stamp.frequency, newest.stamp.rate);
        let mut run = Self { blocks: Vec::new(), samples: 0, centre, rate };
        for (number, block) in
            earlier.take_while(|(_, block)| block.stamp.unsettled == 0 && block.stamp.frequency == centre)
        {
            run.blocks.push((number, block));
            run.samples += block.samples;
            if block.gap.is_some() || run.duration() >= SPAN {
                break;
            }
        }
        run.blocks.reverse();
        Some(run)
    }

    fn duration(&self) -> Duration {
        self.rate.duration_of(self.samples as u64)
    }

    /// Fills `out` with the ring's values from the run's IQ sample `first` on. Returns false if any was overwritten.
    fn copy(&self, history: &Reader, mut first: usize, mut out: &mut [u8]) -> bool {
        let format = history.format();
        let values = format.samples_per_iq_sample() as usize;
        for &(number, BlockInfo { samples, .. }) in &self.blocks {
            if first < samples && !out.is_empty() {
                let bytes = out.len().min((samples - first) * values * format.bytes_per_sample());
                let (part, rest) = out.split_at_mut(bytes);
                let Ok(Some(stored)) = history.describe(number) else { return false };
                if !history.copy_from(number, &stored, first * values, part) {
                    return false;
                }
                out = rest;
            }
            first = first.saturating_sub(samples);
        }
        out.is_empty()
    }
}

/// A meter keeps its transform and its buffers, which are costly to build, for the next measurement.
pub struct ChannelMeter {
    spectrum: Option<(usize, Spectrum)>,
    converter: Converter,
    codes: Vec<u16>,
    samples: Vec<Complex32>,
}

impl Default for ChannelMeter {
    fn default() -> Self {
        let converter = Converter::new(Filter::Sharp, Packing::Unpacked);
        Self { spectrum: None, converter, codes: Vec::new(), samples: Vec::new() }
    }
}

impl ChannelMeter {
    /// The size of the transform that the narrowest of `bands` needs at this rate.
    pub fn bins(rate: SampleRate, bands: &[Band]) -> usize {
        let bin_hz = |band: &Band| (band.high.hz() - band.low.hz()) / BandPowers::BINS_PER_CHANNEL;
        let bin_hz = bands.iter().map(bin_hz).fold(WIDEST_BIN_HZ, u64::min).max(1);
        ((u64::from(rate.get()) / bin_hz) as usize).next_power_of_two().min(MOST_BINS)
    }

    /// The size of the transform that the meter has ready.
    pub fn present_bins(&self) -> usize {
        self.spectrum.as_ref().map_or(0, |&(bins, _)| bins)
    }

    /// Whether the history holds a whole span without a gap or a retune.
    pub fn is_ready(history: &Reader, now: BootTime) -> bool {
        Run::latest(history, now).is_some_and(|run| run.duration() >= SPAN)
    }

    /// The levels of each band that lies within the receiver's, of which a width of `usable` is flat. It is
    /// `None` if the history has too little.
    pub fn measure(
        &mut self,
        history: &Reader,
        bands: &[Band],
        usable: Frequency,
        effort: Effort,
    ) -> Option<Vec<Option<ChannelLevels>>> {
        let run = Run::latest(history, BootTime::now()).filter(|run| run.duration() >= SHORTEST_SPAN)?;
        let is_raw = history.format() == Format::Raw;
        let settling = if is_raw { CONVERTER_SETTLING } else { 0 };
        let bins = Self::bins(run.rate, bands).min(1 << (run.samples / 2).ilog2());
        let room = run.samples.checked_sub(settling + bins)?;
        // Transforms that overlap by more than half add nothing.
        let transforms = (effort.samples / bins).max(effort.fewest_transforms).min(2 * room / bins + 1);

        self.spectrum.take_if(|(present, _)| *present != bins);
        let (_, spectrum) = self.spectrum.get_or_insert_with(|| (bins, Spectrum::new(bins)));
        spectrum.clear();
        self.samples.resize(settling + bins, Complex32::ZERO);
        self.codes.resize(if is_raw { history::CODES_PER_SAMPLE * self.samples.len() } else { 0 }, 0);
        for index in 0..transforms {
            let first = room * index / (transforms - 1).max(1);
            let buffer = if is_raw {
                bytemuck::cast_slice_mut(&mut self.codes)
            } else {
                bytemuck::cast_slice_mut(&mut self.samples)
            };
            if !run.copy(history, first, buffer) {
                return None;
            }
            if is_raw {
                self.converter.reset();
                self.converter.process(bytemuck::cast_slice(&self.codes), &mut self.samples);
            }
            spectrum.interrupt();
            spectrum.process(&self.samples[settling..]);
        }

        let powers = BandPowers::new(spectrum, run.rate.get().into(), usable.hz() as f64);
        let whole = Band::around(run.centre, Frequency::from_hz(run.rate.get().into()));
        let levels = |band: &Band| {
            let [low, high] = [band.low, band.high].map(|edge| edge.offset_from(run.centre) as f64);
            whole.covers(*band).then(|| powers.measure(low.midpoint(high), high - low))
        };
        Some(bands.iter().map(levels).collect())
    }
}
