//! `airspyctl run`

use std::{fs, os::unix::fs::symlink};

use crate::{
    harness::{build_tree, install_light_clients},
    support::{PrivateBus, Process, Run, Station},
};

#[test]
fn the_program_takes_its_place_with_its_own_arguments_and_the_chosen_bus() {
    let bus = PrivateBus::start();
    let script = r#"echo "$$ $AIRSPYD_BUS $LD_LIBRARY_PATH $1 $2"; exit 7"#;
    let mut command = bus.ctl("--bus session run sh -c");
    command.args([script, "sh", "--json", "two words"]).env("LD_LIBRARY_PATH", "/opt/radio");
    let (mut process, mut lines) = Process::talking(&mut command);
    let links = build_tree().canonicalize().unwrap().join("stand-ins");
    let wanted = format!("{} session {}:/opt/radio --json two words", process.id(), links.display());
    assert_eq!((lines.expect(""), process.wait().code()), (wanted, Some(7)));
    for name in ["libairspy.so.0", "libairspyhf.so.0", "libairspyhf.so.1"] {
        assert!(links.join(name).is_file(), "{name}");
    }
    bus.ctl("run").fails(2, &["PROGRAM"]);
    bus.ctl("run -- ./no-such-program").fails(1, &["cannot run \"./no-such-program\""]);
}

#[test]
fn an_installed_airspyctl_finds_the_libraries_or_says_that_they_are_missing() {
    install_light_clients();
    let station = Station::simulating(&["r2,serial=A1"]);
    let prefix = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [bin, lib] = ["bin", "lib/airspyd"].map(|name| prefix.path().join(name));
    fs::create_dir_all(&bin).and_then(|()| fs::create_dir_all(&lib)).unwrap();
    fs::hard_link(build_tree().join("airspyctl"), bin.join("airspyctl")).unwrap();
    let mut info = station.command(bin.join("airspyctl"));
    info.args(["run", "--", "airspy_info"]).fails(1, &["lib/airspyd", "cargo install"]);
    for (built, soname) in [("libairspy.so", "libairspy.so.0"), ("libairspyhf.so", "libairspyhf.so.1")] {
        symlink(build_tree().join(built), lib.join(soname)).unwrap();
    }
    assert!(info.ok().contains("0x00000000000000A1"));
}
