//! A program that could be served is, without calling anything, and one that cannot be is reported.

use airspyd::{
    StreamRequest,
    client::{Device, Event},
};
use rustix::process::Signal;

use crate::{
    harness::{Library, Scripted, eventually},
    support::{Process, Rig, Run, Station, Tone, hz},
};

const AIR: &str = "tone=7.15M,tone=14.02M,tone=21.03M";

fn hf(serial: &str) -> String {
    format!("hf,serial={serial},{AIR}")
}

fn listening_at(station: &Station, open: &str, hertz: u32) -> Scripted {
    Scripted::hf(station, &format!("{open}, rate 192000, freq {hertz}, start"))
}

fn device(station: &Station, name: &str) -> Device {
    station.client().device(name).unwrap()
}

/// The exit code of `doctor`, and what it says of readers.
fn doctor(station: &Station, name: &str) -> (i32, String) {
    let no_usb = Rig::start(&[]);
    let (code, output, _) = station.ctl(&format!("--json doctor {name}")).envs(no_usb.env()).run();
    let report: serde_json::Value = serde_json::from_slice(&output).unwrap();
    let findings = report["findings"].as_array().unwrap().iter();
    let readers = findings.filter(|finding| finding["check"] == "readers" && finding["verdict"] == "problem");
    (code, readers.map(|finding| format!("{} {}\n", finding["message"], finding["fix"])).collect())
}

#[test]
fn guests_that_are_out_of_band_take_control_one_by_one_as_the_others_leave() {
    let station = Station::simulating(&[&hf("B1")]);
    station.ctl("set frequency=3.6M").ok();
    let reader = station.client().open(&StreamRequest::new()).unwrap();
    let _watcher = station.client().open(&StreamRequest::new().passive(true)).unwrap();
    let mut first = listening_at(&station, "open", 14_000_000);
    let mut second = listening_at(&station, "open", 21_000_000);
    first.hears_zeros();
    drop(reader);
    first.hears(20e3, -20.0).stderr.expect("controls it");
    second.hears_zeros();
    first.process.signal(Signal::KILL);
    second.hears(30e3, -20.0);
}

#[test]
fn a_program_that_is_out_of_band_is_served_by_a_free_receiver_unless_it_is_tied() {
    let station = Station::simulating(&[&hf("B1"), &hf("B2")]);
    let mut untied = Scripted::hf(&station, "open, rate 192000, freq 14000000");
    let mut first = listening_at(&station, "open 0xB1", 7_100_000);
    let mut tied = listening_at(&station, "open 0xB1", 21_000_000);
    tied.hears_zeros();
    untied.calls("start").hears(20e3, -20.0).stderr.expect("moves to 00000000000000B2");
    first.hears(50e3, -20.0);
    tied.hears_zeros();
}

#[test]
fn a_program_can_start_before_its_configured_receiver_is_plugged_in() {
    let sections = "[device.vhf]\nserial = \"A1\"\n[device.hf]\nserial = \"B1\"\npreamp = false";
    let mut station = Station::prepare(&["r2,serial=F1"]).configured(sections).started();
    station.ctl("release F1").ok();
    let mut on_r2 = Scripted::r2(&station, "open, rate 2500000, freq 433000000, vga 10, start");
    let mut on_hf = Scripted::hf(&station, "open 0xB1, rate 192000, freq 7100000, agc 0, att 1, start");
    on_r2.hears_zeros();
    on_hf.hears_zeros();
    let (code, readers) = doctor(&station, "vhf");
    assert!(code == 1 && readers.lines().count() == 1 && readers.contains("plug"), "{readers}");

    // The simulator has no way to plug in a receiver that the daemon has never seen, but a restart.
    station.stop(Signal::TERM);
    station.launch.args(["--simulate", "r2,serial=A1,tone=433.3M", "--simulate", &hf("B1")]);
    station.start();
    on_r2.hears(300e3, -26.0);
    on_hf.hears(50e3, -26.0);
    eventually("the rate is set", || device(&station, "vhf").sample_rate.unwrap().get() == 2_500_000);
}

