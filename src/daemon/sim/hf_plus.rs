//! The HF+ family: an oscillator in whole kilohertz, and 16-bit IQ with Q first.

use std::time::Duration;

use airspyd_model::{Family, ParseError, Serial};

use super::{
    air::Passband,
    block::{BLOCK, Plane, amplitude},
    firmware::{Controls, DataStage, Firmware, Identity, Refusal, Wire, digitise, listing, words},
    options,
    quirk::Quirk,
};
use crate::usb::Setup;

const CONFIGURATION_BYTES: usize = 256;
const CONFIGURATION_MAGIC: u32 = 0xA5CA_71B0;
/// The delta is sent in kilohertz, as 24 bits of which this many are the fraction.
const DELTA_EXPONENT: u8 = 22;

/// A model with one version of the firmware.
#[derive(Debug, PartialEq)]
struct Release {
    model: u32,
    version: &'static str,
    /// In kS/s. The first `zero_if_rates` of them are zero-IF, the rest low-IF.
    rates: &'static [u32],
    zero_if_rates: usize,
    attenuator_db: &'static [f32],
    /// Requests with a higher number stall.
    last_request: u8,
}

const NEW: Release = Release {
    model: 2,
    version: "R5.0.1-CD",
    rates: &[912, 768, 650, 456, 384, 228, 192],
    zero_if_rates: 2,
    attenuator_db: &[0.0, 6.0, 12.0, 18.0, 24.0, 30.0, 36.0, 42.0, 48.0],
    last_request: 15,
};
const R3: Release = Release { version: "R3.0.2-BB", rates: &[768, 384, 256, 192], zero_if_rates: 1, ..NEW };
const OLD: Release = Release { model: 1, version: "R1.00.00", rates: &[768], last_request: 9, ..R3 };
/// Nothing is published of the Ranger but its number. This one answers every optional request.
const RANGER: Release = Release {
    model: 3,
    version: "R5.0.1",
    attenuator_db: &[0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0, 28.0],
    last_request: 22,
    ..NEW
};

/// Which receiver of the family to simulate, and its flaws.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    release: &'static Release,
    /// The oscillator's real error, which is also stored in the receiver's flash.
    calibration_ppb: Option<i32>,
    dc: f32,
    /// How much stronger Q is than I.
    iq_gain: f32,
    iq_phase_radians: f32,
    filter_gain_db: u8,
    /// How far below the frequency asked for its oscillator lands.
    delta_hz: Option<f64>,
    /// For how long it sends nothing after each write to the AGC.
    agc_pause: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            release: &NEW,
            calibration_ppb: None,
            dc: 0.0,
            iq_gain: 1.0,
            iq_phase_radians: 0.0,
            filter_gain_db: 0,
            delta_hz: None,
            agc_pause: Duration::ZERO,
        }
    }
}

impl Options {
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), ParseError> {
        let within = |what, limit: f64| options::number(value, what, -limit..=limit);
        match key {
            "firmware" => {
                self.release = options::firmware(
                    value,
                    &[("new", &NEW), ("r3", &R3), ("old", &OLD), ("ranger", &RANGER)],
                )?;
            }
            "calibration" => self.calibration_ppb = Some(within("a calibration in ppb", 1e6)?.round() as i32),
            "dc" => self.dc = amplitude(options::level(value)?) as f32,
            "iq-gain" => self.iq_gain = 1.0 + within("a gain error in percent", 50.0)? as f32 / 100.0,
            "iq-phase" => {
                self.iq_phase_radians = within("a phase error in degrees", 45.0)?.to_radians() as f32
            }
            "filter-gain" => {
                self.filter_gain_db = options::number(value, "a gain in dB", 0.0..=60.0)?.round() as u8
            }
            "delta" => self.delta_hz = Some(within("a tuning error in Hz", 1000.0)?),
            "agc-pause" => {
                let seconds = options::number(value, "a pause in seconds", 0.0..=60.0)?;
                self.agc_pause = Duration::from_secs_f64(seconds);
            }
            _ => {
                let keys = [
                    "firmware",
                    "agc-pause",
                    "calibration",
                    "dc",
                    "iq-gain",
                    "iq-phase",
                    "filter-gain",
                    "delta",
                ];
                return Err(options::unknown_key(key, &keys));
            }
        }
        Ok(())
    }
}

pub(super) struct HfPlus {
    options: Options,
    serial: Serial,
    controls: Controls,
    zero_if: bool,
    has_agc: bool,
    pause: Duration,
}

impl HfPlus {
    pub fn new(options: Options, serial: Serial, quirks: &[Quirk]) -> Self {
        let sample_rate = options.release.rates[0] * 1000;
        let has_agc = !quirks.contains(&Quirk::NoAgc);
        let controls = Controls { frequency: 10_000_000, sample_rate, agc: has_agc, ..Controls::default() };
        Self { options, serial, controls, zero_if: true, has_agc, pause: Duration::ZERO }
    }

