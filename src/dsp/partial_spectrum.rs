//! A [`PartialSpectrum`] analyses a limited number of samples a second, which bounds its cost at any rate.
//!
//! A faster stream has the start of its blocks analysed, so the average is spread evenly over the time.

use airspyd_model::SampleRate;
use num_complex::Complex32;

use super::Spectrum;

/// Sums spectra from the blocks of a stream until it is cleared.
pub struct PartialSpectrum {
    spectrum: Spectrum,
    size: usize,
    /// The samples to analyse for each second of the stream.
    analysed_rate: f64,
    /// How many samples may be analysed before more have passed.
    allowance: usize,
    /// Whether the last block was analysed to its end, so that a transform can reach into the next.
    is_continuous: bool,
    /// The samples that have passed since the average began, analysed or not.
    passed: u64,
}

impl PartialSpectrum {
    /// With `size` bins, analysing about `analysed_rate` samples a second.
    pub fn new(size: usize, analysed_rate: f64) -> Self {
        let spectrum = Spectrum::new(size);
        Self { spectrum, size, analysed_rate, allowance: 0, is_continuous: false, passed: 0 }
    }

    /// Takes the next block.
    pub fn process(&mut self, block: &[Complex32], rate: SampleRate) {
        self.process_on_demand(block.len(), rate, 0, |count, _| Some(&block[..count]));
    }

    /// Takes the next block, of `length` samples that are costly to get.
    ///
    /// `load` is given how many to get from the block's start, and whether they follow a break. After a break,
    /// the first `settling` of them are left out. It returns `None` if they have been lost.
    pub fn process_on_demand<'a>(
        &mut self,
        length: usize,
        rate: SampleRate,
        settling: usize,
        load: impl FnOnce(usize, bool) -> Option<&'a [Complex32]>,
    ) {
        let share = (self.analysed_rate / f64::from(rate.get())).min(1.0);
        self.allowance += (share * length as f64).ceil() as usize;
        self.passed += length as u64;
        let follows_break = !self.is_continuous;
        if follows_break {
            self.spectrum.interrupt();
            // Every average gets one transform, however short it is.
            if self.spectrum.stretches() == 0 {
                self.allowance = self.allowance.max(self.size);
            }
            if self.allowance < self.size {
                return;
            }
        }
        let left_out = if follows_break { settling.min(length) } else { 0 };
        let count = (left_out + self.allowance).min(length);
        let samples = load(count, follows_break);
        self.spectrum.process(samples.map_or(&[], |samples| &samples[left_out..]));
        self.allowance -= count - left_out;
        self.is_continuous = samples.is_some() && count == length;
    }

    /// Marks a break in the samples.
    pub fn interrupt(&mut self) {
        self.is_continuous = false;
    }

    /// How many samples have passed since the average began.
    pub fn passed(&self) -> u64 {
        self.passed
    }

    /// Whether `samples` samples have passed, and the average holds a transform.
    pub fn has_averaged(&self, samples: u64) -> bool {
        self.passed >= samples && self.spectrum.stretches() > 0
    }

    /// See [`Spectrum::powers`].
    pub fn powers(&self) -> impl Iterator<Item = f32> {
        self.spectrum.powers()
    }

    /// Begins a new average.
    pub fn clear(&mut self) {
        self.spectrum.clear();
        self.passed = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::complex_tone;

    #[test]
    fn it_reads_a_tone_cleanly_from_its_share_of_the_samples_whatever_the_blocks() {
        let rate = SampleRate::literal(1_000_000);
        let tone = complex_tone(40.0 / 256.0, 1_000_000);
        for (block_length, analysed_rate) in [(100, 1e5), (999, 1e5), (5001, 1e5), (999, 2e6)] {
            let (mut spectrum, mut loaded) = (PartialSpectrum::new(256, analysed_rate), 0);
            for block in tone.chunks(block_length) {
                spectrum.process_on_demand(block.len(), rate, 0, |count, _| {
                    loaded += count;
                    Some(&block[..count])
                });
            }
            assert!((loaded as f64 / analysed_rate.min(1e6) - 1.0).abs() < 0.02, "{block_length}: {loaded}");
            assert!(spectrum.has_averaged(1_000_000) && !spectrum.has_averaged(1_000_001));
            // A transform across samples that were left out would spread the tone over the band.
            for (bin, power) in spectrum.powers().enumerate() {
                match bin.abs_diff(128 + 40) {
                    0 => assert!((power - 1.0).abs() < 1e-3),
                    1..=4 => {}
                    _ => assert!(power < 1e-9, "{block_length}: {power} in bin {bin}"),
                }
            }
        }
    }
}
