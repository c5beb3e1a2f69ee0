//! Who may do what, without polkit. The virtual machine's test has the system bus and polkit.

use std::{os::unix::process::CommandExt, process::Command};

use nix::unistd::{Group, Uid};

use crate::prelude::*;

const NOBODY: u32 = 65534;

#[test]
fn strangers_may_look_plugdev_may_tune_and_the_rest_is_for_administrators() {
    let Some(plugdev) = Group::from_name("plugdev").unwrap().filter(|_| Uid::effective().is_root()) else {
        return skip("root, and the group plugdev");
    };
    let station = one_r2();
    // The build directory may be closed to others.
    Command::new("cp").arg(env!("CARGO_BIN_EXE_airspyctl")).arg(station.path("airspyctl")).ok();
    let ctl = |gid, arguments: &str| {
        let mut command = station.command(station.path("airspyctl"));
        command.uid(NOBODY).gid(gid).args(arguments.split(' '));
        command
    };
    let busctl = |gid, arguments: String| {
        let mut command = station.busctl(&arguments);
        command.uid(NOBODY).gid(gid);
        command
    };
    let write_ppm = || format!("set-property org.airspyd.Daemon1 {A1_PATH} org.airspyd.Device1 Ppm d 2");
    let before = station.status("A1");

    assert!(ctl(NOBODY, "status").ok().contains("Airspy R2"));
    for refused in ["rx --samples 1 -o /dev/null", "set ppm=1"] {
        ctl(NOBODY, refused).fails(1, &["user 65534 may not", "plugdev"]);
    }
    busctl(NOBODY, write_ppm()).fails(1, &["denied"]);
    let call = |method: &str| format!("call org.airspyd.Daemon1 {A1_PATH} org.airspyd.Device1 {method}");
    busctl(NOBODY, call("DescribeSettings")).ok();
    busctl(NOBODY, call("GetSpectrum a{sv} 0")).fails(1, &["denied"]);
    assert_eq!(station.status("A1"), before);

    let member = plugdev.gid.as_raw();
    let _roots_stream = station.read(channel("100.2M"));
    ctl(member, "rx --samples 1 -o /dev/null").ok();
    ctl(member, "set ppm=1").ok();
    busctl(member, write_ppm()).ok();
    for refused in ["set --force ppm=3", "release", "restart", "sim unplug A1"] {
        ctl(member, refused).fails(1, &["administrators", "root"]);
    }
    let close = "call org.airspyd.Daemon1 /org/airspyd/Daemon1/streams/1 org.airspyd.Stream1 Close";
    busctl(member, close.to_owned()).fails(1, &["denied"]);
    busctl(member, close.replace("Close", "SetBandwidth u 5000")).fails(1, &["denied"]);
    busctl(member, call("GetSpectrum a{sv} 0")).ok();

    // A client that is denied gives up for good, so a shortage in the daemon must not look like that.
    station.daemon().limit(rustix::process::Resource::Nofile, Some(3));
    ctl(member, "set ppm=2").fails(1, &["airspyd cannot", "the caller", "open files"]);
}
