//! Receivers and settings for the unit tests of this crate and of others. Programs do not use them.

use crate::{Capabilities, Choices, Family, Frequency, Key, Mode, Plug, SampleRate};

fn mode(family: Family, rate: u32, usable: u64) -> Mode {
    let (rate, usable) = (SampleRate::literal(rate), Frequency::from_hz(usable));
    Mode { rate, usable, ranges: family.facts().rated_ranges.to_vec(), limits: Vec::new() }
}

impl Capabilities {
    pub fn r2() -> Self {
        let mode = |rate, usable| mode(Family::R2Mini, rate, usable);
        Self {
            family: Family::R2Mini,
            model: "Airspy R2".to_owned(),
            firmware: "AirSpy NOS".to_owned(),
            modes: vec![mode(10_000_000, 9_000_000), mode(2_500_000, 1_500_000)],
            unlisted_modes: vec![mode(12_000_000, 10_800_000)],
            default_mode: mode(10_000_000, 9_000_000),
            default_frequency: Frequency::from_hz(100_000_000),
            attenuations: Vec::new(),
            lacks: Vec::new(),
            caveats: Vec::new(),
        }
    }

    /// With round widths, and a bias tee.
    pub fn hf_plus() -> Self {
        let mode = |rate, usable| mode(Family::HfPlus, rate, usable);
        Self {
            family: Family::HfPlus,
            model: "Airspy HF+ Ranger".to_owned(),
            modes: vec![mode(912_000, 800_000), mode(768_000, 600_000), mode(192_000, 100_000)],
            unlisted_modes: Vec::new(),
            default_mode: mode(768_000, 600_000),
            default_frequency: Frequency::from_hz(10_000_000),
            ..Self::r2()
        }
    }
}

impl Plug {
    pub fn at(family: Family, address: u8) -> Self {
        let (product, serial_string) = Default::default();
        Self { family, port: "1-1".to_owned(), bus: 1, address, product, serial_string }
    }
}

impl Choices {
    /// From `key=value` pairs separated by spaces.
    pub fn of(text: &str) -> Self {
        let mut choices = Self::default();
        for (key, value) in text.split_whitespace().map(|pair| pair.split_once('=').unwrap()) {
            choices.add(Key::find(key, None).unwrap(), &value.into()).unwrap();
        }
        choices
    }
}
