//! One measured spectrum, and how it is fitted to the width of a picture or a terminal.

use std::ops::Range;

use airspyd_model::{Frequency, SampleRate};

/// What stands for no power at all, so that every level is a number.
const LOWEST_DBFS: f32 = -200.0;
/// How much too low a tone reads midway between two bins.
const SCALLOP_DB: f32 = 0.83;

pub fn dbfs(power: f32) -> f32 {
    (10.0 * power.log10()).max(LOWEST_DBFS)
}

/// Evenly spaced bins.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    /// The middle of the first bin, in hertz.
    pub first: f64,
    /// In hertz.
    pub step: f64,
    /// Relative to full scale. Never empty.
    pub powers: Vec<f32>,
}

impl Trace {
    /// From the whole of a stream's spectrum, leaving out what is below 0 Hz or beyond `span`.
    pub fn new(
        centre: Frequency,
        rate: SampleRate,
        span: Option<Frequency>,
        powers: impl Iterator<Item = f32>,
    ) -> Self {
        let mut powers = Vec::from_iter(powers);
        let (middle, step) = (powers.len() / 2, f64::from(rate.get()) / powers.len() as f64);
        let (centre, reach) = (centre.hz() as f64, span.map_or(f64::MAX, |span| span.hz() as f64 / 2.0));
        let below = middle.min((reach.min(centre) / step) as usize);
        powers.truncate(middle.saturating_add(((reach / step).ceil() as usize).max(1)));
        powers.drain(..middle - below);
        Self { first: centre - below as f64 * step, step, powers }
    }

    /// The same grid, for the caller to fill with bins.
    pub fn emptied(&self) -> Self {
        Self { powers: Vec::new(), ..*self }
    }

    pub fn frequency_of(&self, bin: usize) -> f64 {
        self.first + bin as f64 * self.step
    }

    /// From the first bin to where one after the last would be, as rtl_power has it.
    pub fn extent(&self) -> Range<f64> {
        self.first..self.frequency_of(self.powers.len())
    }

    pub fn has_bins_of(&self, other: &Self) -> bool {
        (self.first, self.step, self.powers.len()) == (other.first, other.step, other.powers.len())
    }

    /// The level of the median bin, which in most bands is the noise.
    pub fn floor(&self) -> f32 {
        let mut powers = self.powers.clone();
        dbfs(*powers.select_nth_unstable_by(self.powers.len() / 2, f32::total_cmp).1)
    }

    /// The frequency and level at the top of the strongest bin whose frequency is `wanted`.
    pub fn peak(&self, wanted: impl Fn(f64) -> bool) -> Option<(f64, f32)> {
        let bins = (0..self.powers.len()).filter(|&bin| wanted(self.frequency_of(bin)));
        let bin = bins.max_by(|&a, &b| self.powers[a].total_cmp(&self.powers[b]))?;
        let (hertz, level) = (self.frequency_of(bin), dbfs(self.powers[bin]));
        let drop_to = |other: usize| self.powers.get(other).map_or(-1.0, |&power| level - dbfs(power));
        let (left, right) = (drop_to(bin.wrapping_sub(1)), drop_to(bin + 1));
        if left.min(right) < 0.0 || left + right == 0.0 {
            return Some((hertz, level));
        }
        // In decibels the top of the window's main lobe is nearly a parabola.
        let shift = (left - right) / (left + right) / 2.0;
        Some((hertz + f64::from(shift) * self.step, level + (shift * (left - right) / 4.0).min(SCALLOP_DB)))
    }

    /// The level in each of `count` columns across `view`, where it was measured. A column takes its
    /// strongest bin, so that no carrier is lost; one that has no bin lies between its neighbours.
    pub fn columns(&self, view: &Range<f64>, count: usize) -> impl Iterator<Item = Option<f32>> {
        let width = (view.end - view.start) / self.step / count as f64;
        let (start, bins) = ((view.start - self.first) / self.step, self.powers.len());
        (0..count).map(move |column| {
            let [left, right] = [column, column + 1].map(|edge| start + edge as f64 * width);
            let within = left.ceil() as usize..(right.ceil() as usize).min(bins);
            if let Some(power) = self.powers.get(within).and_then(|own| own.iter().copied().reduce(f32::max))
            {
                return Some(dbfs(power));
            }
            let middle = Some(left.midpoint(right)).filter(|middle| (0.0..bins as f64).contains(middle))?;
            let [low, high] = [0, 1].map(|next| dbfs(self.powers[(middle as usize + next).min(bins - 1)]));
            Some(low + (high - low) * middle.fract() as f32)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ten_bins(centre: u64, span: Option<u64>) -> Trace {
        let powers = (0..10u8).map(f32::from);
        Trace::new(Frequency::from_hz(centre), SampleRate::literal(100), span.map(Frequency::from_hz), powers)
    }

    #[test]
    fn bins_keep_their_frequencies_when_cut_to_a_span_or_at_zero() {
        assert_eq!(ten_bins(1000, None).extent(), 950.0..1050.0);
        let narrow = ten_bins(1000, Some(40));
        assert_eq!((narrow.extent(), &narrow.powers[..]), (980.0..1020.0, &[3.0, 4.0, 5.0, 6.0][..]));
        let low = ten_bins(25, None);
        assert_eq!((low.first, low.powers[0]), (5.0, 3.0));
        assert_eq!(ten_bins(1000, Some(0)).powers, [5.0]);
    }

    #[test]
    fn a_carrier_keeps_its_level_and_place_at_any_width() {
        let mut trace = Trace { first: 0.0, step: 1.0, powers: vec![1e-6; 100] };
        trace.powers[73] = 1.0;
        for count in [1, 7, 100, 333] {
            let columns = Vec::from_iter(trace.columns(&trace.extent(), count).map(Option::unwrap));
            assert_eq!(columns[73 * count / 100], 0.0, "{count}");
        }
    }

    #[test]
    fn a_peak_between_two_bins_has_its_true_frequency_and_level() {
        for hertz in [1010.0, 1010.3, 1010.5, 989.2] {
            let mut spectrum = airspyd_dsp::Spectrum::new(100);
            let turns = (0..100u8).map(|n| f32::from(n) * (hertz as f32 - 1000.0) / 100.0);
            spectrum.process(&Vec::from_iter(
                turns.map(|turn| num_complex::Complex32::cis(std::f32::consts::TAU * turn)),
            ));
            let trace =
                Trace::new(Frequency::from_hz(1000), SampleRate::literal(100), None, spectrum.powers());
            let (place, level) = trace.peak(|_| true).unwrap();
            assert!((place - hertz).abs() < 0.01 && level.abs() < 0.04, "{level} at {place}");
        }
    }

    #[test]
    fn columns_beyond_what_was_measured_are_empty() {
        let trace = Trace { first: 100.0, step: 1.0, powers: vec![1.0; 100] };
        assert_eq!(Vec::from_iter(trace.columns(&(0.0..300.0), 3)), [None, Some(0.0), None]);
    }
}
