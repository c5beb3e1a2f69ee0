//! What real receivers do that a plain reading of their protocol does not show. Each quirk is tried
//! on our simulator behind real libusb, and on the rig that was written apart from it.

use std::{fs, process::Stdio};

use serde_json::{Value as Json, json};

use crate::prelude::*;

/// Runs `test` with a daemon and one receiver, A1, first on our rig and then on the other.
///
/// `options` are separated by commas as in a SPEC. Each tone is at -20 dBFS.
fn on_both_rigs(model: &str, options: &str, tones_hz: &[u64], test: impl Fn(&mut Station)) {
    let tones = String::from_iter(tones_hz.iter().map(|hz| format!(",tone={hz}@-20")));
    let rig = Rig::start(&[&format!("{model},serial=A1,{options}{tones}")]);
    let mut station = Station::on_rig(rig.env());
    station.await_state("A1", "idle");
    test(&mut station);
    let state = rig.state(0);
    assert_eq!([&state["port_resets"], &state["refused"], &state["forbidden"]], [0, 0, 0], "{state}");
    drop((station, rig));

    let Some(rig) = ForeignRig::start() else { return };
    let mut station = Station::on_rig(rig.env());
    let log = station.path("rig.log");
    let options = options.split(',').filter(|option| !option.is_empty()).map(|option| format!(" --{option}"));
    let arguments = String::from_iter(options.chain(tones_hz.iter().map(|hz| format!(" --tone {hz}:-20"))));
    rig.tell(&format!("plug 0 {model} --serial A1{arguments} --log '{}'", log.display()));
    station.await_state("A1", "idle");
    test(&mut station);
    station.stop(Signal::TERM);
    let log = fs::read_to_string(log).unwrap();
    assert!(!log.contains("bus_reset") && !log.contains("suspect"), "{log}");
}

#[test]
fn a_held_block_never_misaligns_a_packed_stream() {
    on_both_rigs("mini", "quirk=held-block", &[100_300_000], |station| {
        station.ctl("set sample-rate=3M").ok();
        let mut reading = station.read(whole("A1"));
        reading.take::<u64>(1);
        for packing in ["off", "on", "off", "on", "off", "on"] {
            station.ctl(&format!("set packing={packing}")).ok();
            reading.cross(GapCause::Restart).tone(0.01).is_at(300e3, 1.0).has_level(-26.02, 0.1);
        }
        // Not even for the moment that it takes to notice.
        assert!(!station.log.so_far().concat().contains("misaligned"));
    });
}

#[test]
fn a_block_that_a_killed_daemon_left_in_the_receiver_is_not_read_by_the_next() {
    let rig = Rig::start(&["mini,serial=A1,quirk=held-block,tone=100.3M"]);
    let configuration =
        |packing| format!("[device.a]\nserial = \"A1\"\nsample-rate = \"3M\"\npacking = {packing}");
    let mut station = Station::prepare(&[]).rigged(rig.env()).configured(&configuration(false)).started();
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.stop(Signal::KILL);
    station.write_config(configuration(true));
    station.start();
    reading.cross(GapCause::Restart).tone(0.01).is_at(300e3, 1.0).has_level(-26.02, 0.1);
    assert!(!station.log.so_far().concat().contains("misaligned"));
}

#[test]
fn a_low_frequency_holds_when_a_higher_rate_makes_it_tunable() {
    on_both_rigs("r2", "quirk=stale-if", &[25_300_000, 100_700_000], |station| {
        station.ctl("set sample-rate=2.5M").ok();
        let mut reading = station.read(whole("A1"));
        reading.tone(0.01).is_at(700e3, 1.0);
        station.ctl("set sample-rate=10M frequency=25M").ok();
        reading.cross(GapCause::RateChange).tone(0.005).is_at(300e3, 2.0).has_level(-26.02, 0.1);
        assert_eq!(reading.frequency, hz("25M"));
    });
}

#[test]
fn an_hf_plus_that_pauses_after_each_write_to_its_agc_is_never_restarted() {
    on_both_rigs("hf", "agc-pause=0.9", &[10_100_000], |station| {
        let mut reading = station.read(whole("A1"));
        reading.tone(0.05).is_at(100e3, 0.5);
        station.ctl("set agc=off").ok();
        // A whole second cannot have been under way when the pause began.
        let before = reading.delivered;
        reading.skip_until(|reading| reading.delivered > before + 768_000).tone(0.05).is_at(100e3, 0.5);
        let device = station.status("A1");
        assert_eq!((&device["state"], &device["epoch"]), (&json!("streaming"), &json!(1)));
    });
}

#[test]
fn a_short_pause_after_switching_the_agc_is_one_gap_of_about_its_length() {
    on_both_rigs("hf", "agc-pause=0.25", &[10_100_000], |station| {
        let mut reading = station.read(whole("A1"));
        reading.skip_until(|reading| reading.delivered > 768_000);
        let earlier = reading.gaps.len();
        station.ctl("set agc=off").ok();
        let before = reading.cross(GapCause::Stall).delivered;
        reading.skip_until(|reading| reading.delivered > before + 384_000);
        let stalls = reading.gaps[earlier..].iter().filter(|gap| gap.cause == GapCause::Stall);
        let seconds = Vec::from_iter(stalls.map(|gap| gap.samples as f64 / 768e3));
        assert!(matches!(seconds[..], [only] if (0.2..0.4).contains(&only)), "{seconds:?}");
        assert_eq!(reading.epoch, 1);
    });
}

