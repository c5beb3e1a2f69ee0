//! `airspyctl monitor`, on a terminal.

use airspyd::StreamRequest;
use rustix::process::Signal;

use crate::{
    hf,
    pty::{Pty, lines},
    r2,
    support::{Process, Run, Station, hz, site},
};

const LEFT: &str = "\x1b[D";
const RIGHT: &str = "\x1b[C";
const DOWN: &str = "\x1b[B";

fn monitor(station: &Station) -> Pty {
    let mut pty = Pty::run(station, "monitor", &[], 120, 32);
    pty.shows(&["peak"]);
    pty
}

/// The column of the highest bar, and that of the middle of a number on the frequency axis.
fn peak_and_tick(screen: &vt100::Screen, number: &str) -> Option<(usize, usize)> {
    let peak = lines(screen).find_map(|line| line.chars().position(|symbol| symbol == '█'))?;
    let axis = lines(screen).find(|line| line.starts_with("│ MHz"))?;
    Some((peak, axis[..axis.find(number)?].chars().count() + number.len() / 2))
}

#[test]
fn it_shows_the_receiver_its_readers_and_the_tone_in_its_place() {
    let station = Station::simulating(&["r2,serial=A1,tone=100.4M@-20"]);
    station.ctl("set sample-rate=2.5M").ok();
    let _channel = station.client().open(&StreamRequest::new().channel(hz("100.2M"))).unwrap();
    let mut pty = monitor(&station);
    pty.shows(&[
        "00000000000000A1",
        "R2",
        "streaming",
        "100 MHz",
        "2.5 MS/s",
        "lin 12",
        " 2 ",
        "-26.0 dBFS",
        "0%",
    ]);
    pty.shows(&["peak -26.0 dBFS at 100.400 MHz"]);
    pty.shows(&[&std::process::id().to_string(), "100.2 MHz", "48 kS/s"])
        .shows(&["this monitor"])
        .shows(&["━"]);
    pty.until(|screen| peak_and_tick(screen, "100.4").is_some_and(|(peak, tick)| peak.abs_diff(tick) <= 1));
    // The waterfall's newest line is lightest under the peak.
    pty.until(|screen| {
        let newest = lines(screen).position(|line| line.contains('▀')).unwrap_or(0) as u16;
        let is_light = |x: &u16| {
            matches!(screen.cell(newest, *x).unwrap().fgcolor(), vt100::Color::Idx(185 | 221 | 229 | 231))
        };
        let light = Vec::from_iter((0..120).filter(is_light).map(usize::from));
        peak_and_tick(screen, "100.4").is_some_and(|(peak, _)| light.contains(&peak) && light.len() <= 2)
    });
    pty.press("slinearity-gain=21\r").until(|screen| {
        lines(screen).any(|line| line.contains("lin 21") && line.contains('%') && !line.contains(" 0%"))
    });
    pty.press("q").ends_restored();
}

#[test]
fn it_shows_a_replug_and_a_restart_of_the_daemon_as_they_happen() {
    let mut station = hf();
    let mut pty = monitor(&station);
    station.ctl("sim unplug").ok();
    pty.shows(&["▶", "absent"]).shows(&["the receiver is absent"]);
    station.ctl("sim plug").ok();
    pty.shows(&["▶", "streaming"]).shows(&["gap: unplug"]).hides("the receiver is absent");

    station.stop(Signal::KILL);
    pty.shows(&["▶", "no daemon"]).shows(&["airspyd has stopped"]);
    station.start();
    pty.shows(&["▶", "streaming"]).shows(&["gap: restart"]);
    pty.press("\x03").ends_restored();
}

