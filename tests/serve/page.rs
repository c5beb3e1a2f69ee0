//! The page in headless Chromium, which is large to install: `cargo test --test serve -- --ignored`
//!
//! The scenes are in `page.py`. They leave screenshots in `target/tmp`.

use std::{
    path::{Path, PathBuf},
    process::Command,
    sync::{LazyLock, Mutex},
};

use crate::support::{Rig, Run, Station, need};

const FILE: &str = "[beacon.control]\nfrequency = \"851.6125M\"\n\
    [device.main]\nserial = \"A1\"\nfrequency = \"852M\"\nsample-rate = \"2.5M\"\n\
    [device.spare]\nserial = \"A2\"\nstandby = true\n[device.'<i>loop']\nserial = \"B1\"";
const AIR: &str = "r2,serial=A1,tone=852.5M,tone=851.6125M@-45,tone=851.9M@-55,noise=-55";

/// The accessibility checker, from its makers' package.
static AXE: LazyLock<PathBuf> = LazyLock::new(|| {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let script = directory.join("node_modules/axe-core/axe.min.js");
    if !script.exists() {
        if Command::new("npm").arg("--version").output().is_err() {
            need(&["npm"]);
        }
        Command::new("npm")
            .args(["install", "--no-save", "--ignore-scripts", "axe-core@4.10.3", "--prefix"])
            .arg(directory)
            .ok();
    }
    script
});

fn play(scene: &str) {
    /// A browser takes the whole of a small machine.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    need(&["chromium", "chromium-driver", "python3-selenium", "fonts-dejavu-core"]);
    let mut station = Station::prepare(&[AIR, "r2,serial=A2,noise=-55", "hf,serial=B1"]).configured(FILE);
    station.launch.arg("--same-air");
    let (station, no_usb) = (station.started(), Rig::start(&[]));
    let environment = Vec::from_iter(no_usb.env().map(|(name, value)| format!("'{name}={value}'")));
    let mut browser = station.command("/usr/bin/python3");
    browser.arg("-B").arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/serve/page.py")).arg(scene);
    browser.env("HOME", station.path("")).env("AXE", &*AXE).env("SERVE_ENVIRONMENT", environment.join(" "));
    browser.env("AIRSPYCTL", env!("CARGO_BIN_EXE_airspyctl")).env("SCREENSHOTS", env!("CARGO_TARGET_TMPDIR"));
    assert!(browser.env("DAEMON", station.daemon().id().to_string()).status().unwrap().success());
}

#[test]
#[ignore = "installs Chromium"]
fn the_first_screen_says_whether_all_is_well() {
    play("verdict");
}

#[test]
#[ignore = "installs Chromium"]
fn a_busy_station_fits_a_phone_and_its_failover_is_one_event() {
    play("busy");
}

#[test]
#[ignore = "installs Chromium"]
fn a_tap_marks_the_nearest_peak_and_no_receiver_shows_anothers_spectrum() {
    play("spectrum");
}

#[test]
#[ignore = "installs Chromium"]
fn a_setting_changes_only_as_the_visitor_means_and_has_its_message_beside_it() {
    play("settings");
}

#[test]
#[ignore = "installs Chromium"]
fn a_token_that_fails_says_why_for_as_long_as_that_holds() {
    play("token");
}