#[test]
fn the_agc_of_a_running_hf_plus_is_written_only_when_it_changes() {
    let rig = Rig::start(&["hf,serial=A1"]);
    let station = Station::on_rig(rig.env());
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    let writes = || rig.state(0)["agc_writes"].as_u64().unwrap();
    let before = writes();
    for change in ["frequency=7M", "preamp=on", "agc-threshold=high", "agc=on", "sample-rate=192k", "ppm=1"] {
        station.ctl(&format!("set {change}")).ok();
    }
    assert_eq!(writes(), before);
    station.ctl("set agc=off").ok();
    assert_eq!(writes(), before + 1);
}

#[test]
fn an_hf_plus_that_stalls_just_after_a_gain_change_is_still_recovered() {
    let rig = Rig::start(&["hf,serial=A1,tone=10.1M"]);
    let station = Station::on_rig(rig.env());
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.ctl("set preamp=on").ok();
    rig.fault(0, "stall");
    reading.until(|reading| reading.epoch > 1).tone(0.05).is_at(100e3, 0.5).has_level(-14.0, 0.1);
}

#[test]
fn an_hf_plus_without_agc_streams_says_so_and_keeps_its_other_controls() {
    on_both_rigs("hf", "quirk=no-agc", &[10_100_000], |station| {
        let mut reading = station.read(whole("A1"));
        reading.tone(0.05).is_at(100e3, 0.5).has_level(-20.0, 0.1);
        station.ctl("set attenuation=6 agc-threshold=high").ok();
        station.ctl("set agc=on").fails(1, &["has no agc"]);
        let device = station.status("A1");
        assert_eq!(device["state"], "streaming");
        assert_eq!(device["state-reason"], "its firmware has no agc or preamp");
    });
}

#[test]
fn an_hf_plus_that_answers_with_no_bytes_streams_and_says_what_it_does_not_report() {
    on_both_rigs("hf", "quirk=empty-replies", &[10_100_000], |station| {
        station.read(whole("A1")).tone(0.05).is_at(100e3, 0.5).has_level(-20.0, 0.1);
        let reason = station.status("A1")["state-reason"].take();
        assert_eq!(reason, "its firmware does not report its attenuation steps or bias-tee");
    });
}

#[test]
fn an_hf_plus_that_lets_optional_requests_time_out_streams_too() {
    let station = Station::simulating(&["hf,serial=A1,quirk=no-replies,tone=10.1M"]);
    station.read(whole("A1")).tone(0.05).is_at(100e3, 0.5).has_level(-20.0, 0.1);
    assert!(station.status("A1")["state-reason"].as_str().unwrap().contains("does not report"));
}

#[test]
fn firmware_that_names_no_release_is_asked_which_rates_it_takes() {
    let station = Station::simulating(&["r2,serial=A1,firmware=home-built,tone=100.3M"]);
    assert_eq!(station.status("A1")["unlisted-sample-rates"], json!([12_000_000, 4_096_000]));
    station.ctl("set sample-rate=2.5M").ok();
    station.read(whole("A1")).tone(0.01).is_at(300e3, 1.0);
}

#[test]
fn old_firmware_streams_though_it_answers_with_no_bytes_and_refuses_to_clear_a_halt() {
    for (spec, rate, dbfs) in [
        ("r2,firmware=old,tone=100.1M", "2.5M", -26.02),
        ("mini,firmware=rc5,tone=100.1M", "3M", -26.02),
        ("hf,firmware=old,tone=10.1M", "768k", -20.0),
    ] {
        let rig = Rig::start(&[&format!("{spec},serial=A1,quirk=empty-replies,quirk=no-clear-halt")]);
        let station = Station::on_rig(rig.env());
        station.await_state("A1", "idle");
        station.ctl(&format!("set sample-rate={rate}")).ok();
        station.read(whole("A1")).tone(0.02).is_at(100e3, 1.0).has_level(dbfs, 0.1);
        assert_eq!(station.status("A1")["unlisted-sample-rates"], json!([]));
    }
}

#[test]
fn the_rates_that_firmware_takes_by_value_work_and_stay_out_of_its_own_list() {
    let r2 = (json!([10_000_000, 2_500_000]), json!([12_000_000, 6_000_000, 4_096_000]), "3M");
    let mini = (json!([6_000_000, 3_000_000]), json!([10_000_000, 4_096_000]), "12M");
    for (model, (listed, unlisted, impossible)) in [("r2", r2), ("mini", mini)] {
        on_both_rigs(model, "", &[100_300_000], |station| {
            let device = station.status("A1");
            assert_eq!((&device["sample-rates"], &device["unlisted-sample-rates"]), (&listed, &unlisted));
            for rate in unlisted.as_array().unwrap() {
                station.ctl(&format!("set sample-rate={rate}")).ok();
                let mut reading = station.read(whole("A1"));
                reading.tone(0.005).is_at(300e3, 2.0).has_level(-26.02, 0.1);
                assert_eq!(&json!(reading.stream.sample_rate()), rate);
            }
            station.ctl(&format!("set sample-rate={impossible}")).fails(1, &["it also takes", "4.096 MS/s"]);
        });
    }
}

