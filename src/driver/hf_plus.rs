//! The HF+ family: 16-bit IQ from a tuner that steps in whole kilohertz. The host does the rest
//! of the tuning, and at zero-IF rates removes DC and balances I against Q.

use num_complex::Complex32;

use super::{
    Control, Decoder, Driver, DriverError, Tuning, Wire,
    control::{Request, optional},
};
use crate::{
    dsp::{IqCorrector, Levels},
    model::{Band, Capabilities, Family, Frequency, Key, Mode, SampleRate, Settings},
};

const SET_LO: Request = Request(2, "tune");
const RATES: Request = Request(3, "read the sample rates");
const SET_RATE: Request = Request(4, "set the sample rate");
const CONFIGURATION: Request = Request(5, "read the calibration");
const IDENTITY: Request = Request(7, "read the model");
const VERSION: Request = Request(9, "read the firmware version");
const SET_AGC: Request = Request(10, "switch the AGC");
const SET_THRESHOLD: Request = Request(11, "set the AGC threshold");
const SET_ATTENUATOR: Request = Request(12, "set the attenuator");
const SET_PREAMP: Request = Request(13, "switch the preamplifier");
const ARCHITECTURES: Request = Request(14, "read the rates' architectures");
const FILTER_GAIN: Request = Request(15, "read the filter gain");
const LO_DELTA: Request = Request(16, "read the tuning error");
const SET_TRIM: Request = Request(17, "trim the oscillator");
const SET_OPTIONS: Request = Request(18, "set the front-end options");
const ATTENUATIONS: Request = Request(19, "read the attenuator's steps");
const BIAS_TEES: Request = Request(20, "ask for a bias tee");
const SET_BIAS_TEE: Request = Request(22, "switch the bias tee");

/// Firmware has all of these or none.
const GAIN_CONTROLS: [Key; 4] = [Key::Agc, Key::AgcThreshold, Key::Attenuation, Key::Preamp];
const CALIBRATION_MAGIC: u32 = 0xA5CA_71B0;
const DEFAULT_RATE: u32 = 768_000;
const PLAUSIBLE_RATES: std::ops::RangeInclusive<u32> = 32_000..=4_000_000;
const TUNING_RANGES: [Band; 2] = [Band::from_hz(9_000, 31_000_000), Band::from_hz(60_000_000, 260_000_000)];

/// How a rate's samples come about.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Architecture {
    /// As mixed down, with the oscillator's DC spur and its images.
    ZeroIf,
    /// Already centred and clean.
    LowIf,
}

impl Architecture {
    fn lowest_lo_khz(self) -> u32 {
        if self == Self::ZeroIf { 180 } else { 84 }
    }

    /// The oscillator for a centre in Hz: at zero IF, far enough above it to keep the spur away.
    fn lo_khz(self, centre: f64) -> u32 {
        let shift = if self == Self::ZeroIf { 5000.0 } else { 0.0 };
        (((centre + shift) / 1000.0).round() as u32).max(self.lowest_lo_khz())
    }
}

pub struct HfPlus {
    control: Control,
    capabilities: Capabilities,
    /// One for each of the capabilities' modes.
    architectures: Vec<Architecture>,
    /// The stored calibration, which is the host's to apply.
    calibration_ppb: i32,
    /// The oscillator as last set, in kHz, and by how many Hz the receiver said that it fell short.
    lo: Option<(u32, f64)>,
}

