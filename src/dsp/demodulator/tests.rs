//! Each demodulator against the textbook: a known message is modulated by its definition, and must come back.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::{Modulation::*, *};
use crate::testing::{decibels, noise, random_pieces};

const ALL: [Modulation; 6] = [Nfm, Wfm, Am, Usb, Lsb, Cw];

fn spec(modulation: Modulation) -> DemodulatorSpec {
    let (bandwidth, audio_rate) = (modulation.default_bandwidth(), SampleRate::literal(48_000));
    DemodulatorSpec { modulation, bandwidth, audio_rate, deemphasis: Duration::ZERO, squelch_dbfs: None }
}

/// The channel of a signal that is given around its carrier, as a function of time.
fn channel(spec: DemodulatorSpec, seconds: f64, signal: impl Fn(f64) -> Complex64) -> Vec<Complex32> {
    let rate = f64::from(spec.channel_rate().get());
    let sample = |n: u32| {
        let time = f64::from(n) / rate;
        let value = signal(time) * Complex64::cis(-TAU * spec.channel_offset() as f64 * time);
        Complex32::new(value.re as f32, value.im as f32)
    };
    (0..(seconds * rate).round() as u32).map(sample).collect()
}

fn demodulate(spec: DemodulatorSpec, input: &[Complex32]) -> Vec<f32> {
    let mut audio = Vec::new();
    Demodulator::new(spec).process(input, |sample| audio.push(sample));
    audio
}

/// The last fifth of a second of the audio of a signal that lasts one.
struct Heard {
    samples: Vec<f32>,
    rate: f64,
}

impl Heard {
    fn of(spec: DemodulatorSpec, signal: impl Fn(f64) -> Complex64) -> Self {
        let mut audio = demodulate(spec, &channel(spec, 1.0, signal));
        assert_eq!(audio.len() as u32, spec.audio_rate.get());
        Self { samples: audio.split_off(audio.len() * 4 / 5), rate: spec.audio_rate.get().into() }
    }

    fn phasor(&self, hertz: f64) -> Complex64 {
        let terms = self.samples.iter().zip(0..).map(|(&x, n)| f64::from(x) * self.turn(-hertz, n));
        terms.sum::<Complex64>() * 2.0 / self.samples.len() as f64
    }

    fn turn(&self, hertz: f64, n: i32) -> Complex64 {
        Complex64::cis(TAU * hertz * f64::from(n) / self.rate)
    }

    /// Asserts that it is these tones, each within 0.1 dB of its amplitude, and nothing else above `floor_db`.
    #[track_caller]
    fn is(&self, tones: &[(f64, f64)], floor_db: f64) {
        let phasors = Vec::from_iter(tones.iter().map(|&(hertz, _)| (hertz, self.phasor(hertz))));
        for ((hertz, phasor), (_, amplitude)) in phasors.iter().zip(tones) {
            assert!(
                decibels(phasor.norm() / amplitude).abs() < 0.1,
                "{hertz} Hz at {} for {amplitude}",
                phasor.norm()
            );
        }
        let error = |(&sample, n): (&f32, i32)| {
            f64::from(sample)
                - phasors.iter().map(|&(hertz, phasor)| (phasor * self.turn(hertz, n)).re).sum::<f64>()
        };
        let worst = self.samples.iter().zip(0..).map(error).fold(0.0, |worst, error| error.abs().max(worst));
        assert!(decibels(worst) < floor_db, "the rest is at {} dB", decibels(worst));
    }
}

/// A carrier whose frequency is the sum of tones, each with its deviation.
fn fm(tones: &[(f64, f64)]) -> impl Fn(f64) -> Complex64 {
    move |time| {
        Complex64::cis(
            tones.iter().map(|(hertz, deviation)| deviation / hertz * (TAU * hertz * time).sin()).sum(),
        )
    }
}

fn carrier(hertz: f64, amplitude: f64) -> impl Fn(f64) -> Complex64 {
    move |time| Complex64::from_polar(amplitude, TAU * hertz * time)
}

#[test]
fn narrow_fm_gives_the_deviation_at_any_strength_mistuning_and_audio_rate() {
    for (amplitude, mistuning, audio_rate) in
        [(1.0, 0.0, 48_000), (1e-5, 900.0, 22_050), (0.1, -400.0, 8_000)]
    {
        let spec = DemodulatorSpec { audio_rate: SampleRate::literal(audio_rate), ..spec(Nfm) };
        let signal =
            |time| fm(&[(300.0, 1250.0), (2500.0, 2500.0)])(time) * carrier(mistuning, amplitude)(time);
        Heard::of(spec, signal).is(&[(300.0, 0.16), (2500.0, 0.32)], -75.0);
    }
}

#[test]
fn broadcast_fm_follows_the_de_emphasis_curve_and_drops_the_pilot_and_the_stereo() {
    for microseconds in [50, 75] {
        let spec = DemodulatorSpec { deemphasis: Duration::from_micros(microseconds), ..spec(Wfm) };
        let response = |hertz: f64| 1.0 / (TAU * hertz * microseconds as f64 * 1e-6).hypot(1.0);
        let sent = [100.0, 2000.0, 15_000.0, 19_000.0, 37_000.0].map(|hertz| (hertz, 15_000.0));
        let expected = [100.0, 2000.0, 15_000.0].map(|hertz| (hertz, 0.16 * response(hertz)));
        Heard::of(spec, fm(&sent)).is(&expected, -80.0);
    }
}