#[test]
fn a_program_whose_receiver_is_lost_moves_to_a_spare_with_its_gains_but_not_its_bias_tee() {
    let specs = ["r2,serial=A1,tone=433.3M", "r2,serial=A2", "mini,serial=A3,tone=433.3M", "hf,serial=B1"];
    let file = "[device.uhf]\nserial = \"A2\"\nbands = \"800M-900M\"\n[device.spare]\nserial = \"A3\"";
    let station = Station::prepare(&specs).configured(file).started();
    let before = device(&station, "spare");
    let mut program = Scripted::r2(&station, "open, rate 2500000, freq 433000000, vga 10, bias 1, start");
    program.hears(300e3, -26.0);
    station.ctl("sim unplug A1").ok();
    program.stderr.expect("moves to 00000000000000A3");
    program.calls("keep 2500000").hears(300e3, -26.0);
    let spare = device(&station, "spare");
    let settings = ["linearity-gain", "vga-gain", "bias-tee"].map(|key| spare.setting(key).unwrap().clone());
    assert_eq!(settings, [(-1).into(), 10.into(), false.into()]);
    assert_eq!(device(&station, "A1").lock_holder(), None);

    // Its settings were only held.
    program.calls("close");
    eventually("the spare is as it was", || device(&station, "spare").settings().eq(before.settings()));
}

#[test]
fn run_with_devices_shows_only_those_in_that_order_and_ties_the_program() {
    let station =
        Station::prepare(&[&hf("B1"), &hf("B2"), &hf("B3")]).configured("[device.loop]\nserial = \"B3\"");
    let station = station.started();
    let mut program = Scripted::start(Library::StandInOn(&station, "loop,b2"), &["-DHF"], "");
    assert_eq!([program.call("list"), program.call("open 0xB1")], [2, -1]);
    program.stderr.expect("use 00000000000000B3 or 00000000000000B2");
    program.calls("open, rate 192000, freq 7100000, start").hears(50e3, -20.0);
    station.ctl("sim unplug loop").ok();
    program.hears_zeros().calls("keep 192000").hears_zeros();
    assert_eq!(Vec::from_iter(station.client().streams().unwrap().iter().map(|it| it.device.get())), [0xB3]);
    station.ctl("run --device loop,attic -- true").fails(1, &["--device", "\"attic\"", "loop"]);
}

#[test]
fn status_and_doctor_name_each_reader_without_samples_with_cause_and_remedy() {
    let station = Station::simulating(&[&hf("B1"), &hf("B2")]);
    let mut first = listening_at(&station, "open 0xB1", 7_100_000);
    first.hears(50e3, -20.0);
    assert_eq!(doctor(&station, "").1, "");

    let mut deaf = listening_at(&station, "open 0xB1", 14_000_000);
    let program = format!("scripted-DHF (pid {})", deaf.hears_zeros().process.id());
    let (code, readers) = doctor(&station, "");
    let status = station.ctl("status B1").ok();
    for report in [&readers, &status] {
        let holder = format!("pid {}", first.process.id());
        assert!(
            [&program, "14 MHz", "out of band", &holder].iter().all(|part| report.contains(part)),
            "{report}"
        );
    }
    assert_eq!((code, doctor(&station, "B1").0, doctor(&station, "B2")), (1, 1, (0, String::new())));

    drop(deaf);
    station.ctl("sim unplug B1").ok();
    eventually("the other one is reported", || {
        let (code, readers) = doctor(&station, "B1");
        code == 1 && readers.lines().count() == 1 && readers.contains("unplug")
    });
    station.ctl("doctor B7").fails(1, &["no receiver \"B7\""]);
}

#[test]
fn two_programs_that_want_real_samples_100_khz_apart_share_a_mini() {
    let station = Station::simulating(&["mini,tone=131.55M"]);
    let real = |hertz| Scripted::r2(&station, &format!("open, type 1, rate 1, freq {hertz}, start"));
    let mut programs = [(real(131_700_000), 150e3), (real(131_800_000), 250e3)];
    for (program, below_centre) in &mut programs {
        eventually("the tone is in its place on the inverted IF", || {
            let samples = Vec::from_iter(program.keep::<f32>(16_384)[..16_384].iter().map(|&x| x.into()));
            let tone = Tone::strongest(&samples, 6e6);
            (tone.offset.abs() - (1.5e6 + *below_centre)).abs() < 2.0 && (tone.dbfs + 26.0).abs() < 0.2
        });
    }
}

#[test]
fn a_reader_whose_stream_is_refused_after_a_restart_says_why_and_waits_where_doctor_sees_it() {
    let file =
        |frequency| format!("[device.loop]\nserial = \"B1\"\nfrequency = \"{frequency}\"\nlocked = true");
    let mut station = Station::prepare(&[&hf("B1")]).configured(&file("7.1M")).started();
    let (_rx, mut said) = Process::complaining(&mut station.ctl("rx --channel 7.15M -o -"));
    let mut reading = station.read(StreamRequest::new().channel(hz("7.15M")));
    reading.take::<u8>(1);
    eventually("both read", || station.client().streams().unwrap().len() == 2);
    station.stop(Signal::TERM);
    station.write_config(file("14M"));
    station.start();
    said.find(|line| (line.contains("airspyd is back") && line.contains("locked")).then_some(()));
    eventually("doctor knows", || doctor(&station, "").1.contains("airspyctl (pid"));
    station.ctl("set --force frequency=7.1M").ok();
    reading.cross(airspyd::GapCause::Restart).take::<u8>(1);
}

