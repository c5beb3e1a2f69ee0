//! What `airspyctl` prints, and what it refuses.

use std::{fs, io::Read, process::Stdio};

use crate::prelude::*;

#[test]
fn list_is_an_aligned_table_in_human_units() {
    let station = Station::prepare(&["r2,serial=A1", "hf,serial=B2"]).configured(&slow(&["A1"])).started();
    let expected = "\
SERIAL            ALIAS  MODEL                 PORT   STATE  FREQUENCY  RATE      STREAMS
00000000000000A1  rA1    Airspy R2             sim-1  idle   100 MHz    2.5 MS/s  0
00000000000000B2  -      Airspy HF+ Discovery  sim-2  idle   10 MHz     768 kS/s  0
";
    assert_eq!(station.ctl("list").ok(), expected);
}

#[test]
fn a_wrong_setting_is_refused_with_the_valid_choices_and_changes_nothing() {
    let station = one_r2();
    let before = station.status("A1");
    for (arguments, parts) in [
        ("frequency=100", &["did you mean 100M?"][..]),
        ("ppm=3 frequency=2G", &["1750 MHz"]),
        ("ppm=3 colour=5", &["\"colour\"", "linearity-gain"]),
        ("sample-rate=7M", &["10 MS/s", "2.5 MS/s"]),
        ("lna-gain=15", &["0 to 14"]),
        ("filter=soft", &["sharp or classic"]),
        ("linearity-gain=3 vga-gain=3", &["linearity-gain", "vga-gain"]),
        ("preamp=on", &["no setting \"preamp\"", "lna-gain"]),
        ("south ppm=3", &["\"south\"", "rA1"]),
    ] {
        station.ctl(&format!("set {arguments}")).fails(1, parts);
    }
    station.ctl("set A1 ppm").fails(2, &["KEY=VALUE"]);
    assert_eq!(station.status("A1"), before);
}

#[test]
fn with_no_daemon_no_receiver_or_several_the_message_says_what_to_do() {
    PrivateBus::start().ctl("list").fails(1, &["not running", "start `airspyd`"]);
    let rig = Rig::start(&[]);
    Station::on_rig(rig.env()).ctl("set ppm=1").fails(1, &["no receiver", "plug one in"]);
    let several = Station::simulating(&["r2,serial=A1", "mini,serial=B2"]);
    several.ctl("set ppm=1").fails(1, &["several", "00000000000000A1", "00000000000000B2"]);
}

#[test]
fn a_receiver_answers_to_every_spelling_and_an_alias_comes_first() {
    let station = Station::prepare(&["r2,serial=A1", "r2,serial=B2"]);
    let station = station.configured("[device.a1]\nserial = \"B2\"").started();
    let serial = |name| station.client().device(name).unwrap().serial.get();
    let names = ["A1", "0xa1", "00000000000000a1", "AIRSPY SN:00000000000000A1", "a1"];
    assert_eq!(names.map(serial), [0xA1, 0xA1, 0xA1, 0xA1, 0xB2]);
}

#[test]
fn rx_writes_just_what_was_asked_for_and_a_refusal_spares_the_file() {
    let station = one_r2();
    station.ctl("rx --format cs16 --samples 100001 -o out").ok();
    station.ctl("rx --channel 100.2M --rate 7k -o out").fails(1, &["8 kS/s"]);
    assert_eq!(fs::metadata(station.path("out")).unwrap().len(), 400_004);
    station.ctl("rx --channel 100.2M --duration 250ms -o out").ok();
    assert_eq!(fs::metadata(station.path("out")).unwrap().len(), 12_000 * 8);
}

#[test]
fn rx_is_quiet_on_a_closed_pipe_and_clean_on_ctrl_c() {
    let station = one_r2();
    for interrupt in [false, true] {
        let mut rx = Process::spawn(station.ctl("rx -o -").stdout(Stdio::piped()).stderr(Stdio::piped()));
        let mut samples = rx.0.stdout.take().unwrap();
        samples.read_exact(&mut [0; 8]).unwrap();
        if interrupt {
            rx.signal(Signal::INT);
            assert_eq!(samples.read_to_end(&mut Vec::new()).unwrap() % 8, 0);
        }
        drop(samples);
        assert!(rx.wait().success());
        assert_eq!(Lines::of(rx.0.stderr.take().unwrap()).all(), ["receiving 100 MHz at 2.5 MS/s as cf32"]);
    }
}

#[test]
fn rx_waits_for_a_receiver_that_has_never_been_seen() {
    let rig = Rig::start(&[]);
    let station = Station::on_rig(rig.env());
    let (mut rx, mut remarks) = Process::complaining(&mut station.ctl("rx B2 --samples 1000 -o out"));
    remarks.expect("waiting");
    rig.plug(0, "hf,serial=B2");
    assert!(rx.wait().success());
    assert_eq!(fs::metadata(station.path("out")).unwrap().len(), 8000);
}