#[test]
fn am_gives_the_depth_of_modulation_at_any_strength_and_mistuning() {
    for (amplitude, mistuning) in [(0.5, 0.0), (1e-5, 700.0)] {
        let envelope =
            |time: f64| 1.0 + 0.6 * (TAU * 1000.0 * time).cos() + 0.3 * (TAU * 4000.0 * time).cos();
        let signal = |time| envelope(time) * carrier(mistuning, amplitude)(time);
        Heard::of(spec(Am), signal).is(&[(1000.0, 0.48), (4000.0, 0.24)], -55.0);
    }
}

#[test]
fn a_sideband_keeps_its_pitches_and_their_proportions_at_any_strength() {
    for (modulation, side, amplitude) in [(Usb, 1.0, 0.1), (Usb, 1.0, 1e-4), (Lsb, -1.0, 0.01)] {
        let signal =
            |time| carrier(side * 300.0, 3.0 * amplitude)(time) + carrier(side * 2905.0, amplitude)(time);
        let heard = Heard::of(spec(modulation), signal);
        let low = heard.phasor(300.0).norm();
        assert!(decibels(low / 0.375).abs() < 1.0, "{low}");
        heard.is(&[(300.0, low), (2905.0, low / 3.0)], -70.0);
    }
}

#[test]
fn the_other_sideband_is_75_db_down() {
    for (modulation, side) in [(Usb, 1.0), (Lsb, -1.0)] {
        for other in [100.0, 300.0, 700.0, 2500.0] {
            let signal = |time| carrier(side * 1000.0, 0.1)(time) + carrier(-side * other, 0.1)(time);
            let heard = Heard::of(spec(modulation), signal);
            let rejection = decibels(heard.phasor(1000.0).norm() / heard.phasor(other).norm());
            assert!(rejection > 75.0, "{rejection} dB at {other} Hz");
        }
    }
}

#[test]
fn a_morse_carrier_is_heard_at_700_hz_without_its_neighbours() {
    let signal = |time| carrier(0.0, 0.01)(time) + carrier(600.0, 0.01)(time) + carrier(-1400.0, 0.01)(time);
    let heard = Heard::of(spec(Cw), signal);
    // The level control rests within 1 dB of its target.
    let level = heard.phasor(700.0).norm();
    assert!(decibels(level / 0.5).abs() < 1.0, "{level}");
    heard.is(&[(700.0, level)], -70.0);
}

#[test]
fn level_control_never_clips_and_recovers_after_a_strong_signal() {
    let strength = |time: f64| if (0.2..0.4).contains(&time) { 0.5 } else { 0.005 };
    let peak = |audio: &[f32]| audio.iter().fold(0.0, |peak, sample| sample.abs().max(peak));
    let audio = demodulate(spec(Usb), &channel(spec(Usb), 2.5, |time| carrier(1000.0, strength(time))(time)));
    assert!(peak(&audio) < 0.7 && peak(&audio[24_000..28_000]) < 0.01 && peak(&audio[115_000..]) > 0.44);
}

#[test]
fn the_squelch_gives_exact_silence_below_its_threshold_and_does_not_chatter_at_it() {
    let spec = DemodulatorSpec { squelch_dbfs: Some(-40.0), ..spec(Nfm) };
    let levels_dbfs = [-41.0, -39.0, -42.0, -44.0, -41.0];
    let signal =
        |time: f64| fm(&[(1000.0, 3000.0)])(time) * 10f64.powf(levels_dbfs[(time * 10.0) as usize] / 20.0);
    let audio = demodulate(spec, &channel(spec, 0.5, signal));
    let is_heard = audio.chunks(4800).map(|tenth| tenth[2400..].iter().any(|&sample| sample != 0.0));
    assert_eq!(Vec::from_iter(is_heard), [false, true, true, false, false]);
}

#[test]
fn a_speed_up_gives_just_so_many_fewer_samples() {
    let (mut demodulator, mut count) = (Demodulator::new(spec(Nfm)), 0);
    demodulator.set_speed_up(1e-3);
    demodulator.skip(48_048, |_| count += 1);
    assert!((48_000..=48_001).contains(&count), "{count}");
}

#[test]
fn output_is_finite_and_the_same_however_the_input_is_cut_and_nothing_is_allocated() {
    let input = [vec![Complex32::ZERO; 500], noise(1, 5000), vec![Complex32::ZERO; 500]].concat();
    for modulation in ALL {
        for bandwidth in [*modulation.bandwidths().start(), *modulation.bandwidths().end()] {
            let spec = DemodulatorSpec { bandwidth, ..spec(modulation) };
            let (whole, mut demodulator) = (demodulate(spec, &input), Demodulator::new(spec));
            let (pieces, mut audio) =
                (Vec::from_iter(random_pieces(&input, 70)), Vec::with_capacity(whole.len()));
            let used = allocation_counter::measure(|| {
                for piece in pieces {
                    demodulator.process(piece, |sample| audio.push(sample));
                }
            });
            assert!(audio == whole && whole.iter().all(|sample| sample.is_finite()), "{spec:?}");
            assert_eq!(used.count_total, 0);
        }
    }
}
