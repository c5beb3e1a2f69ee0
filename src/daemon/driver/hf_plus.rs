//! The HF+ family: 16-bit IQ from a tuner that steps in whole kilohertz. The host does the rest
//! of the tuning, and at zero-IF rates removes DC and balances I against Q.

use std::{collections::BTreeMap, time::Duration};

use airspyd_dsp::{IqCorrector, Levels};
use airspyd_model::{
    Band, Board, Capabilities, Family, FamilyFacts, Frequency, Key, Mode, SampleRate, Settings, list,
    protocol::hf_plus::{self as protocol, CONFIGURATION_BYTES, MODELS},
};
use num_complex::Complex32;

use super::{
    Control, Decoder, Driver, DriverError, PauseAllowance, Tuned, Wire, control::Request, error::optional,
};
use crate::usb::UsbError;

const SET_LO: Request = Request::new(protocol::SET_LO, "tune");
const RATES: Request = Request::new(protocol::RATES, "read the sample rates");
const SET_RATE: Request = Request::new(protocol::SET_RATE, "set the sample rate");
const CONFIGURATION: Request = Request::new(protocol::READ_CONFIGURATION, "read the calibration");
const IDENTITY: Request = Request::new(protocol::IDENTITY, "read the model");
const VERSION: Request = Request::new(protocol::VERSION, "read the firmware version");
const SET_AGC: Request = Request::new(protocol::SET_AGC, "switch the AGC");
const SET_THRESHOLD: Request = Request::new(protocol::SET_THRESHOLD, "set the AGC threshold");
const SET_ATTENUATOR: Request = Request::new(protocol::SET_ATTENUATOR, "set the attenuator");
const SET_PREAMP: Request = Request::new(protocol::SET_PREAMP, "switch the preamplifier");
const ARCHITECTURES: Request = Request::new(protocol::ARCHITECTURES, "read the rates' architectures");
const FILTER_GAIN: Request = Request::new(protocol::FILTER_GAIN, "read the filter gain");
const LO_DELTA: Request = Request::new(protocol::LO_DELTA, "read the tuning error");
const SET_TRIM: Request = Request::new(protocol::SET_TRIM, "trim the oscillator");
const SET_OPTIONS: Request = Request::new(protocol::SET_OPTIONS, "set the front-end options");
const ATTENUATIONS: Request = Request::new(protocol::ATTENUATIONS, "read the attenuator's steps");
const BIAS_TEES: Request = Request::new(protocol::BIAS_TEES, "ask for a bias tee");
const SET_BIAS_TEE: Request = Request::new(protocol::SET_BIAS_TEE, "switch the bias tee");

/// The gain controls in the order of writing, each with the value that it is probed with. Firmware may lack
/// any of them.
const GAIN_CONTROLS: [(Key, Request, u16); 4] = [
    (Key::Agc, SET_AGC, 1),
    (Key::AgcThreshold, SET_THRESHOLD, 0),
    (Key::Attenuation, SET_ATTENUATOR, 0),
    (Key::Preamp, SET_PREAMP, 0),
];
/// Owners report that writing a gain control pauses the stream, for a second or more in the case of the AGC.
/// A stream that is starting has just had its gain controls written.
const PAUSE_AFTER_GAIN: Duration = Duration::from_secs(2);
const PAUSE_AT_START: Duration = Duration::from_secs(3);
const CALIBRATION_MAGIC: u32 = 0xA5CA_71B0;
const FACTS: &FamilyFacts = Family::HfPlus.facts();
const PLAUSIBLE_RATES: std::ops::RangeInclusive<u32> = 32_000..=4_000_000;
/// The firmware's own limits are not published. This leaves room for a `ppm` correction by us and
/// another by a program.
const MARGIN_PPM: u64 = 2000;

/// How the receiver makes the samples at a given rate.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Architecture {
    /// The samples come straight from the mixer, with the oscillator's DC spur and with images.
    ZeroIf,
    /// The receiver has already centred the samples, and they have no spur or images.
    LowIf,
}

impl Architecture {
    fn lowest_lo_khz(self) -> u32 {
        if self == Self::ZeroIf { 180 } else { 84 }
    }

    /// The oscillator's frequency for a centre in Hz. At zero IF it lies above the centre, to keep the spur away.
    fn lo_khz(self, centre: f64) -> u32 {
        let shift = if self == Self::ZeroIf { 5000.0 } else { 0.0 };
        (((centre + shift) / 1000.0).round() as u32).max(self.lowest_lo_khz())
    }
}

/// The oscillator as last set.
#[derive(Clone, Copy)]
struct Oscillator {
    khz: u32,
    /// How far below `khz` the receiver reports that its oscillator is.
    delta_hz: f64,
}

