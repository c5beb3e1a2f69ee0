//! Axes and colours, for the picture and for the monitor.

use std::ops::Range;

/// From night blue through teal and yellow to white. It gets lighter all the way, so it reads
/// rightly in grey and without full colour vision.
const PALETTE: [[u8; 3]; 8] = [
    [6, 8, 24],
    [16, 30, 84],
    [22, 76, 150],
    [18, 134, 178],
    [58, 186, 160],
    [168, 216, 92],
    [252, 226, 96],
    [255, 252, 235],
];

/// The colour for a share of the range of levels.
pub fn colour(share: f32) -> [u8; 3] {
    let place = share.clamp(0.0, 1.0) * (PALETTE.len() - 1) as f32;
    let below = (place as usize).min(PALETTE.len() - 2);
    blend(PALETTE[below], PALETTE[below + 1], place - below as f32)
}

pub fn blend(from: [u8; 3], to: [u8; 3], share: f32) -> [u8; 3] {
    std::array::from_fn(|part| {
        (f32::from(from[part]) * (1.0 - share) + f32::from(to[part]) * share).round() as u8
    })
}

/// The least of ... 0.5, 1, 2, 5, 10, 20 ... that is `least` or more.
pub fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .map(|digit| digit * decade)
        .into_iter()
        .find(|&step| step >= least)
        .unwrap_or(10.0 * decade)
}

/// The multiples of `step` in `range`, ends included.
pub fn multiples(range: &Range<f64>, step: f64) -> impl Iterator<Item = f64> + use<> {
    ((range.start / step).ceil() as i64..=(range.end / step).floor() as i64).map(move |n| n as f64 * step)
}

/// The levels that a plot spans, in whole tens of dBFS.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Levels {
    pub bottom: f32,
    pub top: f32,
}

impl Levels {
    /// With a little room below the noise and above the strongest signal.
    pub fn around(floor: f32, peak: f32) -> Self {
        let bottom = ((floor - 6.0) / 10.0).floor() * 10.0;
        Self { bottom, top: (((peak + 4.0) / 10.0).ceil() * 10.0).max(bottom + 40.0) }
    }

    /// 0 at the bottom and 1 at the top, and never beyond.
    pub fn share(self, dbfs: f32) -> f32 {
        ((dbfs - self.bottom) / (self.top - self.bottom)).clamp(0.0, 1.0)
    }

    /// Round levels, with at most so many intervals between bottom and top.
    pub fn ticks(self, intervals: usize) -> impl Iterator<Item = f32> {
        let step = round_step(f64::from(self.top - self.bottom) / intervals as f64);
        multiples(&(self.bottom.into()..self.top.into()), step).map(|level| level as f32)
    }
}

/// Labels for a range of frequencies, all in one unit.
pub struct FrequencyAxis {
    pub view: Range<f64>,
    pub unit: &'static str,
    hertz_per_unit: f64,
}

impl FrequencyAxis {
    pub fn new(view: Range<f64>) -> Self {
        let (unit, hertz_per_unit) = if view.end > 2e6 { ("MHz", 1e6) } else { ("kHz", 1e3) };
        Self { view, unit, hertz_per_unit }
    }

    pub fn width(&self) -> f64 {
        self.view.end - self.view.start
    }

    /// 0 at the left and 1 at the right.
    pub fn share(&self, hertz: f64) -> f64 {
        (hertz - self.view.start) / self.width()
    }

    /// The number alone, with the decimals that tell apart frequencies `resolution` from each other.
    pub fn number(&self, hertz: f64, resolution: f64) -> String {
        let decimals = ((self.hertz_per_unit / resolution).log10() - 1e-9).ceil() as usize;
        format!("{:.decimals$}", hertz / self.hertz_per_unit)
    }

    /// Round frequencies and their numbers, as many as fit in a line of so many characters.
    pub fn ticks(&self, characters: usize) -> Vec<(f64, String)> {
        let per_character = self.width() / characters.max(1) as f64;
        let needed = |step| (self.number(self.view.end, step).len() + 4).max(8) as f64 * per_character;
        let mut step = round_step(per_character);
        while step < needed(step) {
            step = round_step(1.5 * step);
        }
        multiples(&self.view, step).map(|hertz| (hertz, self.number(hertz, step))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_have_just_the_decimals_that_differ() {
        let labels = |view, characters| {
            let ticks = FrequencyAxis::new(view).ticks(characters);
            Vec::from_iter(ticks.into_iter().map(|(_, label)| label)).join(" ")
        };
        assert_eq!(labels(95e6..105e6, 50), "96 98 100 102 104");
        assert_eq!(labels(98.75e6..101.25e6, 60), "99.0 99.5 100.0 100.5 101.0");
        assert_eq!(labels(851.0105e6..851.0145e6, 50), "851.011 851.012 851.013 851.014");
        assert_eq!(labels(0.0..444e3, 40), "0 100 200 300 400");
    }

    #[test]
    fn the_palette_only_gets_lighter() {
        let lightness = |step: u8| {
            let [red, green, blue] = colour(f32::from(step) / 20.0).map(f32::from);
            0.2126 * red + 0.7152 * green + 0.0722 * blue
        };
        assert!((0..20).all(|step| lightness(step) < lightness(step + 1)));
    }
}
