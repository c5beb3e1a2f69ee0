//! Holds the converter and the IQ balancer to Debian's libairspy and libairspyhf on the same samples.

#[path = "../benches/support/airspy_libraries.rs"]
mod airspy_libraries;

use std::{env, f64::consts::TAU, io::Write};

use airspy_libraries::{FloatConverter, IqBalancer};
use airspyd::{
    Complex, Complex32, Filter, SampleRate,
    dsp::{Converter, Packing},
};
use airspyd_dsp::{InstructionSet, IqCorrector};

/// A missing library skips the test, except where the outside fixtures are promised.
fn installed<T>(peer: Result<T, libloading::Error>) -> Option<T> {
    peer.inspect_err(|error| {
        assert!(env::var("CI").as_deref() != Ok("true"), "{error}; install libairspy0 and libairspyhf1");
        // The test harness would swallow `eprintln!`.
        std::io::stderr().write_all(format!("SKIPPED: {error}\n").as_bytes()).unwrap();
    })
    .ok()
}

#[test]
fn classic_equals_libairspy_on_random_codes() {
    let Some(mut peer) = installed(FloatConverter::load()) else { return };
    let mut random = fastrand::Rng::with_seed(1);
    let wire: Vec<u8> = (0..1 << 18).flat_map(|_| random.u16(..4096).to_le_bytes()).collect();
    let mut theirs = vec![Complex32::ZERO; wire.len() / 4];
    FloatConverter::prepare(&wire, &mut theirs);
    peer.process(&mut theirs);

    for isa in InstructionSet::available() {
        let mut ours = vec![Complex32::ZERO; theirs.len()];
        Converter::new(Filter::Classic, Packing::Unpacked).on(isa).process(&wire, &mut ours);
        let differences = ours.iter().zip(&theirs).map(|(ours, theirs)| (ours - theirs).norm());
        let worst = differences.max_by(f32::total_cmp).unwrap();
        println!("on {} the worst difference is {worst:.1e}", isa.name());
        assert!(worst < 1e-5, "{}", isa.name());
    }
}

#[test]
fn an_image_is_80_db_down_within_2_s_and_no_later_than_with_libairspyhf() {
    const RATE: usize = 768_000;
    // Both tone and image make whole turns in this many samples.
    const STRETCH: usize = 7680;
    let phasor = |n: usize| Complex::cis(TAU * (n % STRETCH) as f64 * 50_300.0 / RATE as f64);

    let Some(mut peer) = installed(IqBalancer::load()) else { return };
    let mut random = fastrand::Rng::with_seed(1);
    let skew = Complex::cis(1f64.to_radians());
    let parts = (0..4 * RATE).map(phasor).flat_map(|tone| [(tone * skew).im, tone.re * 1.01]);
    let wire: Vec<u8> = parts
        .flat_map(|part| ((part * 10_000.0).round() as i16 + random.i16(-4..=4)).to_le_bytes())
        .collect();

    let (mut ours, mut theirs) = (vec![Complex32::ZERO; 4 * RATE], vec![Complex32::ZERO; 4 * RATE]);
    IqCorrector::new(SampleRate::new(RATE as u32).unwrap(), 1.0, true).process(&wire, &mut ours);
    IqBalancer::prepare(&wire, &mut theirs);
    peer.process(&mut theirs);

    let image_shows = |stretch: &[Complex32]| {
        let (mut tone, mut image) = (Complex::<f64>::ZERO, Complex::<f64>::ZERO);
        for (n, sample) in stretch.iter().enumerate() {
            let sample = Complex::new(f64::from(sample.re), f64::from(sample.im));
            (tone, image) = (tone + sample * phasor(n).conj(), image + sample * phasor(n));
        }
        image.norm() >= 1e-4 * tone.norm()
    };
    let [ours, theirs] = [ours, theirs].map(|iq| {
        let last = iq.chunks(STRETCH).rposition(image_shows).expect("the image shows at first");
        ((last + 1) * STRETCH) as f64 / RATE as f64
    });
    println!("the image is gone after {ours} s; with libairspyhf it last shows at {theirs} s of 4");
    assert!(ours <= 2.0 && ours <= theirs);
}
