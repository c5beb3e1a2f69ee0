//! The libraries as the linker and a C compiler see them.

use std::{collections::BTreeSet, fs, process::Command};

use crate::{
    harness::{Library, Puppet, build_tree, compiled, eventually, install_light_clients},
    support::{Rig, Run, Station},
};

/// What the vendor has added since the releases whose headers Debian has.
const NEWER: &str = "airspy_open_fd airspyhf_open_fd airspyhf_set_freq_double airspyhf_get_att_steps \
    airspyhf_set_att airspyhf_get_vctcxo_calibration airspyhf_set_vctcxo_calibration \
    airspyhf_get_frontend_options airspyhf_set_frontend_options airspyhf_get_bias_tee_count \
    airspyhf_get_bias_tee_name airspyhf_set_bias_tee airspyhf_flash_configuration";

#[test]
fn each_library_has_the_vendors_soname_and_exactly_its_functions() {
    install_light_clients();
    for (name, version) in [("airspy", 0), ("airspyhf", 1)] {
        let library = build_tree().join(format!("lib{name}.so"));
        let header = fs::read_to_string(format!("/usr/include/lib{name}/{name}.h")).unwrap();
        let declared =
            header.lines().filter_map(|line| Some(line.split_once(" ADDCALL ")?.1.split_once('(')?.0));
        let prefix = format!("{name}_");
        let wanted =
            declared.chain(NEWER.split_whitespace()).filter(|function| function.starts_with(&prefix));
        let exported = Command::new("nm").args(["-Dj", "--defined-only"]).arg(&library).ok();
        assert_eq!(BTreeSet::from_iter(exported.lines()), BTreeSet::from_iter(wanted));
        let dynamic = Command::new("readelf").arg("-d").arg(&library).ok();
        assert!(dynamic.contains(&format!("[lib{name}.so.{version}]")), "{dynamic}");
        assert!(!dynamic.contains("libusb") && !dynamic.contains("libudev"), "{dynamic}");
    }
}

#[test]
fn calls_return_what_the_vendors_do_and_bad_input_is_only_an_error() {
    let (rig, mut station) = (Rig::start(&["r2,serial=A1", "hf,serial=B2"]), Station::prepare(&[]));
    let contract = compiled("contract", &[]);
    let vendors = Library::Vendor(&Vec::from_iter(rig.env()), &station).program(&contract).ok();
    station.launch.envs(rig.env());
    station.start();
    for serial in ["A1", "B2"] {
        station.await_device(serial, |device| device["firmware"] != "");
    }
    assert_eq!(Library::StandIn(&station).program(&contract).arg("bad-input").ok(), vendors);
    assert_eq!([0, 1].map(|port| rig.state(port)["forbidden"].clone()), [0, 0]);
}

#[test]
fn blocks_have_the_vendors_sizes_in_every_sample_type() {
    let station = Station::simulating(&["r2", "hf"]);
    let mut puppet = Puppet::r2(&station, "open, rate 2500000");
    for (packing, codes) in [(0, 131_072), (1, 98_304)] {
        puppet.obeys(&format!("packing {packing}, start"));
        for (sample_type, codes_per_sample) in [2, 1, 2, 1, 1, 1].into_iter().enumerate() {
            puppet.obeys(&format!("type {sample_type}, keep 1, keep 1"));
            assert_eq!(puppet.counts().block, codes / codes_per_sample, "type {sample_type}");
        }
        puppet.obeys("stop");
    }
    assert_eq!(Puppet::hf(&station, "open, start, keep 1").counts().block, 2048);
}

#[test]
fn settings_leave_the_receiver_as_the_vendors_library_does() {
    let r2_scripts = [
        "open, rate 1, freq 433000000, sensitivity 10, vga 200, mixer-agc 1, bias 1, start, keep 1",
        "lna 3, linearity 99, lna-agc 1, freq 1090000000, bias 0",
    ];
    let hf_scripts =
        ["open, rate 384000, freq 7100000, agc 0, att 3, lna 1, start, keep 1", "threshold 1, agc 1, lna 0"];
    for (spec, flags, scripts) in
        [("r2,serial=A1", &[][..], r2_scripts), ("hf,serial=A1", &["-DHF"], hf_scripts)]
    {
        let (rig, mut station) = (Rig::start(&[spec]), Station::prepare(&[]));
        let states = |library: Library<'_>| {
            let mut puppet = Puppet::start(library, flags, "");
            scripts.map(|script| {
                puppet.obeys(script);
                let mut state = rig.state(0);
                let own_affairs = ["packing", "starts", "claims", "unsupported"];
                state.as_object_mut().unwrap().retain(|key, _| !own_affairs.contains(&key.as_str()));
                state
            })
        };
        let vendors = states(Library::Vendor(&Vec::from_iter(rig.env()), &station));
        eventually("the receiver is free", || rig.state(0)["claimed"] == false);
        rig.unplug(0);
        rig.plug(0, spec);
        station.launch.envs(rig.env());
        station.start();
        station.await_device("A1", |device| device["firmware"] != "");
        assert_eq!(states(Library::StandIn(&station)), vendors);
    }
}

#[test]
fn an_unlisted_rate_is_resampled_and_follows_a_retune() {
    let station = Station::simulating(&["mini,tone=433.3M"]);
    let mut puppet = Puppet::r2(&station, "open, rate 4096000, freq 433000000, start");
    puppet.hears(300e3, -26.0).obeys("freq 434000000").hears(-700e3, -26.0);
}

#[test]
fn a_calibration_moves_only_the_program_that_set_it() {
    let station = Station::simulating(&["hf,tone=10.05M"]);
    let mut first = Puppet::hf(&station, "open, rate 768000, freq 10000000, calibration 20000, start");
    first.hears(49_800.0, -20.0);
    Puppet::hf(&station, "open, rate 192000, freq 10000000, start").hears(50e3, -20.0);
}

#[test]
fn a_frequency_on_the_dial_that_cannot_be_tuned_gives_zeros_and_no_error() {
    let station = Station::simulating(&["hf,tone=10.05M"]);
    let mut puppet = Puppet::hf(&station, "open, rate 192000, freq 10000000, start, freq 45000000");
    puppet.hears_zeros().complaints.expect("45 MHz");
    puppet.obeys("freq 10000000").hears(50e3, -20.0);
}

#[test]
fn closing_leaves_no_thread_or_descriptor_behind() {
    let station = Station::simulating(&["hf"]);
    let mut puppet = Puppet::hf(&station, "counts");
    // tokio keeps one socket pair for good.
    let most_descriptors = puppet.process.descriptors() + 2;
    for _ in 0..20 {
        assert_eq!(puppet.obeys("open, start, keep 1, close").call("list"), 1);
    }
    eventually("all is given back", || {
        puppet.process.threads().len() == 1 && puppet.process.descriptors() <= most_descriptors
    });
    assert_eq!(puppet.finish(), [""; 0]);
}
