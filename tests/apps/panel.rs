//! The GTK example, on a virtual screen.

use std::{
    fs,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use crate::prelude::*;

const WIDTH: usize = 1100;
const HEIGHT: usize = 640;

/// Where the trace's peak is, as a share of the trace's width; `None` if no trace is drawn.
fn peak(station: &Station) -> Option<f64> {
    let screen = station.command("xwdtopnm").arg("Xvfb_screen0").run().1;
    fs::write(station.path("screen.ppm"), &screen).unwrap();
    let pixels = screen.strip_prefix(format!("P6\n{WIDTH} {HEIGHT}\n255\n").as_bytes())?;
    let is_trace = |&(_, &[red, green, blue]): &(usize, &[u8; 3])| red > 160 && green > 120 && blue < 40;
    let columns =
        Vec::from_iter(pixels.as_chunks().0.iter().enumerate().filter(is_trace).map(|(at, _)| at % WIDTH));
    let (left, right) = (*columns.iter().min()?, *columns.iter().max()?);
    Some((columns[0] - left) as f64 / (right - left) as f64)
}

#[track_caller]
fn await_peak(station: &Station, wanted: Option<f64>) {
    let deadline = Instant::now() + WAIT_LIMIT;
    loop {
        let found = peak(station);
        if found.zip(wanted).map_or(found == wanted, |(found, wanted)| (found - wanted).abs() < 0.02) {
            return;
        }
        assert!(Instant::now() < deadline, "the peak is at {found:?}, not at {wanted:?}");
        thread::sleep(Duration::from_millis(100));
    }
}

#[test]
#[ignore = "installs GTK"]
fn the_panel_draws_the_spectrum_tunes_and_follows_a_replug_and_a_restart() {
    need(&["python3-gi", "python3-gi-cairo", "gir1.2-gtk-4.0", "xvfb", "xdotool", "netpbm"]);
    let station = Station::prepare(&["r2,serial=A1,tone=100.5M,tone=99.7M@-50", "hf,serial=B2"]);
    let mut station = station.configured("[device.north]\nserial = \"A1\"\nsample-rate = \"2.5M\"").started();
    let mut xvfb = station.command("Xvfb");
    xvfb.args(format!("-displayfd 1 -screen 0 {WIDTH}x{HEIGHT}x24 -nolisten tcp -fbdir .").split(' '));
    let (mut xvfb, mut lines) = Process::talking(&mut xvfb);
    let (display, home) = (format!(":{}", lines.expect("")), station.path(""));
    let on_screen = |mut command: Command| {
        command.envs([("DISPLAY", display.as_str()), ("GSK_RENDERER", "cairo"), ("GTK_A11Y", "none")]);
        command.env("HOME", &home);
        command
    };
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/panel.py");
    let (panel, mut complaints) = Process::complaining(&mut on_screen(station.command(example)));
    await_peak(&station, Some(0.7));

    // The first control is the frequency.
    let mut xdotool = on_screen(station.command("xdotool"));
    xdotool.args("search --sync --onlyvisible --name Airspy windowfocus --sync".split(' '));
    xdotool.args("mousemove 1040 28 click 1 sleep 0.5 key ctrl+a type 101M".split(' ')).ok();
    on_screen(station.command("xdotool")).args(["key", "Return"]).ok();
    await_peak(&station, Some(0.3));
    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("panel.png");
    fs::write(&picture, station.command("pnmtopng").arg("screen.ppm").run().1).unwrap();
    eprintln!("The screenshot is {}", picture.display());

    station.ctl("sim unplug A1").ok();
    await_peak(&station, None);
    station.ctl("sim plug A1").ok();
    await_peak(&station, Some(0.3));
    station.stop(Signal::TERM);
    await_peak(&station, None);
    station.start();
    await_peak(&station, Some(0.3));

    drop(panel);
    let complaints = complaints.all().join("\n");
    assert!(!complaints.contains("Traceback") && !complaints.contains("CRITICAL"), "{complaints}");
    // So that it removes its socket.
    xvfb.signal(Signal::TERM);
    xvfb.wait();
}
