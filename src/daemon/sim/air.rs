//! What is on the air. A [`Scene`] lists the signals, and [`Air`] adds them up as they reach the ADC
//! of a receiver with a given [`Passband`].

use std::{
    f64::consts::{FRAC_1_SQRT_2, TAU},
    path::PathBuf,
    time::{Duration, Instant},
};

use airspyd_model::Frequency;
use num_complex::{Complex32, Complex64};

use super::{
    block::{BLOCK, Plane, amplitude},
    noise::Noise,
    recording::{Playback, Recording, RecordingError},
};

/// With less noise than this, a 12-bit ADC turns a weak tone into harmonics.
const DITHER_DBFS: f64 = -70.0;
/// A tone is known by any frequency within half a 12.5 kHz channel of its own.
const TONE_TOLERANCE_HZ: f64 = 6250.0;
/// How far a receiver may fall behind the shared air before it skips ahead. Skipping is costly.
const LONGEST_LAG: Duration = Duration::from_millis(10);

/// What a receiver can hear.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Scene {
    /// The tones, each with its level in dBFS.
    pub tones: Vec<(Frequency, f64)>,
    /// The recordings, each with the level of its peak in dBFS.
    pub files: Vec<(PathBuf, f64)>,
    pub noise_dbfs: f64,
    /// How far too high the receiver tunes.
    pub tuning_ppm: f64,
    /// What the antenna adds to every signal, in dB.
    pub antenna_db: f64,
    /// When the recordings began, if all receivers hear the same air. Otherwise they begin with each stream.
    pub origin: Option<Instant>,
}

/// How a front end maps radio frequencies to samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Passband {
    /// The radio frequency that lands on 0 Hz.
    pub oscillator: f64,
    /// What is heard, in hertz from the oscillator.
    pub passband: (f64, f64),
    /// ADC samples a second.
    pub rate: f64,
    /// The amplitude gain, relative to the default gain.
    pub gain: f64,
    /// Whether there is a Q as well as an I.
    pub quadrature: bool,
}

/// A complex sinusoid: one block of it in a table, turned to each block's phase. The phase is an
/// integer, so no error builds up.
struct Carrier {
    cos: Plane,
    sin: Plane,
    /// In 2⁻⁶⁴ of a turn.
    phase: u64,
    step: u64,
}

impl Carrier {
    const TURN: f64 = (1u128 << 64) as f64;

    fn new() -> Self {
        Self { cos: [1.0; BLOCK], sin: [0.0; BLOCK], phase: 0, step: 0 }
    }

    fn tune(&mut self, turns_per_sample: f64) {
        self.step = (turns_per_sample * Self::TURN) as i128 as u64;
        for (n, (cos, sin)) in self.cos.iter_mut().zip(&mut self.sin).enumerate() {
            let phasor = Complex64::cis(TAU * turns_per_sample * n as f64);
            (*cos, *sin) = (phasor.re as f32, phasor.im as f32);
        }
    }

    /// Adds the next block, multiplied by `envelope`, to `i` and any `q`.
    #[inline]
    fn add(
        &mut self,
        level: f64,
        envelope: impl Fn(usize) -> Option<Complex32>,
        i: &mut Plane,
        q: Option<&mut Plane>,
    ) {
        let start = Complex64::from_polar(level, TAU * self.phase as f64 / Self::TURN);
        let start = Complex32::new(start.re as f32, start.im as f32);
        self.phase = self.phase.wrapping_add(self.step.wrapping_mul(BLOCK as u64));
        let sample = |n: usize| {
            let carrier = start * Complex32::new(self.cos[n], self.sin[n]);
            envelope(n).map_or(carrier, |envelope| carrier * envelope)
        };
        i.iter_mut().enumerate().for_each(|(n, i)| *i += sample(n).re);
        if let Some(q) = q {
            q.iter_mut().enumerate().for_each(|(n, q)| *q += sample(n).im);
        }
    }
}

struct Tone {
    frequency: f64,
    level: f64,
    /// The amplitude gain of the transmitter, which is 1 until it is turned down.
    power: f64,
    audible: bool,
    carrier: Carrier,
}

/// A recording, and the parts of it that can be heard.
struct Broadcast {
    recording: Recording,
    /// The amplitude gain of the transmitter, which is 1 until it is turned down.
    power: f64,
    audible: Vec<(Playback, Carrier)>,
}

pub(super) struct Air {
    tones: Vec<Tone>,
    stations: Vec<Broadcast>,
    noise: Noise,
    noise_level: f64,
    seed: u64,
    /// How much higher the oscillator is than the firmware believes.
    oscillator_error: f64,
    /// The amplitude gain of the antenna.
    antenna: f64,
    origin: Option<Instant>,
    tuning: Option<Passband>,
    seconds: f64,
    pub i: Plane,
    pub q: Plane,
}