#[test]
fn whatever_the_firmware_can_tune_is_taken_and_that_is_judged_after_ppm() {
    let station = Station::simulating(&["r2,serial=A1,tone=24.3M,tone=26.7M@-30,tone=1760.3M"]);
    for (settings, offset) in [
        ("frequency=23999976", 300_024.0),
        ("frequency=1760M sample-rate=2.5M", 300e3),
        ("frequency=26.41M", 290e3),
        // The firmware is asked for 26.410164 MHz.
        ("frequency=26409900 ppm=-10", 289_836.0),
    ] {
        station.ctl(&format!("set {settings}")).ok();
        let mut reading = station.read(whole("A1"));
        reading.skip_until(|reading| reading.delivered > 250_000).tone(0.005).is_at(offset, 2.0);
    }
    // The firmware would stay where it is, and say nothing.
    station.ctl("set frequency=26.41M ppm=10").fails(1, &["out of range", "26.410265 MHz"]);
    station.ctl("set ppm=0").fails(1, &["out of range"]);
    station.ctl("set frequency=1949M").fails(1, &["out of range"]);
}

#[test]
fn a_packed_stream_that_slips_is_restarted_with_a_gap_and_no_reader_gets_its_noise() {
    let rig = Rig::start(&["r2,serial=A1,tone=100.3M@-40"]);
    let mut station = Station::prepare(&[]).rigged(rig.env()).configured(&slow(&["A1"])).started();
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    for epoch in [2, 3] {
        rig.fault(0, "lost-packet");
        let deadline = Deadline::new();
        while reading.epoch < epoch {
            deadline.check("the stream is restarted");
            assert!(reading.take::<Complex32>(4096).iter().all(|sample| sample.norm() < 0.02));
        }
        reading.tone(0.01).is_at(300e3, 1.0).has_level(-46.02, 0.1);
    }
    assert_eq!(reading.causes(), [GapCause::Stall; 2]);
    station.log.expect("its packed samples were misaligned");
}

#[test]
fn loud_noise_a_clipped_adc_and_silence_are_not_taken_for_a_slip() {
    let specs = ["r2,serial=A1,noise=-3", "r2,serial=A2,tone=100.3M@20", "r2,serial=A3,noise=off"];
    let mut station = Station::prepare(&specs).configured(&slow(&["A1", "A2", "A3"])).started();
    for serial in ["A1", "A2", "A3"] {
        station.read(whole(serial)).skip_until(|reading| reading.delivered > 1_000_000);
    }
    assert!(!station.log.so_far().concat().contains("misaligned"));
}

#[test]
fn rtl_433_decodes_the_soil_sensor_across_a_replug_and_changes_of_packing_with_every_quirk_on() {
    let Some(recording) = fixture("recordings/ism-moisture_433.92M_250k.cu8") else { return };
    let Some(rig) = ForeignRig::start() else { return };
    let mut station = Station::on_rig(rig.env());
    let quirks = "--quirk held-block --quirk stale-if --quirk no-agc --quirk empty-replies --agc-pause 0.9";
    let r2 = format!("r2 --serial A1 {quirks} --file '{}' --log /dev/null", recording.display());
    rig.tell(&format!("plug 0 {r2}"));
    station.await_state("A1", "idle");
    station.ctl("set frequency=433.9M sample-rate=2.5M packing=off").ok();

    let mut rx =
        Process::spawn(station.ctl("rx --format cs16 -o -").stdout(Stdio::piped()).stderr(Stdio::null()));
    let mut decoder = station.command("rtl_433");
    decoder.args(["-c", "/dev/null", "-s", "2500000", "-r", "cs16:-", "-F", "json"]).stderr(Stdio::null());
    let (_decoder, mut readings) = Process::talking(decoder.stdin(rx.0.stdout.take().unwrap()));
    let mut decodes = || {
        readings.so_far();
        // More than the pipe could have held from before.
        for _ in 0..3 {
            let reading: Json = serde_json::from_str(&readings.expect("Moisture")).unwrap();
            assert_eq!([&reading["module_id"], &reading["sensor_value"]], [24621, 1000]);
        }
    };
    decodes();
    station.ctl("set packing=on").ok();
    decodes();
    rig.tell("unplug 0");
    station.await_state("A1", "absent");
    rig.tell(&format!("plug 1 {r2}"));
    station.await_state("A1", "streaming");
    decodes();
    station.stop(Signal::TERM);
    assert!(!station.log.all().concat().contains("misaligned"));
}