pub struct HfPlus {
    control: Control,
    capabilities: Capabilities,
    /// The architecture of each of the capabilities' modes.
    architectures: Vec<Architecture>,
    /// The stored calibration, which is the host's to apply.
    calibration_ppb: i32,
    lo: Option<Oscillator>,
    /// False once the firmware has turned out not to report its tuning error.
    reports_delta: bool,
    /// The gain controls whose values are known. They are written only to change them.
    gains: BTreeMap<Key, u16>,
    pauses: PauseAllowance,
}

impl HfPlus {
    pub fn open(mut control: Control, product: &str) -> Result<Self, DriverError> {
        control.claim_and_stop(1)?;
        let firmware = control.read_text(VERSION, 63)?;
        let rates = optional(control.read_list(RATES))?.unwrap_or(vec![FACTS.usual_rate.get()]);
        let modes: Vec<Mode> = rates.into_iter().map(mode).collect::<Option<_>>().ok_or(RATES.nonsense())?;

        let mut extras = Extras::new(&mut control);
        let model = model(extras.read("model", |control| control.ask(IDENTITY, 0, 20))?.as_deref(), product);
        let architectures = extras.architectures(modes.len())?;
        let attenuations = extras.attenuations()?;
        let calibration_ppb = extras.restore_calibration()?;
        let bias_tees =
            extras.read("bias-tee", |control| control.read(BIAS_TEES))?.map_or(0, i32::from_le_bytes);
        let unanswered = extras.unanswered;

        let (mut gains, mut lacks, mut caveats) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (key, request, value) in GAIN_CONTROLS {
            if optional(control.send(request, value, 0, &[]))?.is_some() {
                gains.insert(key, value);
            } else {
                lacks.push(key);
            }
        }
        if !lacks.is_empty() {
            caveats.push(format!("its firmware has no {}", list(&lacks, "or")));
        }
        if !unanswered.is_empty() {
            caveats.push(format!("its firmware does not report its {}", list(unanswered, "or")));
        }
        // Few models have a bias tee, so its absence is not listed as a caveat.
        if bias_tees < 1 {
            lacks.insert(0, Key::BiasTee);
        }
        let capabilities = Capabilities {
            family: Family::HfPlus,
            model: model.to_owned(),
            firmware,
            default_mode: modes
                .iter()
                .find(|mode| mode.rate == FACTS.usual_rate)
                .unwrap_or(&modes[0])
                .clone(),
            modes,
            unlisted_modes: Vec::new(),
            default_frequency: FACTS.default_frequency,
            attenuations,
            lacks,
            caveats,
        };
        let pauses = PauseAllowance::default();
        Ok(Self {
            control,
            capabilities,
            architectures,
            calibration_ppb,
            lo: None,
            reports_delta: true,
            gains,
            pauses,
        })
    }

    /// The place of the settings' rate in the receiver's list.
    fn rate_index(&self, settings: &Settings) -> Result<usize, DriverError> {
        settings.rate().and_then(|rate| self.capabilities.rate_index(rate)).ok_or(DriverError::NoSuchRate)
    }

    /// Unlike everything else on the wire, the frequency is big-endian.
    fn send_lo(&mut self, khz: u32) -> Result<(), DriverError> {
        self.lo = None;
        self.control.send(SET_LO, 0, 0, &khz.to_be_bytes())
    }

    fn tune(&mut self, settings: &Settings) -> Result<Tuned, DriverError> {
        let centre = settings.frequency();
        let calibration = 1.0 + f64::from(self.calibration_ppb) * 1e-9;
        let corrected =
            settings.tuner_frequency().hz() as f64 * calibration / (1.0 + settings.real(Key::Ppm) * 1e-6);
        let khz = self.architectures[self.rate_index(settings)?].lo_khz(corrected);
        let unmoved = self.lo.filter(|lo| lo.khz == khz);
        let lo = match unmoved {
            Some(lo) => lo,
            None => {
                self.send_lo(khz)?;
                Oscillator { khz, delta_hz: self.read_delta()? }
            }
        };
        self.lo = Some(lo);
        Ok(Tuned {
            centre,
            residual: corrected - 1000.0 * f64::from(khz) + lo.delta_hz,
            lo_moved: unmoved.is_none(),
        })
    }

    fn read_delta(&mut self) -> Result<f64, DriverError> {
        if !self.reports_delta {
            return Ok(0.0);
        }
        let reply = Extras::new(&mut self.control).read("tuning error", |control| control.read(LO_DELTA))?;
        self.reports_delta = reply.is_some();
        Ok(reply.map_or(0.0, delta_hz))
    }