impl HfPlus {
    pub fn open(mut control: Control, product: &str) -> Result<Self, DriverError> {
        control.claim_and_stop(1)?;
        let firmware = control.read_text(VERSION, 63)?;
        let model = model(optional(control.ask(IDENTITY, 0, 20))?.as_deref(), product).to_owned();
        let rates = optional(control.read_list(RATES))?.unwrap_or(vec![DEFAULT_RATE]);
        let modes: Vec<Mode> = rates.into_iter().map(mode).collect::<Option<_>>().ok_or(RATES.nonsense())?;
        let architectures = read_architectures(&mut control, modes.len())?;
        let attenuations = read_attenuations(&mut control)?;
        let calibration_ppb = restore_calibration(&mut control)?;
        let mut lacks = Vec::new();
        if optional(control.read(BIAS_TEES))?.is_none_or(|count| i32::from_le_bytes(count) < 1) {
            lacks.push(Key::BiasTee);
        }
        if optional(control.send(SET_THRESHOLD, 0, 0, &[]))?.is_none() {
            lacks.extend(GAIN_CONTROLS);
        }
        let capabilities = Capabilities {
            family: Family::HfPlus,
            model,
            firmware,
            default_mode: modes
                .iter()
                .find(|mode| mode.rate.get() == DEFAULT_RATE)
                .unwrap_or(&modes[0])
                .clone(),
            modes,
            default_frequency: Frequency::from_hz(10_000_000),
            attenuations,
            lacks,
        };
        Ok(Self { control, capabilities, architectures, calibration_ppb, lo: None })
    }

    fn architecture(&self, settings: &Settings) -> Architecture {
        self.architectures[self.capabilities.listed(settings.rate()).0]
    }

    /// Unlike everything else on the wire, the frequency is big-endian.
    fn send_lo(&mut self, khz: u32) -> Result<(), DriverError> {
        self.lo = None;
        self.control.send(SET_LO, 0, 0, &khz.to_be_bytes())
    }

    fn tune(&mut self, settings: &Settings) -> Result<Tuning, DriverError> {
        let centre = settings.frequency();
        let calibration = 1.0 + f64::from(self.calibration_ppb) * 1e-9;
        let corrected = centre.hz() as f64 * calibration / (1.0 + settings.real(Key::Ppm) * 1e-6);
        let khz = self.architecture(settings).lo_khz(corrected);
        let unmoved = self.lo.filter(|&(set, _)| set == khz);
        let delta = match unmoved {
            Some((_, delta)) => delta,
            None => {
                self.send_lo(khz)?;
                optional(self.control.read(LO_DELTA))?.map_or(0.0, delta_hz)
            }
        };
        self.lo = Some((khz, delta));
        Ok(Tuning {
            centre,
            residual: corrected - 1000.0 * f64::from(khz) + delta,
            lo_moved: unmoved.is_none(),
        })
    }
}

fn model(identity: Option<&[u8]>, product: &str) -> &'static str {
    let product = product.to_ascii_lowercase();
    match identity.and_then(|reply| reply.first_chunk()).map(|&word| u32::from_le_bytes(word)) {
        Some(1) => "Airspy HF+ Dual Port",
        Some(2) => "Airspy HF+ Discovery",
        Some(3) => "Airspy HF+ Ranger",
        _ if product.contains("discovery") => "Airspy HF+ Discovery",
        _ if product.contains("ranger") => "Airspy HF+ Ranger",
        _ => "Airspy HF+",
    }
}

fn mode(rate: u32) -> Option<Mode> {
    Some(Mode {
        rate: SampleRate::new(rate).filter(|_| PLAUSIBLE_RATES.contains(&rate))?,
        usable: Frequency::from_hz(u64::from(rate) * 86 / 100),
        ranges: TUNING_RANGES.to_vec(),
    })
}

/// An exponent, then a signed 24-bit number of kHz to divide by two to that power.
fn delta_hz(reply: [u8; 4]) -> f64 {
    f64::from(i32::from_le_bytes(reply) >> 8) * 1000.0 / f64::from(reply[0]).exp2()
}

fn read_architectures(control: &mut Control, rates: usize) -> Result<Vec<Architecture>, DriverError> {
    let reply = optional(control.ask(ARCHITECTURES, rates as u16, rates))?.unwrap_or(vec![0; rates]);
    let architecture = |&byte| if byte == 0 { Architecture::ZeroIf } else { Architecture::LowIf };
    if reply.len() == rates {
        Ok(reply.iter().map(architecture).collect())
    } else {
        Err(ARCHITECTURES.nonsense())
    }
}

