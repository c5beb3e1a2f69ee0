//! Decides where a sweep tunes, and which bins each tuning supplies.
//!
//! A [`Plan`] lays one grid of bins over the whole range, and gives each bin to exactly one [`Hop`]. Wide
//! bins are sums of several bins of the transform. A short transform would smear the aliases at a
//! tuning's edges into its usable band.

use std::ops::Range;

use airspyd_model::{Band, Frequency, SampleRate, list};
use anyhow::{Result, bail, ensure};

use crate::spectrum::{averager::MOST_BINS, scale::round_step, trace::Trace};

const SHORTEST_TRANSFORM: f64 = 1024.0;
/// Half the window's main lobe, in bins of the transform.
const MAIN_LOBE_BINS: f64 = 4.0;
/// The window's noise bandwidth in bins, by which a sum of bins overstates the power.
const NOISE_BANDWIDTH: f32 = 2.004;
/// The share of the rate, on each side of the centre, that is free of aliases.
const ALIAS_FREE: f64 = 0.45;

/// What a plan needs to know of a receiver.
pub struct Receiver<'a> {
    pub rate: SampleRate,
    pub usable: Frequency,
    pub ranges: &'a [Band],
}

/// One tuning.
#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    pub centre: Frequency,
    /// The bins of the sweep that it supplies.
    pub bins: Range<usize>,
}

#[derive(Debug)]
pub struct Plan {
    pub rate: SampleRate,
    pub transform_size: usize,
    /// From the lowest frequency up. Never empty.
    pub hops: Vec<Hop>,
    /// The middle of the sweep's first bin, in hertz.
    first: f64,
    /// How many bins of the transform make one of the sweep. It is odd, so both have the same middle.
    group: usize,
}

impl Plan {
    pub fn new(band: Band, bin_width: Option<Frequency>, receiver: &Receiver<'_>) -> Result<Self> {
        let &Receiver { rate, usable, ranges } = receiver;
        // A receiver whose lowest tuning sees 0 Hz covers all that lies below that tuning.
        let seen = |range: &Band| Band {
            low: if range.low.hz() <= usable.hz() / 2 { Frequency::default() } else { range.low },
            ..*range
        };
        let Some(range) = ranges.iter().find(|range| seen(range).covers(band)) else {
            bail!(
                "it tunes {}; give --from and --to within {}",
                list(ranges, "and"),
                if ranges.len() == 1 { "that" } else { "one of those" }
            );
        };
        let (per_second, span) = (f64::from(rate.get()), band.high.offset_from(band.low) as f64);
        let by_default = round_step(span / 2400.0)
            .min(round_step(per_second / 200.0))
            .max(round_step(per_second / MOST_BINS as f64))
            .max(1.0);
        let width = bin_width.map_or(by_default, |width| width.hz() as f64);
        let [narrowest, widest] =
            [u64::from(rate.get()).div_ceil(MOST_BINS), usable.hz() / 2].map(Frequency::from_hz);
        ensure!(
            (narrowest.hz() as f64..=widest.hz() as f64).contains(&width),
            "at {rate} its bins can be from {narrowest} to {widest} wide; change --bin-width"
        );

        let group = (SHORTEST_TRANSFORM * width / per_second).ceil() as usize | 1;
        let transform_size = (per_second * group as f64 / width).round() as usize;
        let mut plan = Self { rate, transform_size, hops: Vec::new(), first: band.low.hz() as f64, group };
        let reach_hz =
            (usable.hz() as f64 / 2.0).min(ALIAS_FREE * per_second - MAIN_LOBE_BINS * plan.fine_step());
        plan.hops =
            plan.hops((span / plan.step()).ceil() as usize, (reach_hz / plan.fine_step()) as i64, *range)?;
        Ok(plan)
    }

    /// Covers so many bins with tunings in `range`, each of which supplies `reach` fine bins on either side.
    fn hops(&self, bins: usize, reach: i64, range: Band) -> Result<Vec<Hop>> {
        let fine_bin_at =
            |frequency: Frequency| (frequency.hz() as f64 - self.fine_frequency(0)) / self.fine_step();
        let (lowest, highest) =
            (fine_bin_at(range.low).ceil() as i64, fine_bin_at(range.high).floor() as i64);
        let (group, mut hops, mut start) = (self.group as i64, Vec::new(), 0);
        while start < bins as i64 {
            let wanted = ((2 * reach + 1) / group).min(bins as i64 - start);
            let centre = (start * group + wanted * group / 2).max(lowest).min(highest);
            let end = (start + wanted).min((centre + reach + 1) / group);
            // Bins below 0 Hz need no tuning.
            let begins_in_reach =
                centre - reach <= start * group || self.fine_frequency(centre - reach - 1) < 0.0;
            ensure!(
                end > start && begins_in_reach,
                "no tuning reaches the ends of that range; narrow it a little"
            );
            hops.push(Hop {
                centre: Frequency::from_hz(self.fine_frequency(centre).round() as u64),
                bins: start as usize..end as usize,
            });
            start = end;
        }
        Ok(hops)
    }

