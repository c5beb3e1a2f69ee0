//! Measures what each block does to tones. Prints the worst figures, and saves the curves for `plot.py`.

#[path = "../support/airspy_libraries.rs"]
#[expect(dead_code, reason = "the R2 library is no peer here")]
mod airspy_libraries;

use std::{f64::consts::TAU, fmt::Write, fs, ops::RangeBounds};

use airspy_libraries::IqBalancer;
use airspyd::{
    Complex, Complex32, Filter, Frequency, SampleRate,
    dsp::{Channelizer, Converter, Decimator, Packing},
};
use airspyd_dsp::{Channel, ChannelKind, ChannelOutput, ChannelSpec, IqCorrector, Splitter};

/// Levels in decibels, each at a frequency or a time.
struct Curve {
    name: String,
    points: Vec<(f64, f64)>,
}

impl Curve {
    fn sweep(name: &str, from: f64, to: f64, steps: u32, mut level: impl FnMut(f64) -> f64) -> Self {
        let places = (0..=steps).map(|step| from + (to - from) * f64::from(step) / f64::from(steps));
        Self { name: name.into(), points: places.map(|place| (place, level(place))).collect() }
    }

    /// Prints the lowest and the highest level at these distances from zero.
    fn report(self, distances: impl RangeBounds<f64>, label: &str) -> Self {
        let levels =
            || self.points.iter().filter(|point| distances.contains(&point.0.abs())).map(|point| point.1);
        let (lowest, highest) = (levels().fold(f64::MAX, f64::min), levels().fold(f64::MIN, f64::max));
        println!("  {:<32} {label:<32} {lowest:>9.3} {highest:>9.3}", self.name);
        self
    }
}

fn main() {
    println!("\nMeasured responses\n  {:<65} {:>9} {:>9}", "", "least, dB", "most, dB");
    let mut table = String::new();
    for curve in [converter(), decimator(), channelizer(), channel(), balancer()].into_iter().flatten() {
        curve.points.iter().for_each(|(x, y)| writeln!(table, "{}\t{x}\t{y}", curve.name).unwrap());
    }
    fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/responses.tsv"), table).expect("the curves are saved");
}

/// A tone of magnitude 1. Here every frequency is in turns a sample.
fn tone(frequency: f64) -> impl Iterator<Item = Complex<f64>> {
    let step = Complex::cis(TAU * frequency);
    std::iter::successors(Some(Complex::ONE), move |sample| Some(sample * step))
}

fn floats(frequency: f64, samples: usize) -> Vec<Complex32> {
    tone(frequency).take(samples).map(|sample| Complex32::new(sample.re as f32, sample.im as f32)).collect()
}

/// The level of all that is in the second half of `samples`, by when the filters have settled.
fn level(samples: &[Complex32]) -> f64 {
    let settled = &samples[samples.len() / 2..];
    let power = settled.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / settled.len() as f64;
    10.0 * power.max(1e-20).log10()
}

/// The level at one frequency, through a window that keeps other tones out.
fn level_at(samples: &[Complex32], frequency: f64) -> f64 {
    let length = samples.len() as f64;
    let terms =
        samples.iter().zip(tone(-frequency)).zip(tone(0.5 / length)).map(|((sample, mixer), window)| {
            Complex::new(f64::from(sample.re), f64::from(sample.im)) * mixer * window.im.powi(4)
        });
    20.0 * (terms.sum::<Complex<f64>>().norm() / (0.375 * length)).log10()
}

fn converter() -> Vec<Curve> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut sweep = |filter: Filter, part: &str, side: f64| {
        Curve::sweep(&format!("converter, {filter}, {part}"), 0.002, 0.496, 494, |offset| {
            // The IF is inverted. Dither keeps the harmonics of the 12-bit rounding off the image.
            let codes =
                tone(0.25 - offset / 2.0).map(|x| (2047.5 + 2046.0 * x.re + rng.f64() + rng.f64()) as u16);
            let wire: Vec<u8> = codes.take(1 << 17).flat_map(u16::to_le_bytes).collect();
            let mut iq = vec![Complex32::ZERO; 1 << 16];
            Converter::new(filter, Packing::Unpacked).process(&wire, &mut iq);
            level_at(&iq[1000..], side * offset) - 20.0 * (2046f64 / 4096.0).log10()
        })
    };
    let parts =
        [Filter::Classic, Filter::Sharp].map(|filter| [(filter, "tone", 1.0), (filter, "image", -1.0)]);
    let curves = parts.into_iter().flatten().map(|(filter, part, side)| sweep(filter, part, side));
    curves.map(|curve| curve.report(..0.4505, "to 0.45 of the rate")).collect()
}