    fn write_gains(&mut self, settings: &Settings) -> Result<(), DriverError> {
        for (key, request, _) in GAIN_CONTROLS {
            let value = match key {
                Key::AgcThreshold => (settings.word(key) == "high").into(),
                Key::Attenuation => {
                    self.capabilities.attenuation_step(settings.real(key)).unwrap_or(0) as u16
                }
                _ => settings.is_on(key).into(),
            };
            if self.capabilities.lacks.contains(&key) || self.gains.get(&key) == Some(&value) {
                continue;
            }
            // If the request fails, the control may hold either value.
            self.gains.remove(&key);
            if key == Key::Agc && value == 0 {
                // The AGC leaves the attenuator at an unknown step.
                self.gains.remove(&Key::Attenuation);
            }
            self.pauses.extend(PAUSE_AFTER_GAIN);
            self.control.send(request, value, 0, &[])?;
            self.gains.insert(key, value);
        }
        Ok(())
    }
}

fn model(identity: Option<&[u8]>, product: &str) -> &'static str {
    let product = product.to_ascii_lowercase();
    match identity.and_then(|reply| reply.first_chunk()).map(|&word| u32::from_le_bytes(word)) {
        Some(number @ 1..=3) => MODELS[number as usize - 1],
        _ if product.contains("discovery") => "Airspy HF+ Discovery",
        _ if product.contains("ranger") => "Airspy HF+ Ranger",
        _ => Board::HF_PLUS.model,
    }
}

fn mode(rate: u32) -> Option<Mode> {
    let margin = |edge: Frequency| edge.hz() * MARGIN_PPM / 1_000_000;
    let with_margin =
        |&Band { low, high }: &Band| Band::from_hz(low.hz() - margin(low), high.hz() + margin(high));
    let rate = SampleRate::new(rate).filter(|_| PLAUSIBLE_RATES.contains(&rate))?;
    Some(Mode {
        rate,
        usable: FACTS.usable_bandwidth(rate),
        ranges: FACTS.rated_ranges.to_vec(),
        limits: FACTS.rated_ranges.iter().map(with_margin).collect(),
    })
}

/// Decodes the tuning error: an exponent byte, then a signed 24-bit number of kHz to divide by two to that power.
fn delta_hz(reply: [u8; 4]) -> f64 {
    f64::from(i32::from_le_bytes(reply) >> 8) * 1000.0 / f64::from(reply[0]).exp2()
}

/// Reads optional information. Firmware that lacks such a request usually stalls, but some sends an empty
/// answer or none.
struct Extras<'a> {
    control: &'a mut Control,
    /// The names of the reads that got an empty answer or none.
    unanswered: Vec<&'static str>,
}

impl<'a> Extras<'a> {
    fn new(control: &'a mut Control) -> Self {
        Self { control, unanswered: Vec::new() }
    }

    fn read<T>(
        &mut self,
        what: &'static str,
        read: impl Fn(&mut Control) -> Result<T, DriverError>,
    ) -> Result<Option<T>, DriverError> {
        let is_lost = |outcome: &Result<T, DriverError>| {
            matches!(outcome, Err(DriverError::Usb { source: UsbError::Timeout | UsbError::Io, .. }))
        };
        let mut outcome = read(self.control);
        if is_lost(&outcome) {
            // One lost answer may be the cable's fault.
            outcome = read(self.control);
        }
        if is_lost(&outcome) || matches!(outcome, Err(DriverError::Empty { .. })) {
            self.unanswered.push(what);
            return Ok(None);
        }
        optional(outcome)
    }

    fn architectures(&mut self, rates: usize) -> Result<Vec<Architecture>, DriverError> {
        let reply = self.read("low-IF rates", |control| control.ask(ARCHITECTURES, rates as u16, rates))?;
        let reply = reply.unwrap_or(vec![0; rates]);
        if reply.len() != rates {
            return Err(ARCHITECTURES.nonsense());
        }
        Ok(reply
            .iter()
            .map(|&byte| if byte == 0 { Architecture::ZeroIf } else { Architecture::LowIf })
            .collect())
    }

    fn attenuations(&mut self) -> Result<Vec<f64>, DriverError> {
        let Some(words) = self.read("attenuation steps", |control| control.read_list(ATTENUATIONS))? else {
            return Ok(FACTS.attenuations.to_vec());
        };
        let decibels = |word| Some((f64::from(f32::from_bits(word)) * 100.0).round() / 100.0);
        let steps = words.into_iter().map(|word| decibels(word).filter(|db| (0.0..=100.0).contains(db)));
        steps.collect::<Option<_>>().ok_or(ATTENUATIONS.nonsense())
    }