    /// How many bins a sweep has.
    pub fn bins(&self) -> usize {
        self.hops.last().map_or(0, |hop| hop.bins.end)
    }

    /// A hop's bins, from the whole spectrum at its tuning.
    pub fn cut(&self, hop: &Hop, whole: &Trace) -> Trace {
        let power_of = |fine_bin: usize| {
            let index = ((self.fine_frequency(fine_bin as i64) - whole.first) / whole.step).round() as i64;
            usize::try_from(index).ok().and_then(|index| whole.powers.get(index))
        };
        let scale = if self.group == 1 { 1.0 } else { 1.0 / NOISE_BANDWIDTH };
        let sum =
            |bin: usize| scale * (bin * self.group..(bin + 1) * self.group).filter_map(power_of).sum::<f32>();
        let first = self.first + hop.bins.start as f64 * self.step();
        Trace { first, step: self.step(), powers: hop.bins.clone().map(sum).collect() }
    }

    fn step(&self) -> f64 {
        f64::from(self.rate.get()) * self.group as f64 / self.transform_size as f64
    }

    fn fine_step(&self) -> f64 {
        f64::from(self.rate.get()) / self.transform_size as f64
    }

    /// Fine bins are those of the transform, numbered along the whole sweep.
    fn fine_frequency(&self, fine_bin: i64) -> f64 {
        self.first + (fine_bin - self.group as i64 / 2) as f64 * self.fine_step()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const R2: Receiver<'_> = Receiver {
        rate: SampleRate::literal(10_000_000),
        usable: Frequency::from_hz(9_000_000),
        ranges: &[Band::from_hz(24_000_000, 1_750_000_000)],
    };
    const HF_PLUS: Receiver<'_> = Receiver {
        rate: SampleRate::literal(768_000),
        usable: Frequency::from_hz(660_480),
        ranges: &[Band::from_hz(180_000, 31_000_000), Band::from_hz(60_000_000, 260_000_000)],
    };

    #[test]
    fn every_bin_comes_from_exactly_one_tuning_that_is_possible_and_has_it_in_its_usable_band() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let (receiver, least, most) = [
                (&R2, 24_000_000, 1_750_000_000),
                (&HF_PLUS, 0, 31_000_000),
                (&HF_PLUS, 60_000_000, 260_000_000),
            ][round % 3];
            let low = [least, random.u64(least..most), most - 1][random.usize(..3)];
            let high = [most, random.u64(low + 1..=most), low + 1][random.usize(..3)];
            let width = random
                .bool()
                .then(|| Frequency::from_hz(3 + (random.u64(..receiver.usable.hz() / 3) >> random.u8(..16))));
            let plan = Plan::new(Band::from_hz(low, high), width, receiver).unwrap();

            let edge = |bin: usize| plan.first + (bin as f64 - 0.5) * plan.step();
            assert!(edge(plan.bins()) + plan.step() / 2.0 >= high as f64 - 1e-3);
            let mut next = 0;
            for Hop { centre, bins } in &plan.hops {
                let reach = receiver.usable.hz() as f64 / 2.0 + plan.fine_step();
                assert!(receiver.ranges.iter().any(|range| range.contains(*centre)), "{centre}");
                assert!(
                    [bins.start, bins.end]
                        .iter()
                        .all(|&bin| (edge(bin).max(0.0) - centre.hz() as f64).abs() <= reach)
                );
                assert_eq!(std::mem::replace(&mut next, bins.end), bins.start);
            }
        }
    }

    #[test]
    fn an_r2_is_swept_in_under_200_tunings() {
        assert!(Plan::new(R2.ranges[0], None, &R2).unwrap().hops.len() < 200);
    }

    #[test]
    fn what_cannot_be_tuned_is_refused_with_what_can() {
        for (receiver, band, ranges) in [
            (&R2, "20M-30M", "24 MHz to 1750 MHz"),
            (&R2, "1700M-1751M", "24 MHz to 1750 MHz"),
            (&HF_PLUS, "20M-70M", "31 MHz and 60 MHz"),
        ] {
            let refusal = Plan::new(band.parse().unwrap(), None, receiver).unwrap_err().to_string();
            assert!(refusal.contains(ranges), "{refusal}");
        }
    }
}