    fn read(&self, request: u8, index: u16, length: usize) -> Option<Vec<u8>> {
        let Options { release, calibration_ppb, filter_gain_db, delta_hz, .. } = self.options;
        Some(match request {
            3 => listing(index, release.rates.iter().map(|rate| rate * 1000)),
            5 if length == CONFIGURATION_BYTES => {
                let mut page =
                    calibration_ppb.map_or(Vec::new(), |ppb| words([CONFIGURATION_MAGIC, ppb as u32, 0, 0]));
                page.resize(CONFIGURATION_BYTES, 0xFF);
                page
            }
            7 => words([release.model, (self.serial.get() >> 32) as u32, self.serial.get() as u32, 0, 0]),
            // The vendor's library relies on the NUL.
            9 => [release.version.as_bytes(), &[0]].concat(),
            14 => (0..release.rates.len())
                .take(index.into())
                .map(|n| u8::from(n >= release.zero_if_rates))
                .collect(),
            15 => vec![filter_gain_db],
            16 => {
                let mantissa =
                    (delta_hz.unwrap_or(0.0) / 1000.0 * f64::from(1 << DELTA_EXPONENT)).round() as i32;
                words([(mantissa << 8) as u32 | u32::from(DELTA_EXPONENT)])
            }
            19 => listing(index, release.attenuator_db.iter().map(|step| step.to_bits())),
            20 => words([1]),
            21 if index == 0 => b"Antenna\0".into(),
            _ => return None,
        })
    }

    fn write(&mut self, Setup { request, value, index }: Setup, data: &[u8]) -> Option<()> {
        let (release, controls) = (self.options.release, &mut self.controls);
        let switch = (value <= 1).then_some(value == 1);
        match request {
            2 => controls.frequency = u64::from(u32::from_be_bytes(data.try_into().ok()?)) * 1000,
            4 => {
                controls.sample_rate = release.rates.get(usize::from(index))? * 1000;
                self.zero_if = usize::from(index) < release.zero_if_rates;
            }
            8 if value <= 3 && index <= 1 => {}
            10 => {
                controls.agc = switch?;
                controls.agc_writes += 1;
                self.pause = self.options.agc_pause;
            }
            11 => controls.agc_threshold_high = switch?,
            12 => controls.attenuation = *release.attenuator_db.get(usize::from(value))?,
            13 => controls.preamp = switch?,
            17 | 18 => {}
            22 => controls.bias_tee = switch?,
            _ => return None,
        }
        Some(())
    }
}

impl Firmware for HfPlus {
    fn identity(&self) -> Identity {
        Identity {
            family: Family::HfPlus,
            usb_id: (0x03eb, 0x800c),
            strings: ["www.airspy.com".into(), "AIRSPY HF+".into(), format!("AIRSPYHF SN:{}", self.serial)],
            endpoints: &[&[], &[0x81]],
        }
    }

    fn request(&mut self, setup: Setup, stage: DataStage<'_>) -> Result<Vec<u8>, Refusal> {
        // If the spec gives the receiver a filter gain or a tuning error, the request that reports it is supported.
        let reports_flaw = match setup.request {
            15 => self.options.filter_gain_db != 0,
            16 => self.options.delta_hz.is_some(),
            _ => false,
        };
        match (setup.request, stage) {
            (6 | 100..=105, _) => Err(Refusal::Forbidden),
            (10 | 13, _) if !self.has_agc => Err(Refusal::Unsupported),
            (request @ ..=22, _) if request > self.options.release.last_request && !reports_flaw => {
                Err(Refusal::Unsupported)
            }
            (request, DataStage::In(length)) => {
                self.read(request, setup.index, length).ok_or(Refusal::Invalid)
            }
            (_, DataStage::Out(data)) => self.write(setup, data).map(|()| Vec::new()).ok_or(Refusal::Invalid),
        }
    }

    fn take_pause(&mut self) -> Duration {
        std::mem::take(&mut self.pause)
    }

    fn controls(&self) -> Controls {
        self.controls
    }

    fn tuning(&self) -> Passband {
        let Options { calibration_ppb, filter_gain_db, delta_hz, .. } = self.options;
        let Controls { frequency, sample_rate, agc, attenuation, preamp, .. } = self.controls;
        let rate = f64::from(sample_rate);
        let attenuation = if agc { 0.0 } else { f64::from(attenuation) };
        let slowness = 1.0 + f64::from(calibration_ppb.unwrap_or(0)) / 1e9;
        Passband {
            oscillator: (frequency as f64 - delta_hz.unwrap_or(0.0)) / slowness,
            passband: (-rate / 2.0, rate / 2.0),
            rate,
            gain: amplitude(f64::from(filter_gain_db) + if preamp { 6.0 } else { 0.0 } - attenuation),
            quadrature: true,
        }
    }

    fn wire(&self) -> Wire {
        // The size of its buffer is a guess.
        Wire {
            bytes_per_second: 4 * self.controls.sample_rate,
            stale_bytes: 0,
            buffer_bytes: 4 * BLOCK,
            block_bytes: 4 * BLOCK,
        }
    }

    fn encode(&self, i: &Plane, q: &Plane, wire: &mut Vec<u8>) {
        // At low-IF rates the receiver's own mixer leaves neither an offset nor an image.
        let Options { dc, iq_gain, iq_phase_radians, .. } =
            if self.zero_if { self.options } else { Options::default() };
        let (from_i, from_q) = (iq_gain * iq_phase_radians.sin(), iq_gain * iq_phase_radians.cos());
        let mut pairs = [[0; 2]; BLOCK];
        for ((pair, i), q) in pairs.iter_mut().zip(i).zip(q) {
            let code = |part| digitise(part, 32768.0).to_le();
            *pair = [code(from_q * q + from_i * i - 0.6 * dc), code(i + 0.8 * dc)];
        }
        wire.extend_from_slice(bytemuck::cast_slice(&pairs));
    }
}
