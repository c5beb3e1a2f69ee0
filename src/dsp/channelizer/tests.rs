use super::*;
use crate::{
    oscillator::turned,
    testing::{decibels, noise, random_pieces, widened},
};

fn frames<'a>(
    mut channelizer: Channelizer,
    pieces: impl IntoIterator<Item = &'a [Complex32]>,
) -> Vec<Vec<Complex32>> {
    let mut frames = Vec::new();
    for piece in pieces {
        channelizer.process(piece, |frame| frames.push(frame.to_vec()));
    }
    frames
}

/// Mix, filter and decimate.
fn textbook(input: &[Complex32], frequency: f64, taps: &[f64], hop: usize) -> Vec<Complex64> {
    let mixed: Vec<_> =
        input.iter().zip(0..).map(|(&x, n)| widened(x) * turned(-frequency * f64::from(n))).collect();
    let filtered = |end: usize| mixed[..end].iter().rev().zip(&taps[1..]).map(|(x, tap)| x * tap).sum();
    (hop..=input.len()).step_by(hop).map(filtered).collect()
}

#[test]
fn every_case_equals_mix_filter_and_decimate_however_the_input_is_split() {
    for channels in [2, 3, 6, 7, 18, 48, 64, 400] {
        let input = noise(channels as u64, (40 * channels).max(5000));
        let oversampling = [false, true].into_iter().filter(|&twice| !twice || channels % 2 == 0);
        for (oversampled, offset) in
            oversampling.flat_map(|o| [0.0, 1.0, 0.5, -1.5, 0.3, -1.87].map(|r| (o, r)))
        {
            let builder = Channelizer::builder(channels).oversampled(oversampled).offset(offset);
            let outputs = InstructionSet::available().into_iter().map(|isa| {
                let built = || builder.build().unwrap().on(isa);
                let whole = frames(built(), [&input[..]]);
                assert!(whole == frames(built(), random_pieces(&input, 3 * channels)), "{builder:?}");
                whole
            });
            let outputs: Vec<_> = outputs.collect();
            let (taps, hop) = (builder.prototype(), builder.build().unwrap().decimation());
            for channel in (0..channels).rev().step_by(if channels > 48 { 7 } else { 1 }) {
                let expected = textbook(&input, (channel as f64 + offset) / channels as f64, &taps, hop);
                for output in &outputs {
                    assert_eq!(output.len(), expected.len());
                    for (frame, expected) in output.iter().zip(&expected) {
                        assert!(
                            (widened(frame[channel]) - expected).norm() < 1e-6,
                            "{channel} of {builder:?}"
                        );
                    }
                }
            }
        }
    }
}

#[test]
fn a_channel_is_6_db_down_at_half_its_bandwidth() {
    let default = Channelizer::builder(10);
    for (builder, edge) in
        [(default, 0.4), (default.bandwidth(0.2), 0.1), (default.oversampled(true).bandwidth(1.4), 0.7)]
    {
        let gain = |bins: f64| {
            let tone = (0..2000).map(|n| turned((3.0 + bins) / 10.0 * f64::from(n)));
            let tone: Vec<_> = tone.map(|x| Complex32::new(x.re as f32, x.im as f32)).collect();
            decibels(frames(builder.build().unwrap(), [&tone[..]]).last().unwrap()[3].norm().into())
        };
        assert!(gain(0.0).abs() < 0.01 && gain(edge / 2.0).abs() < 0.01, "{builder:?}");
        assert!((gain(edge) + 6.02).abs() < 0.05, "{builder:?}");
        assert!((0..100).all(|step| gain(1.45 * edge + 0.013 * f64::from(step)) < -80.0), "{builder:?}");
    }
}

#[test]
fn an_impulse_peaks_where_the_delay_says() {
    let builder = Channelizer::builder(6).oversampled(true);
    let (channelizer, mut input) = (builder.build().unwrap(), vec![Complex32::ZERO; 300]);
    input[30] = Complex32::ONE;
    let frames = frames(builder.build().unwrap(), [&input[..]]);
    let peak = (0..frames.len()).max_by(|&a, &b| frames[a][0].re.total_cmp(&frames[b][0].re)).unwrap();
    assert_eq!((peak + 1) * channelizer.decimation() - channelizer.delay(), 30);
}

#[test]
fn impossible_banks_are_refused_with_a_remedy() {
    let of = Channelizer::builder;
    for (builder, remedy) in [
        (of(0), "2 to 16384"),
        (of(1), "2 to 16384"),
        (of(usize::MAX), "2 to 16384"),
        (of(7).oversampled(true), "an even one"),
        (of(8).offset(f64::NAN), "-8 to 8"),
        (of(8).offset(-8.5), "-8 to 8"),
        (of(8).bandwidth(f64::NAN), "0.05 to 1 "),
        (of(8).bandwidth(1.1), "0.05 to 1 "),
        (of(8).oversampled(true).bandwidth(0.0), "0.05 to 2 "),
    ] {
        let refusal = builder.build().err().expect("a refusal").to_string();
        assert!(refusal.contains(remedy), "{refusal}");
    }
}
