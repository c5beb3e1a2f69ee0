//! Channels on one receiver. Their frequency response is tested in `dsp`.

use std::{thread, time::Duration};

use airspyd::{BootTime, Complex, client::Event};

use crate::prelude::*;

#[test]
fn a_channel_comes_at_any_rate_on_every_family() {
    for (spec, settings, centre, rates) in [
        ("r2", "sample-rate=2.5M frequency=100M", "100.2M", &["8k", "48k", "50k", "250k", "2M"][..]),
        ("mini", "sample-rate=3M frequency=101M", "100.2M", &["24k", "96k", "44101"]),
        ("hf", "frequency=100.1M", "100.2M", &["12k", "48k", "250k"]),
    ] {
        let station = Station::simulating(&[&format!("{spec},serial=A1,tone=100.202M@-20")]);
        station.ctl(&format!("set {settings}")).ok();
        for wanted in rates.iter().map(|text| rate(text)) {
            let mut reading = station.read(channel(centre).device("A1").rate(wanted));
            reading.tone(0.1).is_at(2000.0, 0.1).has_level(if spec == "hf" { -20.0 } else { -26.02 }, 0.1);
            assert_eq!((reading.stream.sample_rate(), reading.frequency), (Some(wanted), hz(centre)));
        }
    }
}

#[test]
fn a_rate_alone_resamples_around_the_centre_and_follows_it() {
    let station = one_r2();
    let mut floats = station.read(whole("A1").rate(rate("1M")));
    floats.tone(0.02).is_at(200e3, 1.0).has_level(-26.02, 0.1);

    let mut halved = station.read(whole("A1").rate(rate("625k")).format(Format::Cs16));
    let to_float = |z: &Complex<i16>| Complex32::new(z.re.into(), z.im.into()) / 32768.0;
    let samples = Vec::from_iter(halved.take(20_000)[1000..].iter().map(to_float));
    Tone::strongest(&samples, 625e3).is_at(200e3, 1.0).has_level(-26.02, 0.1);

    station.ctl("set frequency=100.3M").ok();
    floats.arrive_at(hz("100.3M")).tone(0.02).is_at(-100e3, 1.0);
}

#[test]
fn tune_moves_a_channel_in_its_ring() {
    let station = one_r2();
    let mut reading = station.read(channel("99.5M").device("A1"));
    assert!(reading.tone(0.05).dbfs < -80.0);
    reading.stream.tuner().tune(hz("100.195M")).unwrap();
    reading.arrive_at(hz("100.195M")).tone(0.05).is_at(5000.0, 0.5);
    reading.stream.tuner().tune(hz("100.21M")).unwrap();
    reading.arrive_at(hz("100.21M")).tone(0.05).is_at(-10e3, 0.5);
    assert_eq!(reading.stream.tuner().tune(hz("103M")).unwrap_err().kind(), ErrorKind::NotCovered);
    assert_eq!(
        (reading.causes(), reading.stream.tuner().info().unwrap().frequency),
        (vec![GapCause::Retune], hz("100.21M"))
    );
}

#[test]
fn a_channel_keeps_its_frequency_and_pauses_while_out_of_band() {
    let station = one_r2();
    let mut reading = station.read(channel("100.21M").device("A1"));
    reading.take::<u64>(1);
    station.ctl("set frequency=145M").ok();
    reading.pause(GapCause::OutOfBand);
    station.ctl("set frequency=101M").ok();
    reading.cross(GapCause::OutOfBand).tone(0.05).is_at(-10e3, 0.5);
    station.ctl("set sample-rate=10M").ok();
    reading.cross(GapCause::RateChange).tone(0.05).is_at(-10e3, 0.5);
}

#[test]
fn opening_moving_and_closing_channels_leaves_another_bit_for_bit_the_same() {
    let listen = |disturb: bool| {
        let station = one_r2();
        station.ctl("sim unplug A1").ok();
        let (client, mut reading) = (station.client(), station.read(channel("100.2M").device("A1")));
        station.ctl("sim plug A1").ok();
        let samples = thread::scope(|scope| {
            let listener = scope.spawn(|| reading.take::<u64>(96_000));
            for turn in (0..).take_while(|_| disturb && !listener.is_finished()) {
                let request = channel("100.2M").device("A1").rate(rate(["48k", "24k", "250k"][turn % 3]));
                let request = request.rewind(Duration::from_millis(turn as u64 % 2 * 100));
                let mut other = Reading::new(client.open(&request).unwrap());
                other.take::<u64>(500);
                other.stream.tuner().tune(hz("100.21M")).unwrap();
                other.arrive_at(hz("100.21M"));
            }
            listener.join().unwrap()
        });
        assert_eq!(reading.gaps, []);
        samples
    };
    assert!(listen(true) == listen(false));
}

#[test]
fn rewind_starts_in_the_past_that_keep_running_kept() {
    let station = one_r2();
    let client = station.client();
    let first_sample = |rewind| {
        let before = BootTime::now();
        let mut stream = client.open(&channel("100.2M").rewind(Duration::from_millis(rewind))).unwrap();
        let after = BootTime::now();
        let Some(Event::Samples(block)) = stream.read_timeout(WAIT_LIMIT).unwrap() else {
            panic!("no samples")
        };
        (before.since(block.time()).as_millis(), after.since(block.time()).as_millis(), stream)
    };
    assert!(first_sample(400).0 < 10, "an idle receiver has no past");

    station.ctl("set keep-running=on").ok();
    station.read(whole("A1").format(Format::Cu8)).take::<u16>(1_500_000);
    let (at_least, at_most, stream) = first_sample(400);
    assert!(at_least <= 415 && at_most >= 395, "{at_least} to {at_most} ms");
    let mut reading = Reading::new(stream);
    reading.tone(0.6).is_at(0.0, 0.1).has_level(-26.02, 0.1);
    assert_eq!(reading.gaps, []);
}

#[test]
fn rewind_starts_in_the_past_that_a_cf32_reader_kept() {
    for (model, slowest) in [("r2", "2.5M"), ("mini", "3M"), ("hf", "192k")] {
        let station = Station::simulating(&[&format!("{model},serial=A1")]);
        station.ctl(&format!("set sample-rate={slowest}")).ok();
        let mut reading = station.read(whole("A1"));
        reading.take::<Complex<f32>>(rate(slowest).get() as usize * 6 / 10);
        let request = whole("A1").rate(rate("48k")).rewind(Duration::from_millis(400));
        let mut stream = station.client().open(&request).unwrap();
        let opened = BootTime::now();
        let Some(Event::Samples(block)) = stream.read_timeout(WAIT_LIMIT).unwrap() else {
            panic!("no samples")
        };
        let past = opened.since(block.time());
        assert!(past.as_millis() >= 395, "{model}: {past:?}");
    }
}

#[test]
fn an_impossible_channel_is_refused_with_the_reason() {
    let station = one_r2();
    for (options, code, parts) in [
        ("--channel 7.1M", 1, &["no receiver can cover 7.1 MHz", "1750 MHz"][..]),
        ("A1 --channel 145M", 1, &["covers 99.25 MHz to 100.75 MHz"]),
        ("--channel 100M --bandwidth 60k --rate 48k", 1, &["60 kHz", "48 kHz"]),
        ("A1 --rate 3M", 1, &["2.5 MS/s"]),
        ("--channel 100M --rewind 600ms", 1, &["500ms"]),
        ("--channel 100M --format raw", 1, &["cf32"]),
        ("--channel 100M --rate 0", 2, &["--rate"]),
    ] {
        station.ctl(&format!("rx {options} -o out")).fails(code, parts);
    }
}
