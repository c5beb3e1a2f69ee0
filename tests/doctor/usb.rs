//! Receivers behind real libusb and udev.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Stdio,
};

use crate::{
    Report,
    support::{PrivateBus, Process, Rig, Run, Station, need},
};

/// Changes what the rig's kernel says.
fn write_sysfs(rig: &Rig, path: &str, value: &str) {
    fs::write(sysfs(rig, path), format!("{value}\n")).unwrap();
}

fn sysfs(rig: &Rig, path: &str) -> PathBuf {
    let (_, root) = rig.env().find(|(name, _)| *name == "UMOCKDEV_DIR").unwrap();
    let path = Path::new(root).join("sys").join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    path
}

#[test]
fn a_sound_station_passes_and_is_left_as_it_was() {
    let rig = Rig::start(&["r2,serial=A1", "hf,serial=B2"]);
    let station = Station::on_rig(rig.env());
    station.await_state("A1", "idle");
    station.await_state("B2", "idle");
    let observe = || (station.ctl("--json status").ok(), rig.state(0), rig.state(1));
    let before = observe();
    let report = Report::new(&station, &rig);
    assert!(report.0["problems"] == 0 && report.0["warnings"] == 0, "{:#}", report.0);
    report.has("rights", "ok", &["receive and tune"]).has("bandwidth", "ok", &["33.1 MB/s"]);
    assert_eq!(observe(), before);
}

#[test]
fn a_node_that_may_not_be_opened_is_found_with_the_daemon_down_and_up() {
    let rig = Rig::start(&["r2,serial=A1"]);
    rig.deny(0);
    let finding = ["may not open /dev/bus/usb/099/", "00000000000000A1", "udev rule"];
    Report::new(&PrivateBus::start(), &rig).has("permissions", "problem", &finding);
    let station = Station::on_rig(rig.env());
    station.await_state("A1", "denied");
    Report::new(&station, &rig).has("permissions", "problem", &finding);
}

#[test]
fn the_program_that_holds_a_busy_receiver_is_named() {
    need(&["airspy"]);
    let rig = Rig::start(&["r2,serial=A1"]);
    let mut command = rig.command("airspy_rx");
    command.args(["-a", "2500000", "-t", "5", "-r", "/dev/null"]).stdin(Stdio::null());
    let (rival, mut lines) = Process::complaining(&mut command);
    lines.expect("Streaming");
    // As the kernel would show the claim.
    symlink("drivers/usbfs", sysfs(&rig, "bus/usb/devices/99-1/99-1:1.0/driver")).unwrap();
    let name = format!("{} airspy_rx", rival.id());
    Report::new(&PrivateBus::start(), &rig).has("holder", "warning", &[&name]);
    let station = Station::on_rig(rig.env());
    station.await_state("A1", "busy");
    Report::new(&station, &rig).has("holder", "problem", &[&name, "airspyctl run"]);
    station.ctl("release").ok();
    Report::new(&station, &rig).has("holder", "ok", &[&name]);
}

#[test]
fn a_slow_link_and_a_missing_serial_are_problems() {
    let rig = Rig::start(&["mini", "r2"]);
    write_sysfs(&rig, "bus/usb/devices/99-1/speed", "12");
    write_sysfs(&rig, "bus/usb/devices/99-2/serial", "\x1b[2J");
    Report::new(&PrivateBus::start(), &rig).has("speed", "problem", &["99-1 at 12 Mbit/s", "hub"]).has(
        "receivers",
        "problem",
        &["port 99-2 has no usable serial"],
    );
}

#[test]
fn a_bus_is_oversubscribed_until_a_rate_is_lowered() {
    let rig = Rig::start(&["r2,serial=A1", "r2,serial=A2"]);
    let station = Station::on_rig(rig.env());
    station.await_state("A1", "idle");
    station.await_state("A2", "idle");
    Report::new(&station, &rig).has("bandwidth", "warning", &["60.0 MB/s", "99-1 and 99-2"]);
    station.ctl("set A2 sample-rate=2.5M packing=off").ok();
    Report::new(&station, &rig).has("bandwidth", "ok", &["40.0 MB/s"]);
}

#[test]
fn the_usbfs_allowance_is_held_against_what_the_receivers_need() {
    let (bus, rig) = (PrivateBus::start(), Rig::start(&["r2", "r2"]));
    for (mib, verdict, part) in
        [("16", "ok", "3 MiB"), ("2", "warning", "usbfs_memory_mb=8"), ("0", "ok", "not limit")]
    {
        write_sysfs(&rig, "module/usbcore/parameters/usbfs_memory_mb", mib);
        Report::new(&bus, &rig).has("usbfs", verdict, &[part]);
    }
}

#[test]
fn a_receiver_that_a_simulating_daemon_leaves_alone_is_pointed_out() {
    Report::new(&Station::simulating(&["r2"]), &Rig::start(&["hf"])).has(
        "receivers",
        "warning",
        &["--simulate"],
    );
}

#[test]
fn an_early_hydrasdr_is_served_under_its_own_name_and_said_to_be_untested() {
    let rig = Rig::start(&["r2,serial=A1,firmware=hydrasdr,tone=145.2M", "r2,serial=A2"]);
    let advice = ["HydraSDR RFOne", "untested", "airspyctl release 00000000000000A1", "ignore = true"];
    assert_eq!(
        Report::new(&PrivateBus::start(), &rig).has("model", "warning", &advice).all("model").len(),
        1
    );

    let station = Station::on_rig(rig.env());
    assert_eq!(
        ["A1", "A2"].map(|name| station.status(name)["model"].clone()),
        ["HydraSDR RFOne", "Airspy R2"]
    );
    station.ctl("set A1 frequency=145M sample-rate=2.5M").ok();
    station.read(airspyd::StreamRequest::new().device("A1")).tone(0.02).is_at(200e3, 1.0);
    assert_eq!(rig.state(0)["refused"], 0);
    assert_eq!(Report::new(&station, &rig).has("model", "warning", &advice).all("model").len(), 1);
    station.ctl("release 00000000000000A1").ok();
    assert!(Report::new(&station, &rig).all("model").is_empty());
}
