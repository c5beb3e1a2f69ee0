//! GNU Radio and GQRX, which are large to install: `cargo test --test programs -- --ignored`

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use crate::{
    harness::{Library, Recorder, capture, eventually, source, steady_tone},
    outages::live_through_outages,
    support::{Process, Run, Station, need},
    tools::{assert_alike, on_both},
};

/// gr-osmosdr broadcasts in search of network radios, so it gets a network of its own with nobody on it.
const OFFLINE: &str = "unshare --map-current-user --net";

fn flowgraph(library: Library<'_>, arguments: &str) -> Command {
    need(&["gnuradio", "gr-osmosdr"]);
    let mut command = library.command(&format!("{OFFLINE} /usr/bin/python3"));
    command.arg(source("flowgraph.py")).args(arguments.split(' ')).env("HOME", ".");
    command
}

#[test]
#[ignore = "installs GNU Radio"]
fn gr_osmosdr_hears_the_same() {
    let cases = [
        ("r2,tone=433.3M", "airspy=0", 2.5e6, 433e6, 300e3),
        ("hf,tone=7.05M", "airspyhf=0", 768e3, 7.1e6, -50e3),
    ];
    for (spec, device, rate, centre, offset) in cases {
        let [vendors, ours] = on_both(&[spec], |library, _| {
            let bytes = capture(flowgraph(library, &format!("{device} {rate} {centre}")), 1 << 19);
            library.tone(&bytemuck::pod_collect_to_vec(&bytes), 2048, rate)
        });
        assert_alike(device, vendors, ours, offset);
    }
}

#[test]
#[ignore = "installs GNU Radio"]
fn two_flowgraphs_live_through_a_replug_and_a_restart() {
    live_through_outages(|library, megahertz| {
        Recorder::start(flowgraph(library, &format!("airspy=0 2.5e6 {megahertz}e6")))
    });
}

#[test]
#[ignore = "installs GNU Radio"]
fn gr_osmosdr_gets_a_channel_from_the_soapysdr_driver() {
    let station = Station::simulating(&["r2,tone=433.3M"]);
    let graph = flowgraph(Library::StandIn(&station), "soapy=0,driver=airspyd 96e3 433.29e6");
    let tone = steady_tone(&bytemuck::pod_collect_to_vec(&capture(graph, 1 << 19)), 2048, 96e3);
    assert!((tone.offset - 10e3).abs() < 2.0 && (tone.dbfs + 26.0).abs() < 0.2, "{tone:?}");
}

#[test]
#[ignore = "installs GQRX"]
fn gqrx_shows_the_tone_in_its_place() {
    need(&["gqrx-sdr", "xvfb", "xdotool", "netpbm", "pulseaudio"]);
    let station = Station::simulating(&["r2,tone=433.5M"]);
    let (home, sound) = (station.path(""), station.path("sound"));
    let mut xvfb = station.command("Xvfb");
    xvfb.args("-displayfd 1 -screen 0 800x720x24 -nolisten tcp -fbdir .".split(' '));
    let (xvfb, mut lines) = Process::talking(&mut xvfb);
    let display = format!(":{}", lines.expect(""));
    let on_desktop = |mut command: Command| {
        command.envs(["HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"].map(|name| (name, &home)));
        command.env("DISPLAY", &display).env("PULSE_SERVER", &sound).stderr(Stdio::null());
        command
    };

    // GQRX does not start without a sound server.
    let mut pulse = on_desktop(station.command("pulseaudio"));
    pulse.args("-n --daemonize=no --exit-idle-time=-1 --use-pid-file=no -L module-null-sink -L".split(' '));
    let _pulse = Process::spawn(pulse.arg(format!("module-native-protocol-unix socket={}", sound.display())));
    eventually("the sound server listens", || sound.exists());

    let settings = "[General]\nconfigversion=3\n[input]\ndevice=\"airspy=0\"\nsample_rate=2500000\nfrequency=433000000\n";
    fs::write(station.path("gqrx.conf"), settings).unwrap();
    let mut gqrx = on_desktop(Library::StandIn(&station).command(&format!("{OFFLINE} gqrx -c")));
    let gqrx = Process::spawn(gqrx.arg(station.path("gqrx.conf")));
    let press_play = "search --sync --onlyvisible --name Gqrx windowfocus --sync key ctrl+d";
    on_desktop(station.command("xdotool")).args(press_play.split(' ')).ok();

    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gqrx.png");
    eventually(&format!("the waterfall in {picture:?} has a line at 433.5 MHz"), || {
        let screen = station.command("xwdtopnm").arg("Xvfb_screen0").run().1;
        fs::write(station.path("screen.ppm"), &screen).unwrap();
        fs::write(&picture, station.command("pnmtopng").arg("screen.ppm").run().1).unwrap();
        let pixels = screen.strip_prefix(b"P6\n800 720\n255\n").expect("the screen is in 8-bit colour");
        let lines = pixels.as_chunks().0.chunks(800).filter_map(line_in_waterfall);
        lines.filter(|share| (share - (0.5 + 0.5 / 2.5)).abs() < 0.005).count() > 20
    });
    eprintln!("The screenshot is {}", picture.display());
    drop(gqrx);
    // So that it removes its socket.
    xvfb.signal(rustix::process::Signal::TERM);
    { xvfb }.wait();
}

/// How far across the waterfall its one bright line is, if this row of the screen runs through it.
fn line_in_waterfall(row: &[[u8; 3]]) -> Option<f64> {
    let is_panel = |pixel: &[u8; 3]| pixel.iter().all(|&colour| colour > 200);
    let width = row.iter().position(is_panel).filter(|&width| width > 200)?;
    let bright = Vec::from_iter((0..width).filter(|&x| row[x][0] > 20));
    let (&first, &last) = (bright.first()?, bright.last()?);
    (last - first < 5).then(|| (first + last + 1) as f64 / 2.0 / width as f64)
}