fn read_attenuations(control: &mut Control) -> Result<Vec<f64>, DriverError> {
    let Some(words) = optional(control.read_list(ATTENUATIONS))? else {
        return Ok((0..=8).map(|step| f64::from(6 * step)).collect());
    };
    let decibels = |word| Some((f64::from(f32::from_bits(word)) * 100.0).round() / 100.0);
    let steps = words.into_iter().map(|word| decibels(word).filter(|db| (0.0..=100.0).contains(db)));
    steps.collect::<Option<_>>().ok_or(ATTENUATIONS.nonsense())
}

/// Hands the stored trim and options back to the firmware, and returns the stored ppb.
fn restore_calibration(control: &mut Control) -> Result<i32, DriverError> {
    let page = optional(control.read::<256>(CONFIGURATION))?.unwrap_or([0; 256]);
    let [magic, ppb, trim, options] =
        std::array::from_fn(|word| u32::from_le_bytes(page.as_chunks().0[word]));
    if magic != CALIBRATION_MAGIC {
        return Ok(0);
    }
    optional(control.send(SET_TRIM, trim as u16, 0, &[]))?;
    optional(control.send(SET_OPTIONS, options as u16, (options >> 16) as u16, &[]))?;
    Ok(ppb as i32)
}

impl Driver for HfPlus {
    fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    fn control(&mut self) -> &mut Control {
        &mut self.control
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Wire, DriverError> {
        let (index, rate) = self.capabilities.listed(settings.rate());
        let architecture = self.architecture(settings);
        let zero_if = architecture == Architecture::ZeroIf;
        if zero_if {
            // It may have been left lower than a zero-IF rate can go.
            self.send_lo(architecture.lowest_lo_khz())?;
        }
        self.lo = None;
        let selected = self.control.send(SET_RATE, 0, index as u16, &[]);
        // Firmware with a single rate may not know how to select it.
        if self.capabilities.modes.len() == 1 { optional(selected).map(drop) } else { selected }?;
        let [filter_gain_db] = optional(self.control.read(FILTER_GAIN))?.unwrap_or([0]);
        let scale = 10f32.powf(-f32::from(filter_gain_db) / 20.0);
        let decoder = Box::new(IqCorrector::new(rate, scale, zero_if));
        // The size of its buffer is not known, so a first transfer is thrown away to be safe.
        Ok(Wire { rate, quantum_samples: 128, quantum_bytes: 512, stale_bytes: 1, decoder })
    }

    fn adjust(&mut self, settings: &Settings, earlier: Option<&Settings>) -> Result<Tuning, DriverError> {
        let changed = |key| settings.changed_since(earlier).any(|changed| changed == key);
        let tuning = self.tune(settings)?;
        let agc = settings.is_on(Key::Agc);
        let attenuation = self.capabilities.attenuation_step(settings.real(Key::Attenuation)).unwrap_or(0);
        for (key, request, value) in [
            (Key::Agc, SET_AGC, agc.into()),
            (Key::AgcThreshold, SET_THRESHOLD, (settings.word(Key::AgcThreshold) == "high").into()),
            (Key::Attenuation, SET_ATTENUATOR, attenuation as u16),
            (Key::Preamp, SET_PREAMP, settings.is_on(Key::Preamp).into()),
        ] {
            // The AGC leaves the attenuator anywhere, so its neighbours are written along with it.
            if (changed(key) || changed(Key::Agc)) && !self.capabilities.lacks.contains(&key) {
                self.control.send(request, value, 0, &[])?;
            }
        }
        if changed(Key::BiasTee) {
            self.set_bias_tee(settings.is_on(Key::BiasTee))?;
        }
        Ok(tuning)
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

    fn retune(&mut self, tuning: Tuning) {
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