impl Air {
    pub fn new(scene: &Scene, seed: u64) -> Result<Self, RecordingError> {
        let tones = scene.tones.iter().map(|(frequency, dbfs)| Tone {
            frequency: frequency.hz() as f64,
            level: amplitude(*dbfs),
            power: 1.0,
            audible: false,
            carrier: Carrier::new(),
        });
        let stations = scene.files.iter().map(|(path, dbfs)| {
            Recording::open(path, amplitude(*dbfs)).map(|recording| Broadcast {
                recording,
                power: 1.0,
                audible: Vec::new(),
            })
        });
        Ok(Self {
            tones: tones.collect(),
            stations: stations.collect::<Result<_, _>>()?,
            noise: Noise::new(seed),
            noise_level: amplitude(scene.noise_dbfs),
            seed,
            oscillator_error: scene.tuning_ppm / 1e6,
            antenna: amplitude(scene.antenna_db),
            origin: scene.origin,
            tuning: None,
            seconds: 0.0,
            i: [0.0; BLOCK],
            q: [0.0; BLOCK],
        })
    }

    /// Starts a stream whose first sample is taken at `began`.
    pub fn start(&mut self, tuning: Passband, began: Instant) {
        let seconds = self.origin.map_or(0.0, |origin| began.duration_since(origin).as_secs_f64());
        (self.noise, self.seconds, self.tuning) = (Noise::new(self.seed), seconds, None);
        for tone in &mut self.tones {
            tone.carrier.phase = 0;
        }
        self.tune(tuning);
    }

    /// Takes effect from the next block. Tones keep their phase and recordings their place.
    pub fn tune(&mut self, tuning: Passband) {
        let before = self.tuning.replace(tuning);
        if before.is_some_and(|before| Passband { gain: tuning.gain, ..before } == tuning) {
            return;
        }
        // One crystal drives the oscillator and the ADC, so the error is that of the band's centre.
        let centre = tuning.oscillator + tuning.passband.0.midpoint(tuning.passband.1);
        let oscillator = tuning.oscillator + centre * self.oscillator_error;
        let heard = oscillator + tuning.passband.0..oscillator + tuning.passband.1;
        for tone in &mut self.tones {
            tone.audible = heard.contains(&tone.frequency);
            tone.carrier.tune((tone.frequency - oscillator) / tuning.rate);
        }
        for station in &mut self.stations {
            let playbacks = station.recording.play(&heard, tuning.rate, self.seconds);
            station.audible = Vec::from_iter(playbacks.map(|playback| {
                let mut carrier = Carrier::new();
                carrier.tune((playback.frequency() - oscillator) / tuning.rate);
                (playback, carrier)
            }));
        }
    }

    pub fn set_antenna(&mut self, decibels: f64) {
        self.antenna = amplitude(decibels);
    }

    pub fn set_tuning_error(&mut self, ppm: f64) {
        self.oscillator_error = ppm / 1e6;
        self.skip(Duration::ZERO);
    }

    /// Sets the power of the tones and recordings at `frequency`, relative to their first. Returns whether there is any.
    pub fn set_transmitter(&mut self, frequency: Frequency, decibels: f64) -> bool {
        let hertz = frequency.hz() as f64;
        let tones = self.tones.iter_mut().filter(|tone| (tone.frequency - hertz).abs() <= TONE_TOLERANCE_HZ);
        let stations = self.stations.iter_mut().filter(|station| station.recording.holds(frequency));
        let powers = tones.map(|tone| &mut tone.power).chain(stations.map(|station| &mut station.power));
        powers.map(|power| *power = amplitude(decibels)).count() > 0
    }

    /// Keeps a slow receiver level with the shared air, given that its next sample is taken at `now`.
    pub fn catch_up(&mut self, now: Instant) {
        let Some(origin) = self.origin else { return };
        let lag = now.duration_since(origin).saturating_sub(Duration::from_secs_f64(self.seconds));
        if lag > LONGEST_LAG {
            self.skip(lag);
        }
    }

    /// Lets time pass without making its samples.
    pub fn skip(&mut self, duration: Duration) {
        let Some(tuning) = self.tuning.take() else { return };
        let samples = (duration.as_secs_f64() * tuning.rate) as u64;
        for Tone { carrier, .. } in &mut self.tones {
            carrier.phase = carrier.phase.wrapping_add(carrier.step.wrapping_mul(samples));
        }
        self.seconds += duration.as_secs_f64();
        self.tune(tuning);
    }

    /// Puts the next block in `i` and, in quadrature, `q`.
    pub fn advance(&mut self) {
        let Some(Passband { gain, rate, quadrature, .. }) = self.tuning else { return };
        // Less gain does not take away the ADC's own noise.
        let noise = (self.noise_level * gain).max(self.noise_level.min(amplitude(DITHER_DBFS)));
        let mut q = quadrature.then_some(&mut self.q);
        for plane in [Some(&mut self.i), q.as_deref_mut()].into_iter().flatten() {
            self.noise.fill(plane, (noise * FRAC_1_SQRT_2) as f32);
        }
        let gain = gain * self.antenna;
        for tone in self.tones.iter_mut().filter(|tone| tone.audible) {
            tone.carrier.add(tone.level * tone.power * gain, |_| None, &mut self.i, q.as_deref_mut());
        }
        for Broadcast { recording, power, audible } in &mut self.stations {
            for (playback, carrier) in audible {
                let (re, im) = playback.advance(recording);
                carrier.add(
                    *power * gain,
                    |n| Some(Complex32::new(re[n], im[n])),
                    &mut self.i,
                    q.as_deref_mut(),
                );
            }
        }
        self.seconds += BLOCK as f64 / rate;
    }
}
