//! Full-rate streams from a simulated R2 or Mini, and their readers.

use std::{fs, process::Stdio};

use airspyd::{
    Bus, Complex,
    client::{Client, Event, Options},
};

use crate::prelude::*;

#[test]
fn each_model_streams_at_each_published_rate_with_a_tone_above_the_centre_above_it() {
    for (model, rates) in [("r2", [10_000_000, 2_500_000]), ("mini", [6_000_000, 3_000_000])] {
        let station = Station::simulating(&[&format!("{model},serial=A1,tone=100.4M@-20,noise=off")]);
        assert_eq!(station.status("A1")["sample-rates"], serde_json::json!(rates));
        for rate in rates {
            station.ctl(&format!("set sample-rate={rate}")).ok();
            let mut reading = station.read(whole("A1"));
            reading.tone(0.01).is_at(400e3, 1.0).has_level(-26.02, 0.1);
            assert_eq!(reading.stream.sample_rate().unwrap().get(), rate);
            // Sample clock against wall clock. A wrong rate would be out by a fifth at least.
            let client = station.client();
            reading.skip_until(|_| {
                let measured = client.statistics(A1).unwrap().measured_rate;
                measured.is_some_and(|measured| (measured / f64::from(rate) - 1.0).abs() < 0.01)
            });
        }
    }
}

#[test]
fn old_firmware_streams_without_packing_or_a_rate_list() {
    let station = Station::prepare(&["r2,serial=A1,firmware=old,tone=99.7M"]).configured(&slow(&["A1"]));
    let station = station.started();
    station.read(whole("A1")).tone(0.02).is_at(-300e3, 1.0).has_level(-26.02, 0.1);
    station.ctl("set packing=on").fails(1, &["has no packing"]);
}

#[test]
fn filters_packing_and_ppm_leave_the_tone_where_it_belongs() {
    let station = Station::prepare(&["r2,serial=A1,tone=100.2M,ppm=10"]).configured(&slow(&["A1"])).started();
    let mut reading = station.read(whole("A1"));
    reading.tone(0.02).is_at(199e3, 1.0);
    for settings in ["ppm=10 packing=off", "filter=classic", "packing=on"] {
        station.ctl(&format!("set {settings}")).ok();
        reading.cross(GapCause::Restart).tone(0.02).is_at(200e3, 1.0).has_level(-26.02, 0.1);
    }
}

#[test]
fn the_integer_formats_are_the_floats_scaled_and_raw_is_the_adc() {
    let station = one_r2();
    station.ctl("sim unplug A1").ok();
    let open = |format, gain_db| station.read(whole("A1").format(format).gain_db(gain_db));
    let [mut floats, mut shorts, mut bytes, mut codes] =
        [(Format::Cf32, 0.0), (Format::Cs16, 0.0), (Format::Cu8, 20.0), (Format::Raw, 0.0)]
            .map(|(format, gain_db)| open(format, gain_db));
    station.ctl("sim plug A1").ok();
    let (floats, shorts, bytes) =
        (floats.take::<f32>(40_000), shorts.take::<i16>(40_000), bytes.take::<u8>(40_000));
    let codes = codes.take::<u16>(40_000);
    for ((float, short), byte) in floats.iter().zip(shorts).zip(bytes) {
        assert!((float * 32768.0 - f32::from(short)).abs() <= 0.501);
        assert!((float * 1275.0 + 127.5 - f32::from(byte)).abs() <= 0.501);
    }

    fs::write(station.path("codes"), bytemuck::cast_slice(&codes)).unwrap();
    station.ctl("dsp convert codes converted.cf32").ok();
    let converted = fs::read(station.path("converted.cf32")).unwrap();
    assert_eq!(bytemuck::pod_collect_to_vec::<u8, f32>(&converted), floats);
}

#[test]
fn after_a_replug_the_first_samples_equal_those_of_a_first_start() {
    let station = one_r2();
    station.ctl("set frequency=100.1M linearity-gain=15").ok();
    let mut reading = station.read(whole("A1"));
    let first: Vec<u64> = reading.take(50_000);
    station.ctl("sim unplug A1").ok();
    reading.pause(GapCause::Unplug);
    assert_eq!(station.status("A1")["state"], "absent");
    station.ctl("sim plug A1").ok();
    assert!(reading.cross(GapCause::Unplug).take::<u64>(50_000) == first);

    assert_eq!((reading.epoch, reading.causes()), (2, vec![GapCause::Unplug]));
    let statistics = station.client().statistics(A1).unwrap();
    assert_eq!((statistics.replugs, statistics.gaps[&GapCause::Unplug]), (1, 1));
}

#[test]
fn a_retune_is_no_gap_and_a_rate_change_keeps_the_ring() {
    let station = Station::simulating(&["mini,serial=A1,tone=100.2M"]);
    station.ctl("set sample-rate=3M").ok();
    let mut reading = station.read(whole("A1"));
    reading.tone(0.01).is_at(200e3, 1.0);
    station.ctl("set frequency=100.5M").ok();
    reading.arrive_at(hz("100.5M")).tone(0.01).is_at(-300e3, 1.0);
    assert_eq!((reading.epoch, reading.causes()), (1, vec![]));
    station.ctl("set sample-rate=6M").ok();
    reading.cross(GapCause::RateChange).tone(0.01).is_at(-300e3, 1.0);
    assert_eq!((reading.epoch, reading.stream.sample_rate()), (2, Some(rate("6M"))));
}

