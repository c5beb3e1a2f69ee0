//! A [`Device`] is one SoapySDR device: a virtual tuner, and what SoapySDR asks about it. Errors are
//! lines for the user.

use std::{
    collections::BTreeMap,
    ops::RangeInclusive,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use airspyd_client::{
    Error,
    virtual_tuner::{Options, Placement},
};
use airspyd_compat::{Dial, ForkSafeTuner, Notify, discovery, lock};
use airspyd_model::{
    Band, BootTime, CHANNEL_RATES, Failover, Family, Format, Frequency, Key, SampleRate, Value,
};

use crate::{
    arguments::{Arguments, NARROWEST},
    gains::{self, Range, Stage},
    listing::look_up,
    sensors,
    stream::Stream,
};

/// No Airspy runs faster.
const RATES: RangeInclusive<f64> = *CHANNEL_RATES.start() as f64..=*CHANNEL_RATES.end() as f64;
const CORRECTIONS_PPM: RangeInclusive<f64> = -1000.0..=1000.0;
const CHANNEL_RATE: SampleRate = SampleRate::literal(48_000);
/// Wake-ups are most of what a narrow channel costs its reader, and 20 ms is one frame of digital voice.
const CHANNEL_LATENCY: Duration = Duration::from_millis(20);

/// As in `bridge.h`.
#[derive(Clone, Copy)]
#[repr(u32)]
#[allow(dead_code, reason = "only the C++ makes these")]
pub enum Parameter {
    Frequency,
    Correction,
    Rate,
    Bandwidth,
    Gain,
    AutomaticGain,
    BiasTee,
    DcRemoval,
}

pub struct Device {
    tuner: ForkSafeTuner,
    pub stream: Mutex<Stream>,
    /// The receiver that the argument `device` named, as it was when the device was made.
    receiver: Option<airspyd_client::Device>,
    tuning_ranges: Vec<Band>,
    highest_rate: f64,
    /// Where it is until the program tunes.
    first_centre: Frequency,
    dial: Mutex<Dial>,
    /// Gains that have no effect, for programs that read them back.
    idle_gains: Mutex<BTreeMap<String, f64>>,
    removes_dc: AtomicBool,
    /// The argument `bandwidth`, which holds whenever the program has no wish of its own.
    usual_bandwidth: Option<Frequency>,
    options: Options,
}

impl Device {
    pub fn make(arguments: Arguments, notify: Notify) -> Result<Self, String> {
        let (inventory, named) = look_up(arguments.device)?;
        let receiver =
            named.map(|device| discovery::with_usual_capabilities(&device, device.expected_family));
        let (placement, usual_latency, candidates) = match &receiver {
            Some(device) => {
                (Placement::Receiver(device.serial, Failover::Tied), Duration::ZERO, receiver.as_slice())
            }
            None => (Placement::Channel, CHANNEL_LATENCY, &inventory.devices[..]),
        };
        let latency = arguments.latency.unwrap_or(usual_latency);
        let options =
            Options { placement, rewind: arguments.rewind, latency, flushes: true, ..Options::default() };
        let rate = receiver.as_ref().and_then(discovery::first_rate).unwrap_or(CHANNEL_RATE);
        let rates = candidates.iter().flat_map(|device| &device.sample_rates);
        let made = Self {
            tuner: ForkSafeTuner::new(inventory.client.clone(), options, rate, notify)?,
            stream: Mutex::default(),
            tuning_ranges: tuning_ranges(candidates),
            highest_rate: rates.max().map_or(*RATES.end(), |rate| rate.get().into()),
            first_centre: candidates.first().map(|device| device.frequency).unwrap_or_default(),
            receiver,
            dial: Mutex::default(),
            idle_gains: Mutex::default(),
            removes_dc: AtomicBool::new(true),
            usual_bandwidth: arguments.bandwidth,
            options,
        };
        made.tuner.get()?.set_name(&arguments.name).map_err(message)?;
        made.tuner.get()?.set_bandwidth(arguments.bandwidth).map_err(message)?;
        if let Some(is_on) = arguments.bias_tee {
            made.set(Parameter::BiasTee, "", f64::from(is_on))?;
        }
        Ok(made)
    }

    pub fn model(&self) -> &str {
        self.receiver.as_ref().map_or("channel", |receiver| &receiver.model)
    }

    pub fn gain_stages(&self) -> impl Iterator<Item = &'static str> {
        let stages = self.receiver.iter().flat_map(|receiver| gains::stages(receiver.expected_family));
        let idle = self.receiver.is_none().then_some(gains::IDLE_STAGE);
        stages.map(|stage| stage.name).filter(|name| !name.is_empty()).chain(idle)
    }

    fn stage(&self, name: &str) -> Option<(Stage, &airspyd_client::Device)> {
        let receiver = self.receiver.as_ref()?;
        Some((Stage::named(receiver.expected_family, name)?, receiver))
    }

    /// A channel's overall gain is that of its one stage.
    fn idle_stage<'a>(&self, name: &'a str) -> &'a str {
        if name.is_empty() && self.receiver.is_none() { gains::IDLE_STAGE } else { name }
    }

    fn agc_keys(&self) -> &'static [Key] {
        self.receiver.as_ref().map_or(Family::R2Mini, |receiver| receiver.expected_family).facts().agc_keys
    }

    pub fn set(&self, parameter: Parameter, stage: &str, value: f64) -> Result<(), String> {
        let tuner = self.tuner.get()?;
        let within = |what: &str, range: RangeInclusive<f64>| match range.contains(&value) {
            true => Ok(value),
            false => Err(format!("{what} cannot be {value}; use {} to {}", range.start(), range.end())),
        };
        match parameter {
            Parameter::Frequency => {
                let mut dial = lock(&self.dial);
                dial.hertz = Some(within("the frequency", 0.0..=1e12)?);
                dial.apply(&tuner)
            }
            Parameter::Correction => {
                let mut dial = lock(&self.dial);
                dial.correction_ppb = 1e3 * within("the correction in ppm", CORRECTIONS_PPM)?;
                dial.apply(&tuner)
            }
            Parameter::Rate => {
                let rate = SampleRate::new(within("the sample rate", RATES)?.round() as u32);
                tuner.set_rate(rate.unwrap_or(CHANNEL_RATE))
            }
            // Zero is how programs say that they have no wish.
            Parameter::Bandwidth => {
                let hertz = within("the bandwidth", 0.0..=1e12)?.round() as u64;
                let wish = (hertz > 0).then(|| Frequency::from_hz(hertz).max(NARROWEST));
                tuner.set_bandwidth(wish.or(self.usual_bandwidth))
            }
            Parameter::Gain if value.is_nan() => return Err("a gain cannot be NaN".to_owned()),
            Parameter::Gain => match self.stage(stage) {
                Some((stage, device)) => tuner.set(stage.key, stage.value(device, value)),
                // Trunking programs set gains on every source, whichever stages it has.
                None => {
                    lock(&self.idle_gains).insert(self.idle_stage(stage).to_owned(), value);
                    Ok(())
                }
            },
            Parameter::AutomaticGain => {
                self.agc_keys().iter().try_for_each(|key| tuner.set(*key, value != 0.0))
            }
            Parameter::BiasTee => tuner.set(Key::BiasTee, value != 0.0),
            Parameter::DcRemoval => {
                self.removes_dc.store(value != 0.0, Ordering::Relaxed);
                Ok(())
            }
        }
        .map_err(message)
    }

    pub fn get(&self, parameter: Parameter, stage: &str) -> Result<f64, String> {
        let tuner = self.tuner.get()?;
        let setting =
            |key: Key| tuner.setting(key).or_else(|| self.receiver.as_ref()?.setting(key.name()).cloned());
        let is_on = |key| f64::from(setting(key) == Some(Value::Switch(true)));
        let (dial, rate) = (*lock(&self.dial), f64::from(tuner.rate().get()));
        Ok(match parameter {
            Parameter::Frequency => {
                dial.hertz.unwrap_or(tuner.frequency().unwrap_or(self.first_centre).hz() as f64)
            }
            Parameter::Correction => dial.correction_ppb / 1e3,
            Parameter::Rate => rate,
            Parameter::Bandwidth => tuner.bandwidth().map_or(0.8 * rate, |width| rate.min(width.hz() as f64)),
            Parameter::Gain => match self.stage(stage) {
                Some((stage, _)) => setting(stage.key).map_or(0.0, |value| stage.gain(&value)),
                None => lock(&self.idle_gains).get(self.idle_stage(stage)).copied().unwrap_or_default(),
            },
            Parameter::AutomaticGain => is_on(self.agc_keys()[0]),
            Parameter::BiasTee => is_on(Key::BiasTee),
            Parameter::DcRemoval => self.removes_dc.load(Ordering::Relaxed).into(),
        })
    }

    pub fn ranges(&self, parameter: Parameter, stage: &str) -> Vec<Range> {
        let between = |low, high| Range { low, high, step: 0.0 };
        let of_band = |band: &Band| between(band.low.hz() as f64, band.high.hz() as f64);
        vec![match parameter {
            Parameter::Frequency => return self.tuning_ranges.iter().map(of_band).collect(),
            Parameter::Correction => between(*CORRECTIONS_PPM.start(), *CORRECTIONS_PPM.end()),
            // Without a step, some programs take the two ends for the only rates.
            Parameter::Rate => Range { step: 1.0, ..between(*RATES.start(), self.highest_rate) },
            Parameter::Bandwidth => between(NARROWEST.hz() as f64, self.highest_rate),
            Parameter::Gain => {
                self.stage(stage).map_or(gains::IDLE_RANGE, |(stage, device)| stage.range(device))
            }
            Parameter::AutomaticGain | Parameter::BiasTee | Parameter::DcRemoval => {
                Range { low: 0.0, high: 1.0, step: 1.0 }
            }
        }]
    }

    pub fn read_sensor(&self, key: &str) -> Result<String, String> {
        sensors::read(&*self.tuner.get()?, key)
    }

    /// `format` is SoapySDR's name for it.
    pub fn set_up(&self, format: &str) -> Result<(), String> {
        let format = match format {
            "CF32" => Format::Cf32,
            "CS16" => Format::Cs16,
            _ => return Err(format!("there is no stream format {format:?}; use CF32 or CS16")),
        };
        let tuner = self.tuner.get()?;
        // The program's buffers are sized for the format of the stream that it is reading.
        if tuner.is_running() {
            return Err("this device's stream is active; close it, or make another device".to_owned());
        }
        tuner.set_format(format).map_err(message)?;
        *lock(&self.stream) = Stream::inactive(format);
        Ok(())
    }

    pub fn activate(&self) -> Result<(), String> {
        let tuner = self.tuner.get()?;
        if !tuner.is_running() {
            let earliest = BootTime::now().earlier_by(self.options.rewind);
            let reader = tuner.start().map_err(message)?;
            lock(&self.stream).activate(reader, self.options.latency, earliest);
            self.tuner.set_started(true);
        }
        Ok(())
    }

    pub fn deactivate(&self) {
        if let Some(tuner) = self.tuner.get_own() {
            // First, so that a read on another thread returns and lets go of the stream.
            tuner.stop();
            lock(&self.stream).deactivate();
            self.tuner.set_started(false);
        }
    }

    pub fn is_streaming_in_parent(&self) -> bool {
        self.tuner.get_own().is_none() && self.tuner.is_started()
    }

    /// Fails if its stream belongs to the process that this one was forked from.
    pub fn check_process(&self) -> Result<(), String> {
        self.tuner.get().map(drop)
    }
}

/// The ranges of all these receivers, merged and in order. If none has been seen, an R2's are assumed.
fn tuning_ranges(devices: &[airspyd_client::Device]) -> Vec<Band> {
    let mut ranges = Vec::from_iter(devices.iter().flat_map(|device| &device.frequency_ranges).copied());
    ranges.sort_by_key(|range| range.low);
    ranges.dedup_by(|next, merged| {
        let overlaps = next.low <= merged.high;
        if overlaps {
            merged.high = merged.high.max(next.high);
        }
        overlaps
    });
    if ranges.is_empty() { Family::R2Mini.facts().rated_ranges.to_vec() } else { ranges }
}

fn message(error: Error) -> String {
    error.to_string()
}
