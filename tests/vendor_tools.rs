//! The vendor's own tools receive from our simulator over real libusb, which keeps it honest.
//! The rig that carries them is tested here too.
#![cfg(feature = "service")]

mod support;

use std::{
    env,
    f64::consts::TAU,
    fs,
    io::Read,
    process::{Command, Stdio},
};

use airspyd::{Complex, Complex32};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use support::{Process, Rig, capture_after, eventually};

fn tool(rig: &Rig, command_line: &str) -> Command {
    let (program, arguments) = command_line.split_once(' ').unwrap();
    let mut command = rig.command(program);
    command.args(arguments.split(' '));
    command
}

/// The level in dBFS at an offset, given as a share of the rate, in so many samples of a tool's `cf32`.
/// Short stretches are measured apart and the median taken, as the tools drop blocks on a busy machine.
fn level(tool: Command, samples: usize, offset: f64) -> f64 {
    const STRETCH: usize = 4096;
    // The tools start the receiver first, tune it second, and then say this.
    let bytes = capture_after(tool, Some("Stop with Ctrl-C"), samples * size_of::<Complex32>());
    let level = |stretch: &[Complex32]| {
        let turned = stretch.iter().zip(0..).map(|(sample, n)| {
            Complex::new(f64::from(sample.re), f64::from(sample.im))
                * Complex::cis(-TAU * offset * f64::from(n))
        });
        20.0 * (turned.sum::<Complex<f64>>().norm() / STRETCH as f64).log10()
    };
    let mut levels = Vec::from_iter(bytemuck::pod_collect_to_vec(&bytes).chunks(STRETCH).map(level));
    levels.sort_by(f64::total_cmp);
    levels[levels.len() / 2]
}

fn assert_no_mistakes(rig: &Rig) {
    let state = rig.state(0);
    assert_eq!([&state["refused"], &state["forbidden"]], [0, 0], "{state}");
}

#[test]
fn airspy_rx_hears_a_tone_at_its_offset_and_level() {
    for (model, rate) in [("r2", 10_000_000), ("r2", 2_500_000), ("mini", 6_000_000), ("mini", 3_000_000)] {
        for packing in [0, 1] {
            let rig = Rig::start(&[&format!("{model},tone=433.3M@-20")]);
            let line = format!("airspy_rx -r /dev/stdout -t 0 -f 433 -g 12 -a {rate} -p {packing}");
            // The library queues up to 24 blocks of 65536 samples, which may be from before the tuning.
            let level = level(tool(&rig, &line), 24 << 16, 300e3 / f64::from(rate));
            // A sine that fills the ADC reads -6.
            assert!((level + 26.0).abs() < 0.1, "{model} at {rate}, packing {packing}: {level} dBFS");
            assert_eq!(rig.state(0)["packing"], packing == 1);
            assert_no_mistakes(&rig);
        }
    }
}

#[test]
fn airspyhf_rx_hears_a_tone_at_its_offset_and_level() {
    for (flaws, rate) in [("", 768_000), ("", 384_000), ("calibration=90000,filter-gain=6", 192_000)] {
        let rig = Rig::start(&[&format!("hf,tone=7.15M@-20,{flaws}")]);
        let line = format!("airspyhf_rx -r stdout -f 7.1 -a {rate}");
        let level = level(tool(&rig, &line), 1 << 17, 50e3 / f64::from(rate));
        assert!((level + 20.0).abs() < 0.1, "{flaws} at {rate}: {level} dBFS");
        assert_no_mistakes(&rig);
    }
}

fn is_listed(rig: &Rig) -> bool {
    String::from_utf8_lossy(&rig.command("airspy_info").output().unwrap().stdout)
        .contains("0x00000000000000A1")
}

#[test]
fn a_receiver_is_busy_until_its_holder_dies_and_denied_until_allowed() {
    let rig = Rig::start(&["r2,serial=A1"]);
    let holder = Process::spawn(tool(&rig, "airspy_rx -r /dev/null -a 2500000").stderr(Stdio::null()));
    eventually("it streams", || rig.state(0)["streaming"] == true);
    rig.fault(0, "stall");
    assert!(!is_listed(&rig));
    drop(holder);
    eventually("it is free", || rig.state(0)["claimed"] == false);
    assert!(is_listed(&rig));
    rig.deny(0);
    assert!(!is_listed(&rig));
    rig.allow(0);
    assert!(is_listed(&rig));
}

#[test]
fn a_thousand_replugs_reach_udev_and_leak_nothing() {
    const NAME: &str = "a_thousand_replugs_reach_udev_and_leak_nothing";
    const REPLUGS: usize = 1000;
    if env::var_os("USB_RIG_CONTROL").is_some() {
        // This is the copy of the test that runs on the rig's bus.
        let monitor =
            udev::MonitorBuilder::new().unwrap().match_subsystem_devtype("usb", "usb_device").unwrap();
        let monitor = monitor.listen().unwrap();
        eprint!("!");
        for action in ["add", "remove"].repeat(REPLUGS) {
            let timeout = Timespec { tv_sec: 20, tv_nsec: 0 };
            poll(&mut [PollFd::new(&monitor, PollFlags::IN)], Some(&timeout)).unwrap();
            assert_eq!(monitor.iter().next().unwrap().action().unwrap(), action);
        }
        return;
    }
    let rig = Rig::start(&[]);
    let mut listener = rig.command(env::current_exe().unwrap());
    listener.args([NAME, "--nocapture"]).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut listener = listener.spawn().unwrap();
    listener.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();

    let held =
        || ["fd", "task"].map(|kind| fs::read_dir(format!("/proc/{}/{kind}", rig.id())).unwrap().count());
    let before = held();
    for _ in 0..REPLUGS {
        rig.plug(0, "r2");
        rig.unplug(0);
    }
    let heard = listener.wait_with_output().unwrap();
    assert!(heard.status.success(), "{}", String::from_utf8_lossy(&heard.stderr));
    eventually("descriptors and threads are back where they began", || held() <= before);
}
