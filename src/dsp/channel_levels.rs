//! A channel's level, noise and offset, read from a spectrum of the band around it.
//!
//! A [`BandPowers`] is that spectrum. The noise is not measured in the channel, where a signal that is always
//! on would pass for noise, but in the nearest stretch of the band that shows a flat floor.

use std::ops::Range;

use super::Spectrum;

/// The noise bandwidth of the spectrum's window, in bins.
const NOISE_BINS: f64 = 2.0044;
/// The window spreads a tone over so many bins to either side.
const LOBE_BINS: f64 = 4.0;
/// Bins are averaged into cells of so many readings, which brings the scatter of noise down to 0.5 dB.
const READINGS_PER_CELL: u64 = 128;
/// The floor is sought within so many bandwidths to either side, and further only if that stretch is crowded.
const REACHES: [f64; 3] = [4.0, 16.0, 64.0];
const FEWEST_CELLS_PER_SIDE: f64 = 12.0;
/// The lowest quarter of the cells is a floor if its powers lie within this ratio, 1.5 dB.
const FLAT: f64 = 1.4;
/// Cells up to this ratio above the lowest tenth, 2 dB, count as noise.
const NOISE_SPREAD: f64 = 1.6;
/// The offset of a weaker signal would be mostly noise.
const LEAST_SNR_FOR_OFFSET_DB: f64 = 10.0;
/// A signal's centre is refined until its window moves by less than this.
const SETTLED_BINS: f64 = 1e-3;
const MOST_REFINEMENTS: usize = 32;
/// The power of a channel that holds nothing at all, -200 dBFS.
const LEAST_POWER: f64 = 1e-20;

/// What a channel carries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChannelLevels {
    /// The power within the channel's bandwidth.
    pub level_dbfs: f64,
    /// The power that this bandwidth would have at the noise floor nearby.
    pub noise_dbfs: f64,
    /// How far the signal's centre lies above the channel's. A signal below 10 dB has none.
    pub offset_hz: Option<f64>,
}

impl ChannelLevels {
    /// About 0 on an empty channel.
    pub fn snr_db(self) -> f64 {
        self.level_dbfs - self.noise_dbfs
    }
}

/// An averaged spectrum, in which any number of channels can be measured.
pub struct BandPowers {
    /// From the lowest frequency up. Bin `n` reaches from the position `n` to `n + 1`.
    powers: Vec<f32>,
    bin_hz: f64,
    /// The positions between which the receiver's filters leave the floor flat.
    usable: Range<f64>,
    bins_per_cell: usize,
}

impl BandPowers {
    /// The fewest bins that a channel should span, for its neighbours to stay out of it.
    pub const BINS_PER_CHANNEL: u64 = 24;

    /// From a spectrum of samples at `rate`, of which a width of `usable_hz` around the centre is flat.
    pub fn new(spectrum: &Spectrum, rate: f64, usable_hz: f64) -> Self {
        let powers = Vec::from_iter(spectrum.powers());
        let bins_per_cell = READINGS_PER_CELL.div_ceil(spectrum.stretches().max(1)) as usize;
        let mut band = Self { bin_hz: rate / powers.len() as f64, powers, usable: 0.0..0.0, bins_per_cell };
        band.usable = band.position(-usable_hz / 2.0)..band.position(usable_hz / 2.0);
        band
    }

    /// Measures the channel that lies `centre_hz` above the band's centre.
    pub fn measure(&self, centre_hz: f64, bandwidth_hz: f64) -> ChannelLevels {
        let channel =
            self.position(centre_hz - bandwidth_hz / 2.0)..self.position(centre_hz + bandwidth_hz / 2.0);
        let floor = self.floor_near(&channel);
        let dbfs = |sum: f64| 10.0 * (sum / NOISE_BINS).max(LEAST_POWER).log10();
        let mut levels = ChannelLevels {
            level_dbfs: dbfs(self.bins(&channel).map(|bin| bin.share * bin.power).sum()),
            noise_dbfs: dbfs(floor * (channel.end - channel.start)),
            offset_hz: None,
        };
        if levels.snr_db() >= LEAST_SNR_FOR_OFFSET_DB {
            levels.offset_hz =
                Some((self.signal_centre(&channel, floor) - self.position(centre_hz)) * self.bin_hz);
        }
        levels
    }

    fn position(&self, hertz: f64) -> f64 {
        ((self.powers.len() / 2) as f64 + 0.5 + hertz / self.bin_hz).clamp(0.0, self.powers.len() as f64)
    }

