//! GNU Radio, GQRX and CubicSDR, which are large to install: `cargo test --test programs -- --ignored`

use std::{
    fs,
    process::{Command, Stdio},
};

use crate::{
    harness::{Library, Recorder, capture, eventually, source, steady_tone},
    outages::live_through_outages,
    screen::{Pixel, Screen},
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

/// A flowgraph that writes a source block's samples to standard output. The block has its defaults, but for `parameters`.
fn companion_file(block: &str, parameters: &str) -> String {
    let states = "states: {coordinate: [0, 0], rotation: 0, state: enabled}";
    format!(
        "options:\n  parameters: {{id: graph, generate_options: no_gui, run_options: run}}\n  {states}\n\
         blocks:\n\
         - {{name: samp_rate, id: variable, parameters: {{value: '2500000'}}, {states}}}\n\
         - {{name: source, id: {block}, parameters: {{{parameters}}}, {states}}}\n\
         - {{name: sink, id: blocks_file_descriptor_sink, parameters: {{fd: '1'}}, {states}}}\n\
         connections:\n- [source, '0', sink, '0']\n\
         metadata: {{file_format: 1}}\n"
    )
}

#[test]
#[ignore = "installs GNU Radio"]
fn both_source_blocks_of_gnu_radio_companion_hear_the_tone_through_the_bandwidth_of_their_arguments() {
    need(&["gnuradio", "gr-osmosdr"]);
    let station = Station::simulating(&["r2,serial=A1,tone=433.3M"]);
    for (block, parameters) in [
        ("osmosdr_source", r#"args: '"soapy=0,driver=airspyd,bandwidth=30k"', freq0: 433.29e6"#),
        ("soapy_custom_source", "driver: airspyd, dev_args: bandwidth=30k, center_freq0: 433.29e6"),
    ] {
        fs::write(station.path("graph.grc"), companion_file(block, parameters)).unwrap();
        station.command("/usr/bin/python3").args(["/usr/bin/grcc", "graph.grc"]).env("HOME", ".").ok();
        let mut graph = Library::StandIn(&station).command(&format!("{OFFLINE} /usr/bin/python3 graph.py"));
        graph.env("HOME", ".");
        let mut recorder = Recorder::start(graph);
        recorder.hears(Some(10e3));
        assert_eq!(station.client().streams().unwrap().pop().unwrap().bandwidth.hz(), 30_000, "{block}");
    }
}

#[test]
#[ignore = "installs CubicSDR"]
fn cubicsdr_takes_the_driver_as_a_manual_device_and_shows_the_tone_in_its_place() {
    need(&["cubicsdr", "libgl1-mesa-dri"]);
    let station = Station::simulating(&["r2,tone=100.5M"]);
    let screen = Screen::start(&station, "cubicsdr", [1360, 640]);
    // This is what its dialogue "Add" saves.
    let device = "<device><factory>airspyd</factory><params>pool=true</params></device>";
    let settings = format!("<cubicsdr_config><manual_devices>{device}</manual_devices></cubicsdr_config>");
    fs::create_dir(station.path(".CubicSDR")).unwrap();
    fs::write(station.path(".CubicSDR/config.xml"), settings).unwrap();
    let mut cubicsdr = screen.showing(Library::StandIn(&station).command(&format!("{OFFLINE} CubicSDR")));
    let _cubicsdr = Process::spawn(cubicsdr.stdout(Stdio::null()));

    // Its list fills some time after its window has come. The manual device is the last.
    eventually("it has started the device", || {
        screen.xdotool("mousemove 600 450 click 1 key End sleep 0.2 mousemove 618 498 click 1 sleep 0.5");
        !station.client().streams().unwrap().is_empty()
    });
    assert!(station.client().streams().unwrap()[0].placed);
    // Its waterfall has 100 MHz in the middle, and is 2.5 MHz wide.
    let (waterfall, place) = (245..1302, 245 + 1057 * 7 / 10);
    eventually("the waterfall has a line at 100.5 MHz", || {
        let brightest = |row: &Vec<Pixel>| waterfall.clone().max_by_key(|&x| row[x][1]).unwrap();
        screen.rows()[310..590].iter().filter(|row| brightest(row).abs_diff(place) < 6).count() > 20
    });
}

#[test]
#[ignore = "installs GQRX"]
fn gqrx_shows_the_tone_in_its_place() {
    need(&["gqrx-sdr", "pulseaudio"]);
    let station = Station::simulating(&["r2,tone=433.5M"]);
    let (screen, sound) = (Screen::start(&station, "gqrx", [800, 720]), station.path("sound"));

    // GQRX does not start without a sound server.
    let mut pulse = screen.showing(station.command("pulseaudio"));
    pulse.args("-n --daemonize=no --exit-idle-time=-1 --use-pid-file=no -L module-null-sink -L".split(' '));
    let _pulse = Process::spawn(pulse.arg(format!("module-native-protocol-unix socket={}", sound.display())));
    eventually("the sound server listens", || sound.exists());

    let settings = "[General]\nconfigversion=3\n[input]\ndevice=\"airspy=0\"\nsample_rate=2500000\nfrequency=433000000\n";
    fs::write(station.path("gqrx.conf"), settings).unwrap();
    let mut gqrx = screen.showing(Library::StandIn(&station).command(&format!("{OFFLINE} gqrx -c")));
    let _gqrx = Process::spawn(gqrx.arg(station.path("gqrx.conf")).env("PULSE_SERVER", &sound));
    screen.xdotool("search --sync --onlyvisible --name Gqrx windowfocus --sync key ctrl+d");

    eventually("the waterfall has a line at 433.5 MHz", || {
        let lines = screen.rows().into_iter().filter_map(|row| line_in_waterfall(&row));
        lines.filter(|share| (share - (0.5 + 0.5 / 2.5)).abs() < 0.005).count() > 20
    });
}

/// How far across the waterfall its one bright line is, if this row of the screen runs through it.
fn line_in_waterfall(row: &[Pixel]) -> Option<f64> {
    let is_panel = |pixel: &Pixel| pixel.iter().all(|&colour| colour > 200);
    let width = row.iter().position(is_panel).filter(|&width| width > 200)?;
    let bright = Vec::from_iter((0..width).filter(|&x| row[x][0] > 20));
    let (&first, &last) = (bright.first()?, bright.last()?);
    (last - first < 5).then(|| (first + last + 1) as f64 / 2.0 / width as f64)
}