#[test]
fn slow_stopped_and_killed_readers_cost_another_nothing_and_do_not_hold_up_shutdown() {
    let mut station = one_r2();
    let bystander = BackgroundReader::start(station.read(whole("A1")));
    let mut slow = station.read(whole("A1"));
    slow.take::<u64>(1);
    let reader = || {
        let mut reader = Process::spawn(station.ctl("rx -o -").stdout(Stdio::piped()));
        std::io::Read::read_exact(reader.0.stdout.as_mut().unwrap(), &mut [0]).unwrap();
        reader
    };
    let (_blocked_on_its_pipe, stopped, killed) = (reader(), reader(), reader());
    stopped.signal(Signal::STOP);
    killed.signal(Signal::KILL);

    // The ring is sized for 10 MS/s, but has only so many slots.
    bystander.await_samples(5_000_000);
    let lapped = slow.cross(GapCause::SlowReader).gaps[0];
    assert!(lapped.exact && lapped.samples > 0, "{lapped:?}");
    slow.take::<u64>(1);
    assert_eq!(station.client().streams().unwrap().len(), 4);
    assert_eq!(bystander.finish().gaps, []);
    assert!(station.stop(Signal::TERM).success());
}

#[test]
fn a_receiver_lingers_after_its_last_reader_and_then_rests() {
    let station = one_r2();
    assert_eq!(station.status("A1")["state"], "idle");
    station.read(whole("A1")).take::<u64>(1);
    let mut next = station.read(whole("A1"));
    next.take::<u64>(1);
    assert_eq!(next.epoch, 1);
    drop(next);
    station.await_state("A1", "idle");
}

#[test]
fn statistics_show_the_level_and_clipping() {
    let station = Station::prepare(&["r2,serial=A1,tone=100.2M@-3"]).configured(&slow(&["A1"])).started();
    let (client, mut reading) = (station.client(), station.read(whole("A1")));
    let statistics = || client.statistics(A1).unwrap();
    reading.skip_until(|_| statistics().level_dbfs.is_some_and(|level| (level + 9.02).abs() < 0.2));
    assert_eq!(statistics().clipped_samples, 0);
    station.ctl("set linearity-gain=21").ok();
    reading.skip_until(|_| statistics().clipping > 0.1);
}

#[test]
fn time_stamps_are_the_clocks_and_follow_the_index() {
    let station = one_r2();
    let before = (airspyd::BootTime::now(), std::time::SystemTime::now());
    let mut stream = station.read(whole("A1")).stream;
    let Event::Samples(block) = stream.read().unwrap() else { panic!("no samples") };
    assert!((before.0..airspyd::BootTime::now()).contains(&block.time()));
    assert!((before.1..std::time::SystemTime::now()).contains(&block.utc()));
}

#[tokio::test]
async fn a_tokio_reader_lives_through_a_replug() {
    let station = one_r2();
    let client = Client::connect_with(Options::new(Bus::Address(station.address()))).await.unwrap();
    let mut stream = client.open(&StreamRequest::new().format(Format::Cs16)).await.unwrap();
    let story = async {
        let Event::Samples(block) = stream.read().await.unwrap() else { panic!("no samples") };
        assert!(block.cs16().unwrap().iter().any(|sample| *sample != Complex::ZERO));
        station.ctl("sim unplug A1").ok();
        while !matches!(stream.read().await.unwrap(), Event::Paused(GapCause::Unplug)) {}
        station.ctl("sim plug A1").ok();
        assert!(matches!(stream.read().await.unwrap(), Event::Gap(gap) if gap.cause == GapCause::Unplug));
        assert!(matches!(stream.read().await.unwrap(), Event::Samples(block) if block.epoch() == 2));
    };
    tokio::time::timeout(WAIT_LIMIT, story).await.unwrap();
}

#[test]
fn the_power_example_prints_the_level() {
    let station = one_r2();
    let (_example, mut lines) = Process::talking(&mut station.command(example("power")));
    lines.expect("100 MHz: -26.0 dBFS");
}

#[test]
fn the_tour_shows_both_readers_carrying_on() {
    let mut tour = std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/tour.sh"));
    tour.arg(std::path::Path::new(env!("CARGO_BIN_EXE_airspyd")).parent().unwrap());
    let (code, _, remarks) = tour.run();
    assert_eq!((code, remarks.matches("gap: unplug").count()), (0, 2), "{remarks}");
}

#[test]
fn whole_band_streams_beyond_the_shared_rings_have_the_same_samples() {
    let station = one_r2();
    station.ctl("sim unplug A1").ok();
    let open = |gain_db| station.read(whole("A1").format(Format::Cs16).gain_db(gain_db));
    let (shared, other) = (open(6.0), open(7.0));
    let copied = open(8.0);
    // With room again, the same gain gets a shared ring.
    drop((shared, other));
    eventually("two are closed", || station.client().streams().unwrap().len() == 1);
    let shared = open(8.0);
    station.ctl("sim plug A1").ok();
    let [copied, shared] = [copied, shared].map(|mut reading| reading.take::<[i16; 2]>(200_000));
    assert!(copied == shared);
}