fn decimator() -> Vec<Curve> {
    let sweep = |factor: u32| {
        Curve::sweep(
            &format!("decimator, {factor}:1"),
            0.0,
            f64::from(factor) / 2.0,
            250 * factor,
            |frequency| {
                let scaled = |part: f64| (part * 32_000.0).round() as i16;
                let input =
                    tone(frequency / f64::from(factor)).map(|x| Complex::new(scaled(x.re), scaled(x.im)));
                let (input, mut out) =
                    (Vec::from_iter(input.take(512 * factor as usize)), [Complex::ZERO; 512]);
                Decimator::new(factor).unwrap().process(&input, &mut out);
                level(&out.map(|sample| Complex32::new(sample.re.into(), sample.im.into()) / 32_000.0))
            },
        )
    };
    let report = |curve: Curve| curve.report(..=0.4, "to 0.4 of the output rate").report(0.6.., "from 0.6");
    vec![report(sweep(2)), report(sweep(8))]
}

fn channelizer() -> Vec<Curve> {
    let curve = Curve::sweep("channelizer", -2.0, 2.0, 800, |spacings| {
        let (mut channelizer, mut fifth) =
            (Channelizer::builder(48).offset(0.5).build().unwrap(), Vec::new());
        channelizer.process(&floats((5.5 + spacings) / 48.0, 48 * 64), |frame| fifth.push(frame[5]));
        level(&fifth)
    });
    vec![curve.report(..=0.25, "to 0.25 of the spacing").report(0.6.., "from 0.6")]
}

fn channel() -> Vec<Curve> {
    let [input_rate, rate] = [10_000_000, 48_000].map(|rate| SampleRate::new(rate).unwrap());
    let spec =
        ChannelSpec { input_rate, rate, bandwidth: Frequency::from_hz(12_500), kind: ChannelKind::Filtered };
    let (mut splitter, mut channels) = (Splitter::new(input_rate), [Channel::new(spec)]);
    // The bins of the shared FFT are 1220.7 Hz apart.
    let curves =
        [("channel, on a bin", 1_250_000), ("channel, between two bins", 1_250_610)].map(|(name, offset)| {
            channels[0].tune(offset);
            Curve::sweep(name, -100.0, 100.0, 1600, |khz| {
                let input = floats((offset as f64 + 1e3 * khz) / 1e7, 65_536);
                splitter.process(0, &input, &mut channels, |channel| Some(channel));
                let ChannelOutput::Float(samples) = channels[0].output() else {
                    unreachable!("it is filtered")
                };
                level(samples)
            })
        });
    curves.map(|curve| curve.report(..=6.25, "to 6.25 kHz").report(9.375.., "from 9.375 kHz")).into()
}

/// The image of a tone at -10 dBFS, with 1% of gain error and 1 degree of phase error, as time passes.
fn balancer() -> Vec<Curve> {
    const RATE: usize = 768_000;
    const FREQUENCY: f64 = 50_300.0 / RATE as f64;
    let (mut rng, skew) = (fastrand::Rng::with_seed(1), Complex::cis(1f64.to_radians()));
    let parts = tone(FREQUENCY).take(4 * RATE).flat_map(|tone| [(tone * skew).im, tone.re * 1.01]);
    let wire: Vec<u8> =
        parts.flat_map(|part| ((part * 10_000.0).round() as i16 + rng.i16(-4..=4)).to_le_bytes()).collect();

    let (mut ours, mut theirs) = (vec![Complex32::ZERO; 4 * RATE], vec![Complex32::ZERO; 4 * RATE]);
    IqCorrector::new(SampleRate::new(RATE as u32).unwrap(), 1.0, true).process(&wire, &mut ours);
    IqBalancer::prepare(&wire, &mut theirs);
    IqBalancer::load().expect("libairspyhf1 is installed").process(&mut theirs);

    let curves = [("balancer, airspyd", ours), ("balancer, libairspyhf", theirs)].map(|(name, iq)| {
        Curve::sweep(name, 0.0, 3.96, 198, |seconds| {
            let stretch = &iq[(seconds * RATE as f64) as usize..][..RATE / 50];
            level_at(stretch, -FREQUENCY) - level_at(stretch, FREQUENCY)
        })
    });
    curves.map(|curve| curve.report(1.0.., "image, from 1 s")).into()
}
