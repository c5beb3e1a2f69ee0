//! The converter, the decimator and the HF+ chain beside their peers. `benches/run` installs those.

#[path = "../support/airspy_libraries.rs"]
mod airspy_libraries;
#[path = "../support/mod.rs"]
mod support;

use std::{
    env,
    f64::consts::PI,
    hint::black_box,
    io::{BufRead, BufReader, Write},
    iter::repeat_with,
    process::{Command, Stdio},
    time::Duration,
};

use airspy_libraries::{FloatConverter, IqBalancer};
use airspyd::{
    Complex, Complex32, Filter, SampleRate,
    dsp::{Converter, Decimator, Packing},
};
use airspyd_dsp::IqCorrector;
use fastrand::Rng;
use support::{codes, cpu_time, heading, instruction_sets, race, row};

/// The IQ samples in one of libairspy's unpacked transfers.
const TRANSFER: usize = 65_536;
/// Transfers in one round.
const CALLS: usize = 12;

fn main() {
    converter();
    decimator();
    hf_chain();
}

fn repeated(mut work: impl FnMut()) -> Duration {
    cpu_time(|| (0..CALLS).for_each(|_| work()))
}

fn converter() {
    let (unpacked, packed) = (codes(Packing::Unpacked, TRANSFER), codes(Packing::Packed, TRANSFER));
    let clipping: Vec<u8> = unpacked.iter().map(|byte| if *byte < 2 { 0 } else { *byte }).collect();

    let mut peer = FloatConverter::load().expect("libairspy0 is installed");
    let mut floats = vec![Complex32::ZERO; TRANSFER];
    let mut peer = || {
        let call = |_| {
            FloatConverter::prepare(&unpacked, &mut floats);
            cpu_time(|| peer.process(&mut floats))
        };
        (0..CALLS).map(call).sum()
    };

    for (isa, target) in instruction_sets() {
        heading(&format!(
            "Converter, {}, per IQ sample; peer: libairspy's iqconverter_float_process",
            isa.name()
        ));
        for (filter, speed_up) in [(Filter::Classic, 8.0), (Filter::Sharp, 5.0)] {
            let ours = |packing, wire| {
                let mut converter = Converter::new(filter, packing).on(isa);
                let mut out = vec![Complex32::ZERO; TRANSFER];
                move || repeated(|| assert_eq!(converter.process(wire, black_box(&mut out)), TRANSFER))
            };
            let [peer, plain, packed, clipping] = race(
                CALLS * TRANSFER,
                [
                    &mut peer,
                    &mut ours(Packing::Unpacked, &unpacked),
                    &mut ours(Packing::Packed, &packed),
                    &mut ours(Packing::Unpacked, &clipping),
                ],
            );
            row(filter.name(), plain, peer, target(speed_up));
            row(&format!("{filter}, clipping all the time"), clipping, peer, None);
            row(&format!("{filter}, packed (peer: ours, unpacked)"), packed, plain, target(0.85));
        }
    }
}

fn decimator() {
    // A Hann-windowed sinc. Only its length matters here.
    let branch: Vec<f64> = (0..18)
        .map(|tap| PI * (f64::from(tap) - 8.5))
        .map(|x| x.sin() / x * (x / 19.0).cos().powi(2))
        .collect();
    let mut rng = Rng::with_seed(1);
    let input: Vec<_> = repeat_with(|| Complex::new(rng.i16(..), rng.i16(..))).take(TRANSFER).collect();

    let mut doppler = Command::new(env::var_os("AIRSPYD_BENCH_PYTHON").unwrap_or("python3".into()))
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/kernels/time_doppler.py"))
        .args([TRANSFER, CALLS].map(|number| number.to_string()))
        .args(branch.iter().map(f64::to_string))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("Python starts");
    let mut answers = BufReader::new(doppler.stdout.take().unwrap()).lines();
    let mut peer = || {
        let answer = writeln!(doppler.stdin.as_ref().unwrap()).ok().and_then(|()| answers.next());
        Duration::from_nanos(answer.expect("doppler-dsp runs; use benches/run").unwrap().parse().unwrap())
    };

    for (isa, target) in instruction_sets() {
        heading(&format!(
            "Decimator, {}, per input sample; peer: doppler-dsp's HalfbandDecimatorQ15",
            isa.name()
        ));
        let mut decimator = Decimator::with_taps(2, &branch).unwrap().on(isa);
        let mut out = vec![Complex::ZERO; TRANSFER / 2];
        let mut ours =
            || repeated(|| assert_eq!(decimator.process(&input, black_box(&mut out)), TRANSFER / 2));
        let [peer, ours] = race(CALLS * TRANSFER, [&mut peer, &mut ours]);
        row("2:1, 18-tap branch", ours, peer, target(6.0));
    }
    doppler.wait().unwrap();
}

fn hf_chain() {
    const RATE: SampleRate = SampleRate::new(768_000).unwrap();
    // A tone in noise, with 1% of gain error, so that both balancers have work to do.
    let mut rng = Rng::with_seed(1);
    let wire: Vec<u8> = (0..CALLS * TRANSFER)
        .map(|n| Complex::from_polar(8000.0, n as f64 * PI / 6.0))
        .flat_map(|tone| [tone.im, tone.re * 1.01])
        .flat_map(|part| (part as i16 + rng.i16(-20..=20)).to_le_bytes())
        .collect();
    let transfers = || wire.chunks(4 * IqBalancer::TRANSFER);

    let mut peer = IqBalancer::load().expect("libairspyhf1 is installed");
    let mut floats = vec![Complex32::ZERO; IqBalancer::TRANSFER];
    let mut peer = || {
        cpu_time(|| {
            for transfer in transfers() {
                IqBalancer::prepare(transfer, &mut floats);
                peer.process(&mut floats);
            }
        })
    };

    for (isa, target) in instruction_sets() {
        heading(&format!(
            "HF+ at 768 kS/s, {}, per sample; peer: scaling and libairspyhf's iq_balancer_process",
            isa.name()
        ));
        let ours = |searching: bool| {
            let mut corrector = IqCorrector::new(RATE, 1.0, true).on(isa);
            corrector.tune(-5000.0, true);
            let mut out = vec![Complex32::ZERO; IqBalancer::TRANSFER];
            move || {
                cpu_time(|| {
                    for (index, transfer) in transfers().enumerate() {
                        if searching && index % 96 == 0 {
                            corrector.tune(-5000.0, true);
                        }
                        assert_eq!(corrector.process(transfer, black_box(&mut out)), IqBalancer::TRANSFER);
                    }
                })
            }
        };
        let [peer, settled, searching] =
            race(CALLS * TRANSFER, [&mut peer, &mut ours(false), &mut ours(true)]);
        row("whole chain, balancer settled", settled, peer, target(2.0));
        row("whole chain, balancer kept searching", searching, peer, target(2.0));
    }
}
