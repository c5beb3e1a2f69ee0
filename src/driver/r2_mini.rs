//! The R2 and the Mini: a tuner with a low, inverted IF, and one real 12-bit ADC at twice the IQ rate.

use num_complex::Complex32;

use super::{
    Control, Decoder, Driver, DriverError, Tuning, Wire,
    control::{Request, optional},
};
use crate::{
    dsp::{self, Converter, Levels, Packing},
    model::{Band, Capabilities, Family, Frequency, Key, Mode, SampleRate, Settings},
};

const VERSION: Request = Request(10, "read the firmware version");
const SET_RATE: Request = Request(12, "set the sample rate");
const SET_FREQUENCY: Request = Request(13, "tune");
const GPIO_WRITE: Request = Request(21, "switch the bias tee");
const RATES: Request = Request(25, "read the sample rates");
const SET_PACKING: Request = Request(26, "switch packing");

/// In the order of writing. A stage's gain follows its AGC, as the AGC leaves the stage anywhere.
const GAINS: [(Key, Option<Key>, Request); 5] = [
    (Key::MixerAgc, None, Request(18, "switch the mixer AGC")),
    (Key::LnaAgc, None, Request(17, "switch the LNA AGC")),
    (Key::VgaGain, None, Request(16, "set the VGA gain")),
    (Key::MixerGain, Some(Key::MixerAgc), Request(15, "set the mixer gain")),
    (Key::LnaGain, Some(Key::LnaAgc), Request(14, "set the LNA gain")),
];

/// Port 1, pin 13. No other pin may be written: one of them powers the tuner.
const BIAS_TEE_PIN: u16 = 0x2D;
/// What firmware from before the rate list has.
const ORIGINAL_RATES: [u32; 2] = [10_000_000, 2_500_000];
const PLAUSIBLE_RATES: std::ops::RangeInclusive<u32> = 500_000..=20_000_000;
const TUNING_RANGE: Band = Band::from_hz(24_000_000, 1_750_000_000);
/// Asked for less, the firmware silently leaves the oscillator where it was.
const LOWEST_LO: u64 = 27_660_000;

pub struct R2Mini {
    control: Control,
    capabilities: Capabilities,
}

impl R2Mini {
    pub fn open(mut control: Control) -> Result<Self, DriverError> {
        control.claim_and_stop(0)?;
        let firmware = control.read_text(VERSION, 127)?;
        let rates = optional(control.read_list(RATES))?.unwrap_or(ORIGINAL_RATES.to_vec());
        let modes: Vec<Mode> = rates.into_iter().map(mode).collect::<Option<_>>().ok_or(RATES.nonsense())?;
        let has_packing = optional(control.ask(SET_PACKING, 0, 1))?.is_some();
        let is_mini = firmware.to_ascii_uppercase().starts_with("AIRSPY MINI");
        let capabilities = Capabilities {
            family: Family::R2Mini,
            model: if is_mini { "Airspy Mini" } else { "Airspy R2" }.to_owned(),
            firmware,
            default_mode: modes[0].clone(),
            modes,
            default_frequency: Frequency::from_hz(100_000_000),
            attenuations: Vec::new(),
            lacks: if has_packing { Vec::new() } else { vec![Key::Packing] },
        };
        Ok(Self { control, capabilities })
    }

    /// Most setters are IN requests with the argument in `wIndex`, and an answer that means nothing.
    fn set(&mut self, request: Request, argument: u16) -> Result<(), DriverError> {
        self.control.ask(request, argument, 1).map(drop)
    }
}

fn mode(rate: u32) -> Option<Mode> {
    let usable_percent = match rate {
        10_000_000.. => 90,
        6_000_000.. => 83,
        3_000_000.. => 66,
        _ => 60,
    };
    // The oscillator runs half the IQ rate above the centre.
    let lowest = Frequency::from_hz(LOWEST_LO.saturating_sub(u64::from(rate) / 2));
    Some(Mode {
        rate: SampleRate::new(rate).filter(|_| PLAUSIBLE_RATES.contains(&rate))?,
        usable: Frequency::from_hz(u64::from(rate) * usable_percent / 100),
        ranges: vec![Band { low: TUNING_RANGE.low.max(lowest), ..TUNING_RANGE }],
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
        let (index, rate) = self.capabilities.listed(settings.rate());
        self.set(SET_RATE, index as u16)?;
        let packed = settings.is_on(Key::Packing);
        if !self.capabilities.lacks.contains(&Key::Packing) {
            self.set(SET_PACKING, packed.into())?;
        }
        let (packing, quantum_bytes) =
            if packed { (Packing::Packed, 6144) } else { (Packing::Unpacked, 8192) };
        let converter = Converter::new(settings.word(Key::Filter).parse().unwrap_or_default(), packing);
        let decoder = Box::new(RealSamples { converter, packing });
        Ok(Wire { rate, quantum_samples: 2048, quantum_bytes, stale_bytes: 32 * 1024, decoder })
    }

    fn adjust(&mut self, settings: &Settings, earlier: Option<&Settings>) -> Result<Tuning, DriverError> {
        let changed = |key| settings.changed_since(earlier).any(|changed| changed == key);
        let centre = settings.frequency();
        let lo_moved = changed(Key::Frequency) || changed(Key::Ppm);
        if lo_moved {
            // The stored calibration is the firmware's to apply, not ours.
            let asked = centre.hz() as f64 / (1.0 + settings.real(Key::Ppm) * 1e-6);
            self.control.send(SET_FREQUENCY, 0, 0, &(asked.round() as u32).to_le_bytes())?;
        }
        for (key, agc, request) in GAINS {
            if changed(key) || agc.is_some_and(changed) {
                self.set(request, if settings.is_on(key) { 1 } else { settings.integer(key) as u16 })?;
            }
        }
        if changed(Key::BiasTee) {
            self.set_bias_tee(settings.is_on(Key::BiasTee))?;
        }
        Ok(Tuning { centre, residual: 0.0, lo_moved })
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
        dsp::unpack(self.packing, wire, out)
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