#[test]
fn a_controller_hears_as_soon_as_a_reload_makes_its_frequency_tunable() {
    let station = Station::simulating(&["r2,serial=A1,tone=127.4M"]);
    let mut program = Scripted::r2(&station, "open, rate 2500000, freq 7100000, start");
    program.hears_zeros();
    station.write_config("[device.hf]\nserial = \"A1\"\nconverter-offset = \"120M\"");
    station.ctl("reload").ok();
    program.hears(300e3, -26.0);
}

#[test]
fn a_program_never_gets_samples_of_another_frequency_for_its_own() {
    let station = Station::simulating(&["hf,serial=B1,tone=7.15M,noise=off"]);
    let mut watcher = station.read(StreamRequest::new().passive(true));
    let mut program = Scripted::hf(&station, "open, rate 768000, freq 14000000");
    let mut tune_to_the_tone = || {
        station.ctl("set --force frequency=7.1M").ok();
        eventually("the receiver runs on the tone", || {
            let event = watcher.stream.read().unwrap();
            matches!(event, Event::Samples(block) if block.cf32().unwrap()[0].norm() > 0.05)
        });
    };
    for _ in 0..5 {
        tune_to_the_tone();
        program.calls("start, keep 76800");
        tune_to_the_tone();
        station.ctl("set --force frequency=14M").ok();
        program.calls("keep 76800, stop");
        // The tone would read 100,000.
        let peak = program.call("peak");
        assert!(peak < 1000, "{peak}");
    }
    program.calls("freq 7100000, start").hears(50e3, -20.0);
    assert!(program.call("peak") > 90_000);
}

#[test]
fn after_a_restart_with_no_state_file_a_program_on_an_unplugged_receiver_is_named() {
    let mut station = Station::simulating(&[&hf("B1")]);
    let mut program = listening_at(&station, "open 0xB1", 7_100_000);
    program.hears(50e3, -20.0);
    station.stop(Signal::KILL);
    std::fs::remove_file(station.path("run/state.json")).unwrap();
    station.launch = station.command(env!("CARGO_BIN_EXE_airspyd"));
    station.launch.args(["--config", "airspyd.toml", "--simulate", &hf("B2")]);
    station.start();
    let name = format!("(pid {})", program.hears_zeros().process.id());
    eventually("doctor names it", || {
        let (code, readers) = doctor(&station, "");
        code == 1 && readers.contains(&name) && readers.contains("00000000000000B1 is absent")
    });
}

#[test]
fn a_client_that_uses_lock_and_hold_shares_a_receiver_with_programs() {
    let station = Station::simulating(&[&hf("B1")]);
    let (holder, serial) = (station.client(), device(&station, "").serial);
    let hold = || holder.configure(serial, &[("frequency", "7M".into()), ("hold", true.into())]);
    hold().unwrap();
    let mut near = listening_at(&station, "open", 7_100_000);
    let mut far = listening_at(&station, "open", 14_000_000);
    near.hears(50e3, -20.0).calls("stop");
    far.hears_zeros();
    holder.unlock(serial).unwrap();
    far.hears(20e3, -20.0);
    assert!(hold().unwrap_err().to_string().contains(&format!("pid {}", far.process.id())));
    far.calls("stop");
    eventually("the lock is free", || hold().is_ok());
}

#[test]
fn a_program_whose_new_format_is_over_its_quota_is_named_and_still_notices_a_close() {
    let station = Station::simulating(&["r2,serial=A1"]);
    let mut program = Scripted::r2(&station, "open, type 5, rate 10000000, freq 100000000, start");
    let client = station.client();
    let id = client.streams().unwrap()[0].id;
    let idle = |rate: &str| {
        let request = StreamRequest::new().channel("400M".parse().unwrap()).rate(rate.parse().unwrap());
        client.open(&request.passive(true).wait(true)).ok()
    };
    let _rest_of_quota = ["10M", "1M"].map(|rate| Vec::from_iter((0..30).map_while(|_| idle(rate))));
    program.calls("type 0").hears_zeros();
    program.stderr.expect("has reached the limit");
    let path = format!("/org/airspyd/Daemon1/streams/{id}");
    station.busctl(&format!("call org.airspyd.Daemon1 {path} org.airspyd.Stream1 Close")).ok();
    eventually("the program has stopped", || program.call("streaming") == 0);
}