    /// Hands the stored trim and options back to the firmware, and returns the stored ppb.
    fn restore_calibration(&mut self) -> Result<i32, DriverError> {
        let page = self
            .read("calibration", |control| control.read(CONFIGURATION))?
            .unwrap_or([0; CONFIGURATION_BYTES]);
        let [magic, ppb, trim, options] =
            std::array::from_fn(|word| u32::from_le_bytes(page.as_chunks().0[word]));
        if magic != CALIBRATION_MAGIC {
            return Ok(0);
        }
        optional(self.control.send(SET_TRIM, trim as u16, 0, &[]))?;
        optional(self.control.send(SET_OPTIONS, options as u16, (options >> 16) as u16, &[]))?;
        Ok(ppb as i32)
    }
}

impl Driver for HfPlus {
    fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    fn control(&mut self) -> &mut Control {
        &mut self.control
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Wire, DriverError> {
        let index = self.rate_index(settings)?;
        let (rate, architecture) = (self.capabilities.modes[index].rate, self.architectures[index]);
        let zero_if = architecture == Architecture::ZeroIf;
        if zero_if {
            // The oscillator may have been left below the lowest frequency that a zero-IF rate allows.
            self.send_lo(architecture.lowest_lo_khz())?;
        }
        self.lo = None;
        let selected = self.control.send(SET_RATE, 0, index as u16, &[]);
        // Firmware with a single rate may not know how to select it.
        if self.capabilities.modes.len() == 1 { optional(selected).map(drop) } else { selected }?;
        let filter_gain =
            Extras::new(&mut self.control).read("filter gain", |control| control.read(FILTER_GAIN))?;
        let [filter_gain_db] = filter_gain.unwrap_or([0]);
        let scale = 10f32.powf(-f32::from(filter_gain_db) / 20.0);
        let decoder = Box::new(IqCorrector::new(rate, scale, zero_if));
        // The size of the receiver's buffer is not known, so the first transfer is discarded to be safe.
        Ok(Wire {
            rate,
            quantum_samples: 128,
            quantum_bytes: 512,
            stale_bytes: 1,
            decoder,
            alignment: None,
            pauses: self.pauses.clone(),
        })
    }

    fn adjust(&mut self, settings: &Settings, earlier: Option<&Settings>) -> Result<Tuned, DriverError> {
        let tuning = self.tune(settings)?;
        self.write_gains(settings)?;
        if settings.changed_since(earlier).any(|key| key == Key::BiasTee) {
            self.set_bias_tee(settings.is_on(Key::BiasTee))?;
        }
        Ok(tuning)
    }

    fn start(&mut self, _: &Settings) -> Result<(), DriverError> {
        self.pauses.extend(PAUSE_AT_START);
        self.control.start()
    }

    fn set_bias_tee(&mut self, on: bool) -> Result<(), DriverError> {
        if self.capabilities.lacks.contains(&Key::BiasTee) {
            return Ok(());
        }
        self.control.send(SET_BIAS_TEE, on.into(), 0, &[])
    }
}

impl Decoder for IqCorrector {
    fn decode(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize {
        self.process(wire, out)
    }

    fn retune(&mut self, tuning: Tuned) {
        self.tune(tuning.residual, tuning.lo_moved);
    }

    fn reset(&mut self) {
        IqCorrector::reset(self);
    }

    fn take_levels(&mut self) -> Levels {
        IqCorrector::take_levels(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oscillator_keeps_clear_of_the_centre_and_above_its_floor() {
        assert_eq!(Architecture::ZeroIf.lo_khz(7_100_000.0), 7105);
        assert_eq!(Architecture::LowIf.lo_khz(7_100_400.0), 7100);
        assert_eq!(Architecture::ZeroIf.lo_khz(60_000.0), 180);
        assert_eq!(Architecture::LowIf.lo_khz(60_000.0), 84);
    }

    #[test]
    fn the_reported_delta_is_signed() {
        assert_eq!(delta_hz([4, 0xFE, 0xFF, 0xFF]), -125.0);
    }

    #[test]
    fn an_unknown_model_number_falls_back_on_the_product_string() {
        assert_eq!(model(Some(&[3, 0, 0, 0]), "AIRSPY HF+"), "Airspy HF+ Ranger");
        assert_eq!(model(Some(&[0xFF, 0, 0, 0]), "AIRSPY HF+ Discovery"), "Airspy HF+ Discovery");
        assert_eq!(model(None, "AIRSPY HF+"), "Airspy HF+");
    }
}
