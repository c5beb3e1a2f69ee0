//! The R2 and the Mini: a tuner with a low, inverted IF, and one real 12-bit ADC at twice the IQ rate.

use airspyd_dsp::{AlignmentCheck, Converter, Levels, Packing};
use airspyd_model::{
    Band, Board, Capabilities, Family, FamilyFacts, Frequency, Key, Mode, Plug, SampleRate, Settings,
    protocol::r2_mini::{self as protocol, BIAS_TEE_PIN, rate_by_value},
};
use num_complex::Complex32;

use super::{
    Control, Decoder, Driver, DriverError, PauseAllowance, Tuned, Wire, control::Request, error::optional,
};

const VERSION: Request = Request::new(protocol::VERSION, "read the firmware version");
const SET_RATE: Request = Request::new(protocol::SET_RATE, "set the sample rate");
const SET_FREQUENCY: Request = Request::new(protocol::SET_FREQUENCY, "tune");
const GPIO_WRITE: Request = Request::new(protocol::WRITE_PIN, "switch the bias tee");
const RATES: Request = Request::new(protocol::RATES, "read the sample rates");
const SET_PACKING: Request = Request::new(protocol::SET_PACKING, "switch packing");

/// The gain controls in the order of writing. A stage's gain is written again after its AGC, because the AGC
/// leaves the gain at an unknown step.
const GAINS: [(Key, Option<Key>, Request); 5] = [
    (Key::MixerAgc, None, Request::new(protocol::SET_MIXER_AGC, "switch the mixer AGC")),
    (Key::LnaAgc, None, Request::new(protocol::SET_LNA_AGC, "switch the LNA AGC")),
    (Key::VgaGain, None, Request::new(protocol::SET_VGA_GAIN, "set the VGA gain")),
    (Key::MixerGain, Some(Key::MixerAgc), Request::new(protocol::SET_MIXER_GAIN, "set the mixer gain")),
    (Key::LnaGain, Some(Key::LnaAgc), Request::new(protocol::SET_LNA_GAIN, "set the LNA gain")),
];

const PLAUSIBLE_RATES: std::ops::RangeInclusive<u32> = 500_000..=20_000_000;
const FACTS: &FamilyFacts = Family::R2Mini.facts();
/// The range of the tuner's PLL. The firmware silently ignores a request below it.
const LO_RANGE: Band = Band::from_hz(27_660_000, 1_950_000_000);
/// The first release candidate of firmware 1.0.0 that takes a rate by value.
const FIRST_RC_WITH_RATES_BY_VALUE: u32 = 7;

pub struct R2Mini {
    control: Control,
    board: Board,
    capabilities: Capabilities,
}

impl R2Mini {
    pub fn open(mut control: Control, plug: &Plug) -> Result<Self, DriverError> {
        control.claim_and_stop(0)?;
        let firmware = control.read_text(VERSION, 127)?;
        let board = match firmware.to_ascii_uppercase() {
            name if name.starts_with("HYDRASDR") || plug.is_hydrasdr() => Board::HYDRASDR,
            name if name.starts_with("AIRSPY MINI") => Board::MINI,
            _ => Board::R2,
        };
        // Early firmware has no list of rates.
        let rates = optional(control.read_list(RATES))?.unwrap_or(board.listed_rates.to_vec());
        let modes: Vec<Mode> =
            rates.iter().copied().map(mode).collect::<Option<_>>().ok_or(RATES.nonsense())?;
        let mut unlisted_modes = Vec::new();
        for mode in board.unlisted_rates.iter().filter(|rate| !rates.contains(rate)).copied().filter_map(mode)
        {
            let is_taken = match release_candidate(&firmware) {
                Some(number) => number >= FIRST_RC_WITH_RATES_BY_VALUE,
                // Home-built firmware has to be asked.
                None => optional(control.ask(SET_RATE, rate_by_value(mode.rate), 1))?.is_some(),
            };
            if is_taken {
                unlisted_modes.push(mode);
            }
        }
        let has_packing = optional(control.ask(SET_PACKING, 0, 1))?.is_some();
        let capabilities = Capabilities {
            family: Family::R2Mini,
            model: board.model.to_owned(),
            firmware,
            default_mode: modes[0].clone(),
            modes,
            unlisted_modes,
            default_frequency: FACTS.default_frequency,
            attenuations: Vec::new(),
            lacks: if has_packing { Vec::new() } else { vec![Key::Packing] },
            caveats: Vec::new(),
        };
        Ok(Self { control, board, capabilities })
    }

