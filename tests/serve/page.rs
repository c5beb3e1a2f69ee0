//! The page in headless Chromium, which is large to install: `cargo test --test serve -- --ignored`

use std::{fs, path::Path};

use crate::{
    clients::Server,
    support::{Process, Rig, Station, need},
};

#[test]
#[ignore = "installs Chromium"]
fn the_page_shows_the_tone_and_a_replug_and_tunes_only_with_the_token() {
    need(&["chromium", "chromium-driver", "python3-selenium", "fonts-dejavu-core"]);
    let file = "[device.main]\nserial = \"A1\"\nfrequency = \"852M\"\nsample-rate = \"2.5M\"\n\
                [device.spare]\nserial = \"A2\"\nbands = \"none\"\n[device.'<i>loop']\nserial = \"B1\"";
    let air = "r2,serial=A1,tone=852.5M,tone=851.6125M@-45,tone=851.9M@-55,noise=-55";
    let station = Station::prepare(&[air, "mini,serial=A2", "hf,serial=B1"]).configured(file).started();
    fs::write(station.path("token"), "correct horse battery staple").unwrap();
    let read = |centre| {
        Process::spawn(&mut station.ctl(&format!("rx --channel {centre} --bandwidth 25k -o /dev/null")))
    };
    let _readers = ["851.6125M", "852.5M"].map(read);
    let no_usb = Rig::start(&[]);
    let server = Server::start_with(station.ctl("serve --http 0 --token-file token").envs(no_usb.env()));
    let mut browser = station.command("/usr/bin/python3");
    browser
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/serve/page.py"))
        .env("HOME", station.path(""));
    browser.args([server.address("HTTP"), env!("CARGO_BIN_EXE_airspyctl"), env!("CARGO_TARGET_TMPDIR")]);
    assert!(browser.status().unwrap().success());
    assert_eq!(station.status("main")["settings"]["frequency"], 852_250_000);
    eprintln!("The screenshots are {}/page-*.png", env!("CARGO_TARGET_TMPDIR"));
}