#[test]
fn fill_writes_mid_scale_for_just_the_samples_that_were_lost() {
    let station = one_r2();
    let mut rx = station.ctl("--json rx --channel 100.2M --format cu8 --gain-db 20 --fill -o -");
    let mut rx = Process::spawn(rx.stdout(Stdio::piped()).stderr(Stdio::piped()));
    let (mut samples, mut remarks) = (rx.0.stdout.take().unwrap(), Lines::of(rx.0.stderr.take().unwrap()));
    samples.read_exact(&mut [0; 2]).unwrap();
    let written = std::thread::spawn(move || {
        let mut bytes = Vec::new();
        samples.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    });
    station.ctl("sim stall A1").ok();
    let lost = remarks.find(|line| serde_json::from_str::<serde_json::Value>(line).ok()?["samples"].as_u64());
    station.read(channel("100.2M")).take::<u64>(4800);
    rx.signal(Signal::INT);

    let written = written.join().unwrap();
    let runs = written.as_chunks::<2>().0.split(|sample| *sample != [128, 128]);
    let silence = runs.map(<[_]>::len).max().unwrap() as u64;
    // The channel's filter starts from rest after the gap.
    assert!(lost >= 24_000 && (lost..lost + 100).contains(&silence), "{silence} for {lost}");
}

#[test]
fn watch_tells_of_a_replug_a_setting_and_a_stream() {
    let station = one_r2();
    let (_watch, mut lines) = Process::talking(&mut station.ctl("watch"));
    lines.expect("idle");
    for (command, news) in [
        ("sim unplug A1", "state absent"),
        ("sim plug A1", "state idle"),
        ("set frequency=433.92M", "frequency 433.92 MHz"),
        ("rx --samples 1 -o out", "stream 1 closed"),
    ] {
        station.ctl(command).ok();
        lines.expect(news);
    }
}

#[test]
fn status_shows_each_channel_and_who_reads_it() {
    let station = one_r2();
    let _channel = station.read(channel("100.2M").bandwidth(hz("12.5k")));
    let status = station.ctl("status").ok();
    let row = Vec::from_iter(status.lines().last().unwrap().split_whitespace());
    assert_eq!(row[..8], ["1", "100.2", "MHz", "48", "kS/s", "12.5", "kHz", "cf32"]);
    assert!(row[8..].concat().contains(&std::process::id().to_string()), "{status}");
}

#[test]
fn the_example_describes_settings_and_follows_them_through_a_restart_until_the_receiver_is_forgotten() {
    let mut station = Station::simulating(&["hf,serial=B1", "r2,serial=A1"]);
    let (mut program, mut lines) =
        Process::talking(station.command(crate::support::example("settings")).arg("A1"));
    lines.expect("sample-rate: IQ samples a second (10000000, 2500000)");
    lines.expect("linearity-gain: gain preset for strong signals (0 to 21)");
    lines.expect("00000000000000A1 is idle");
    assert!(lines.seen[0].starts_with("frequency") && !lines.seen.concat().contains("preamp"));
    station.ctl("set A1 lna-agc=on").ok();
    lines.expect("lna-agc is now");
    station.stop(Signal::TERM);
    lines.expect("airspyd has stopped");
    station.start();
    lines.expect("00000000000000A1 is ");
    station.await_state("A1", "idle");
    station.ctl("sim unplug A1").ok();
    lines.expect("is absent");
    station.ctl("forget A1").ok();
    assert!(program.wait().success());
}

#[test]
fn get_prints_a_bare_value_that_set_takes_back() {
    let station = one_r2();
    station.ctl("set frequency=433.92M ppm=-1.5 bands=430-440M,850-860M").ok();
    for (arguments, value) in
        [("freq", "433920000"), ("rA1 ppm", "-1.5"), ("bias-tee", "off"), ("filter", "sharp")]
    {
        assert_eq!(station.ctl(&format!("get {arguments}")).ok(), format!("{value}\n"));
    }
    assert_eq!(station.ctl("--json get bias-tee").ok(), "false\n");
    let before = station.status("A1")["settings"].clone();
    for key in before
        .as_object()
        .unwrap()
        .keys()
        .filter(|key| !["lna-gain", "mixer-gain", "vga-gain"].contains(&key.as_str()))
    {
        let value = station.ctl(&format!("get {key}")).ok();
        station.ctl("set").arg(format!("{key}={}", value.trim_end())).ok();
    }
    assert_eq!(station.status("A1")["settings"], before);
    station.ctl("get preamp").fails(1, &["no setting \"preamp\""]);
}

#[test]
fn a_usage_error_shows_no_option_as_required_that_is_not() {
    let bus = PrivateBus::start();
    for arguments in ["rx --rate 1M", "listen", "list --colour", "dsp decimate", "sim drift"] {
        let (code, _, complaint) = bus.ctl(arguments).env("AIRSPYD_BUS", "session").run();
        let usage = complaint.lines().find(|line| line.starts_with("Usage: airspyctl ")).unwrap();
        assert!(code == 2 && !usage.contains("--bus") && !usage.contains("--rate"), "{complaint}");
    }
}

#[test]
fn rx_warns_when_rounding_leaves_only_zeros() {
    let station = Station::simulating(&["r2,serial=A1,tone=100.2M@-60"]);
    for (gain, warns) in [(0, true), (40, false)] {
        let (code, _, notes) =
            station.ctl(&format!("rx --channel 100.2M --gain-db {gain} --duration 100ms -o x.cu8")).run();
        assert_eq!((code, notes.contains("only zeros; give --gain-db")), (0, warns), "{notes}");
    }
}