    /// Most setters are IN requests with the argument in `wIndex`, and an answer that means nothing.
    fn set(&mut self, request: Request, argument: u16) -> Result<(), DriverError> {
        match self.control.ask(request, argument, 1) {
            Ok(_) | Err(DriverError::Empty { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn tune(&mut self, settings: &Settings) -> Result<(), DriverError> {
        // The stored calibration is the firmware's to apply, not ours.
        let corrected = settings.tuner_frequency().hz() as f64 / (1.0 + settings.real(Key::Ppm) * 1e-6);
        let hertz = (corrected.round() as u64).to_le_bytes();
        // A HydraSDR takes all eight bytes. That is untested on hardware, so a refusal falls back on an R2's four.
        if self.board == Board::HYDRASDR
            && optional(self.control.send(SET_FREQUENCY, 0, 0, &hertz))?.is_some()
        {
            return Ok(());
        }
        self.control.send(SET_FREQUENCY, 0, 0, &hertz[..4])
    }
}

/// The number of the release candidate, such as 10 for `AirSpy NOS v1.0.0-rc10-6-g4008185 2020-05-08`.
fn release_candidate(firmware: &str) -> Option<u32> {
    let (_, rest) = firmware.split_once("v1.0.0-rc")?;
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

fn mode(rate: u32) -> Option<Mode> {
    let rate = SampleRate::new(rate).filter(|_| PLAUSIBLE_RATES.contains(&rate))?;
    // The oscillator runs half the IQ rate above the centre.
    let centre_at = |lo: Frequency| lo.hz().saturating_sub(u64::from(rate.get()) / 2);
    let limits = Band::from_hz(centre_at(LO_RANGE.low), centre_at(LO_RANGE.high));
    Some(Mode {
        rate,
        usable: FACTS.usable_bandwidth(rate),
        ranges: FACTS
            .rated_ranges
            .iter()
            .map(|&rated| Band { low: rated.low.max(limits.low), ..rated })
            .collect(),
        limits: vec![limits],
    })
}

impl Driver for R2Mini {
    fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    fn control(&mut self) -> &mut Control {
        &mut self.control
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Wire, DriverError> {
        let mode = settings.rate().and_then(|rate| self.capabilities.mode(rate));
        let rate = mode.ok_or(DriverError::NoSuchRate)?.rate;
        self.set(
            SET_RATE,
            self.capabilities.rate_index(rate).map_or(rate_by_value(rate), |index| index as u16),
        )?;
        let packed = settings.is_on(Key::Packing);
        if !self.capabilities.lacks.contains(&Key::Packing) {
            self.set(SET_PACKING, packed.into())?;
        }
        let (packing, quantum_bytes) =
            if packed { (Packing::Packed, 6144) } else { (Packing::Unpacked, 8192) };
        let converter = Converter::new(settings.word(Key::Filter).parse().unwrap_or_default(), packing);
        Ok(Wire {
            rate,
            quantum_samples: 2048,
            quantum_bytes,
            stale_bytes: 32 * 1024,
            decoder: Box::new(RealSamples { converter, packing }),
            alignment: packed.then(AlignmentCheck::default),
            pauses: PauseAllowance::default(),
        })
    }

    fn adjust(&mut self, settings: &Settings, earlier: Option<&Settings>) -> Result<Tuned, DriverError> {
        let changed = |key| settings.changed_since(earlier).any(|changed| changed == key);
        let centre = settings.frequency();
        let lo_moved = settings.changed_since(earlier).any(Key::retunes);
        if lo_moved {
            self.tune(settings)?;
        }
        for (key, agc, request) in GAINS {
            if changed(key) || agc.is_some_and(changed) {
                self.set(request, if settings.is_on(key) { 1 } else { settings.integer(key) as u16 })?;
            }
        }
        if changed(Key::BiasTee) {
            self.set_bias_tee(settings.is_on(Key::BiasTee))?;
        }
        Ok(Tuned { centre, residual: 0.0, lo_moved })
    }

    fn start(&mut self, settings: &Settings) -> Result<(), DriverError> {
        self.control.start()?;
        // While stopped, the firmware checked the frequency against the last run's IF, and may have ignored
        // the request.
        self.tune(settings)
    }

    fn set_bias_tee(&mut self, on: bool) -> Result<(), DriverError> {
        self.control.send(GPIO_WRITE, on.into(), BIAS_TEE_PIN, &[])
    }
}

struct RealSamples {
    converter: Converter,
    packing: Packing,
}

impl Decoder for RealSamples {
    fn decode(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize {
        self.converter.process(wire, out)
    }

    fn codes(&mut self, wire: &[u8], out: &mut [u16]) -> usize {
        airspyd_dsp::unpack(self.packing, wire, out)
    }

    fn reset(&mut self) {
        self.converter.reset();
    }

    fn delay(&self) -> f64 {
        self.converter.delay()
    }

    fn take_levels(&mut self) -> Levels {
        self.converter.take_levels()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_release_is_read_from_the_version_string() {
        assert_eq!(release_candidate("AirSpy NOS v1.0.0-rc10-6-g4008185 2020-05-08"), Some(10));
        assert_eq!(release_candidate("AirSpy NOS v1.0.0-rc5"), Some(5));
        assert_eq!(release_candidate("AirSpy NOS 4008185 2020-05-08"), None);
    }

    #[test]
    fn the_oscillator_stays_in_its_range_at_either_end_of_what_is_tunable() {
        for rate in [2_500_000, 10_000_000] {
            for ppm in [-1000.0, -1.0, 0.0, 0.37, 1000.0] {
                let mode = mode(rate).unwrap();
                let (tunable, rated) = (mode.tunable(ppm)[0], mode.rated(ppm)[0]);
                let lo = |centre: Frequency| {
                    (centre.hz() as f64 / (1.0 + ppm * 1e-6)).round() as u64 + u64::from(rate) / 2
                };
                assert!((27_660_000..=27_660_001).contains(&lo(tunable.low)), "{rate} {ppm}");
                assert!((1_949_999_999..=1_950_000_000).contains(&lo(tunable.high)), "{rate} {ppm}");
                assert!(tunable.covers(rated) && FACTS.rated_ranges[0].covers(rated), "{rate} {ppm}");
            }
        }
    }
}