    /// The bins between two positions.
    fn bins(&self, &Range { start, end }: &Range<f64>) -> impl Iterator<Item = Bin> {
        (start as usize..(end.ceil() as usize).min(self.powers.len())).map(move |index| {
            let lower = index as f64;
            let share = end.min(lower + 1.0) - start.max(lower);
            Bin { position: lower + 0.5, share, power: self.powers[index].into() }
        })
    }

    /// The power that noise puts in a bin.
    fn floor_near(&self, channel: &Range<f64>) -> f64 {
        let (lowest, highest) = (self.usable.start.min(channel.start), self.usable.end.max(channel.end));
        let unit =
            (channel.end - channel.start).max(FEWEST_CELLS_PER_SIDE * self.bins_per_cell as f64 / REACHES[0]);
        let mean = |bins: &[f32]| bins.iter().copied().map(f64::from).sum::<f64>() / bins.len() as f64;
        let mut cells = Vec::new();
        for reach in REACHES.map(|reach| reach * unit) {
            let (start, end) = ((channel.start - reach).max(lowest), (channel.end + reach).min(highest));
            cells = Vec::from_iter(
                self.powers[start as usize..end as usize].chunks_exact(self.bins_per_cell).map(mean),
            );
            cells.sort_unstable_by(f64::total_cmp);
            if cells.is_empty() || cells[cells.len() / 4] <= FLAT * cells[cells.len() / 20] {
                break;
            }
        }
        let Some(&low) = cells.get(cells.len() / 10) else { return 0.0 };
        let noise = &cells[..cells.partition_point(|&cell| cell <= NOISE_SPREAD * low)];
        noise.iter().sum::<f64>() / noise.len().max(1) as f64
    }

    /// The centroid of what rises above the floor. It is taken again and again in a window that is centred on
    /// the last result, since a window that cuts more off one side of a signal pulls its centroid to the other.
    /// The window also closes in on a narrow signal, which keeps the noise out.
    fn signal_centre(&self, channel: &Range<f64>, floor: f64) -> f64 {
        let (mut window, mut centre) = (channel.clone(), channel.start.midpoint(channel.end));
        for _ in 0..MOST_REFINEMENTS {
            let (mut power, mut moment, mut second_moment) = (0.0, 0.0, 0.0);
            for bin in self.bins(&window) {
                let (excess, distance) = (bin.share * (bin.power - floor), bin.position - centre);
                power += excess;
                moment += excess * distance;
                second_moment += excess * distance * distance;
            }
            if power <= 0.0 {
                break;
            }
            let step = moment / power;
            let deviation = (second_moment / power - step * step).max(0.0).sqrt();
            centre = (centre + step).clamp(channel.start, channel.end);
            let reach = (4.0 * deviation + LOBE_BINS).min(centre - channel.start).min(channel.end - centre);
            let earlier = std::mem::replace(&mut window, centre - reach..centre + reach);
            if (window.start - earlier.start).abs() + (window.end - earlier.end).abs() < SETTLED_BINS {
                break;
            }
        }
        centre
    }
}

struct Bin {
    /// The position of its middle.
    position: f64,
    /// How much of the bin lies within the range that was asked for.
    share: f64,
    power: f64,
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex32;

    use super::*;
    use crate::testing::{complex_tone, noise};

    const RATE: f64 = 1e6;
    const WIDTH: f64 = 12_500.0;
    const SIZE: usize = 2048;
    const SAMPLES: usize = 13 * SIZE;
    /// The power of the test noise in a channel.
    const NOISE_POWER: f64 = WIDTH / RATE / 6.0;

    fn carrier(hertz: f64) -> Vec<Complex32> {
        complex_tone(hertz / RATE, SAMPLES as u32)
    }

    /// Four-level FM at 4800 symbols a second, much as P25 sends, with no net deviation.
    fn four_level(hertz: f64) -> Vec<Complex32> {
        let mut random = fastrand::Rng::with_seed(hertz.to_bits());
        let mut groups = vec![[-1800.0, -600.0, 600.0, 1800.0]; SAMPLES / 800];
        groups.iter_mut().for_each(|group| random.shuffle(group));
        let (symbols, mut phase) = (groups.as_flattened(), 0.0);
        let sample = |n: usize| {
            let time = n as f64 * 4800.0 / RATE;
            let blend = (1.0 - (time.fract() * TAU / 2.0).cos()) / 2.0;
            let deviation = symbols[time as usize] * (1.0 - blend) + symbols[time as usize + 1] * blend;
            phase += TAU * (hertz + deviation) / RATE;
            Complex32::new(phase.cos() as f32, phase.sin() as f32)
        };
        (0..SAMPLES).map(sample).collect()
    }