#[test]
fn keys_tune_an_r2_and_set_its_gain() {
    let station = r2();
    let mut pty = monitor(&station);
    pty.shows(&["tune 50 kHz"]).press(&[RIGHT, RIGHT, RIGHT, LEFT].concat()).shows(&["▶", "100.1 MHz"]);
    pty.press("+++-").shows(&["▶", "lin 14"]);
    pty.press("zz").shows(&["zoom ×4"]).press(LEFT).shows(&["▶", "100.08 MHz"]);
    pty.press("f433.3").shows(&["frequency: 433.3 MHz"]).press("\r");
    pty.press("f433.9x\x7f2 MHz\r").shows(&["▶", "433.92 MHz"]);
    pty.press("f5\r").shows(&["out of range"]).press("scolour=3\r").shows(&["there is no setting"]);
    pty.press("a").shows(&["▶", "agc/agc/"]).press("?").shows(&["the next sample rate"]);
    let settings = &station.status("A1")["settings"];
    assert!(settings["frequency"] == 433_920_000 && settings["lna-agc"] == true, "{settings}");

    let holder = station.client();
    holder.lock("A1".parse().unwrap()).unwrap();
    pty.press("?").shows(&["locked by :"]).press("+").shows(&["is locked"]);
}

#[test]
fn only_the_chosen_receiver_is_read_and_none_while_held() {
    let station = Station::simulating(&["hf,serial=B1", "hf,serial=B2,tone=10.1M"]);
    let readers = |name| station.status(name)["streams"].as_array().unwrap().len();
    let mut pty = monitor(&station);
    assert_eq!(["B1", "B2"].map(readers), [1, 0]);
    pty.press(DOWN).shows(&["▶", "B2"]).shows(&["peak", "10.100"]);
    assert_eq!(["B1", "B2"].map(readers), [0, 1]);
    pty.press("--").shows(&["▶", "att 12 dB"]).press("r").shows(&["▶", "650 kS/s"]);
    pty.press(" ").shows(&["held"]).hides("this monitor");
    assert_eq!(["B1", "B2"].map(readers), [0, 0]);
    pty.press(" ").shows(&["this monitor"]);
}

#[test]
fn it_fits_a_small_terminal_and_follows_a_resized_one() {
    let station = hf();
    let mut pty = Pty::run(&station, "monitor B2", &[("NO_COLOR", "1")], 40, 12);
    pty.shows(&["B2", "streaming"]).shows(&["█"]).shows(&["q quit"]);
    for (columns, rows) in [(2, 2), (200, 3), (7, 60), (150, 45)] {
        pty.resize(columns, rows).press("\x0c");
    }
    pty.until(|screen| lines(screen).any(|line| line.ends_with('╯') && line.chars().count() == 150));
    pty.shows(&["Readers", "Events"]).hides("▀");
    pty.resize(60, 16).hides("Events").shows(&["B2", "streaming", "10 MHz"]).shows(&["q quit"]);
    pty.press("q").ends_restored();
}

#[test]
fn it_ends_on_a_signal_on_a_hang_up_and_while_the_daemon_is_frozen() {
    let station = hf();
    let mut pty = monitor(&station);
    pty.process.signal(Signal::TERM);
    pty.ends_restored();

    let ending = monitor(&station).hang_up().wait();
    assert!(matches!(ending.code(), Some(0 | 1)), "{ending}");

    let mut pty = monitor(&station);
    station.daemon().signal(Signal::STOP);
    pty.press("+?").shows(&["the next sample rate"]).press("q").ends_restored();
}

#[test]
fn it_refuses_a_pipe_and_an_unknown_receiver_before_it_takes_the_terminal() {
    let station = hf();
    station.ctl("monitor").fails(2, &["terminal", "airspyctl watch"]);
    let mut pty = Pty::run(&station, "monitor north", &[], 200, 24);
    pty.shows(&["north"]).until(|screen| !screen.alternate_screen());
    assert_eq!(pty.process.wait().code(), Some(1));
}

#[test]
fn it_shows_a_named_channel_the_beacon_and_a_standby_that_takes_over() {
    let station = Station::site("", site::STANDBY);
    let _decoder = Process::spawn(&mut station.decoder("fire"));
    let mut pty = monitor(&station);
    pty.shows(&["fire", "851.3 MHz", " dB"]).shows(&["HEALTH", "BEACON"]).shows(&["spare", "standby"]);
    station.stage("sim antenna main off");
    pty.shows(&["main", "streaming", "deaf"]).shows(&["spare", "standing in", " dB"]);
}