    /// Noise, and signals that each lie so many dB above the noise in a channel.
    fn band(seed: u64, signals: impl IntoIterator<Item = (Vec<Complex32>, f64)>) -> BandPowers {
        let mut samples = noise(seed, SAMPLES);
        for (signal, decibels) in signals {
            let amplitude = (NOISE_POWER * 10f64.powf(decibels / 10.0)).sqrt() as f32;
            samples.iter_mut().zip(signal).for_each(|(sum, sample)| *sum += sample * amplitude);
        }
        let mut spectrum = Spectrum::new(SIZE);
        spectrum.process(&samples);
        BandPowers::new(&spectrum, RATE, 0.8 * RATE)
    }

    #[track_caller]
    fn assert_reads(levels: ChannelLevels, signal_db: f64) {
        let noise_dbfs = 10.0 * NOISE_POWER.log10();
        let level_dbfs = noise_dbfs + 10.0 * (1.0 + 10f64.powf(signal_db / 10.0)).log10();
        assert!((levels.noise_dbfs - noise_dbfs).abs() < 0.6, "{levels:?}, not {noise_dbfs}");
        assert!((levels.level_dbfs - level_dbfs).abs() < 0.8, "{levels:?}, not {level_dbfs}");
    }

    #[test]
    fn an_empty_channel_of_any_width_has_no_snr_and_no_offset() {
        for seed in 0..20 {
            let band = band(seed, []);
            assert_reads(band.measure(-200e3 + 2e4 * seed as f64, WIDTH), f64::NEG_INFINITY);
            for (centre, width) in [(0.0, 800e3), (0.0, RATE), (390e3, 100e3), (-100e3, 38_400.0)] {
                let levels = band.measure(centre, width);
                assert!(levels.snr_db().abs() < 0.6 && levels.offset_hz.is_none(), "{levels:?}");
            }
        }
    }

    #[test]
    fn a_carrier_is_measured_wherever_it_lies_in_the_channel() {
        for (seed, offset) in (0..).zip([0.0, 1.0, -123.4, 2500.0, -4400.0]) {
            for (decibels, within_hz) in [(11.0, 40.0), (20.0, 15.0), (70.0, 0.5)] {
                let levels = band(seed, [(carrier(101e3 + offset), decibels)]).measure(101e3, WIDTH);
                assert_reads(levels, decibels);
                assert!((levels.offset_hz.unwrap() - offset).abs() < within_hz, "{levels:?}, not {offset}");
            }
        }
        assert_eq!(band(9, [(carrier(0.0), 8.0)]).measure(0.0, WIDTH).offset_hz, None);
    }

    #[test]
    fn a_modulated_signal_that_reaches_out_of_the_channel_keeps_its_offset() {
        for offset in [0.0, 1000.0, -3400.0] {
            let levels = band(1, [(four_level(offset), 25.0)]).measure(0.0, WIDTH);
            assert!((levels.offset_hz.unwrap() - offset).abs() < 250.0, "{levels:?}, not {offset}");
        }
    }

    #[test]
    fn busy_neighbours_count_neither_as_signal_nor_as_noise() {
        for (neighbours, signal) in [1, 4, 10].into_iter().zip([four_level, carrier, four_level]) {
            let slots = || (-neighbours..=neighbours).filter(|&slot| slot != 0);
            let busy = || slots().map(|slot| (signal(f64::from(slot) * WIDTH), 25.0));
            assert_reads(band(2, busy()).measure(0.0, WIDTH), f64::NEG_INFINITY);
            assert_reads(band(3, busy().chain([(signal(0.0), 15.0)])).measure(0.0, WIDTH), 15.0);
        }
    }

    #[test]
    fn silence_and_channels_outside_the_band_give_finite_figures() {
        let mut spectrum = Spectrum::new(SIZE);
        spectrum.process(&[Complex32::ZERO; SIZE]);
        for band in [BandPowers::new(&spectrum, RATE, RATE), band(4, [])] {
            for centre in [0.0, 500e3, -9e9] {
                let levels = band.measure(centre, WIDTH);
                assert!(levels.snr_db().abs() < 2.0, "{levels:?}");
            }
        }
    }
}
