//! The libraries as the linker and a C compiler see them.

use std::{collections::BTreeSet, fs, process::Command};

use crate::{
    harness::{Library, Scripted, build_tree, compiled, eventually, install_light_clients},
    support::{Rig, Run, Station, hz},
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
    let mut program = Scripted::r2(&station, "open, rate 2500000");
    for (packing, codes) in [(0, 131_072), (1, 98_304)] {
        program.calls(&format!("packing {packing}, start"));
        for (sample_type, codes_per_sample) in [2, 1, 2, 1, 1, 1].into_iter().enumerate() {
            program.calls(&format!("type {sample_type}, keep 1, keep 1"));
            assert_eq!(program.counts().block, codes / codes_per_sample, "type {sample_type}");
        }
        program.calls("stop");
    }
    assert_eq!(Scripted::hf(&station, "open, start, keep 1").counts().block, 2048);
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
            let mut program = Scripted::start(library, flags, "");
            scripts.map(|script| {
                program.calls(script);
                let mut state = rig.state(0);
                let not_compared = ["packing", "starts", "claims", "unsupported", "agc_writes"];
                state.as_object_mut().unwrap().retain(|key, _| !not_compared.contains(&key.as_str()));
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
fn a_rate_by_value_is_the_receivers_own_and_any_other_is_resampled() {
    for (spec, rates) in [
        ("r2,tone=433.05M", [(12_000_000, 12_000_000), (2_000_000, 2_500_000), (250_000, 2_500_000)]),
        ("mini,tone=433.05M", [(10_000_000, 10_000_000), (4_096_000, 4_096_000), (5_000_000, 6_000_000)]),
    ] {
        let station = Station::simulating(&[spec]);
        let mut program = Scripted::r2(&station, "open");
        for (wanted, receivers) in rates {
            program.calls(&format!("rate {wanted}, freq 433000000, start")).hears(50e3, -26.0);
            assert_eq!(station.client().devices().unwrap()[0].sample_rate.unwrap().get(), receivers);
            program.calls("freq 433080000").hears(-30e3, -26.0).calls("stop");
        }
        assert_eq!(program.call("rate 20000000"), -1000);
        program.stderr.expect("has no rate 20000000");
    }
}

#[test]
fn whatever_the_firmware_can_tune_is_tuned_and_the_rest_gives_zeros() {
    let station = Station::simulating(&["r2,tone=1760.1M,tone=24.1M"]);
    let mut program = Scripted::r2(&station, "open, rate 10000000, freq 1760000000, start");
    program.hears(100e3, -26.0).calls("freq 23999976").hears(100_024.0, -26.0);
    for untunable in ["2400 MHz", "1 MHz"] {
        program.calls(&format!("freq {}", hz(untunable).hz())).hears_zeros().stderr.expect(untunable);
    }
    program.calls("freq 1760200000").hears(-100e3, -26.0);
}

#[test]
fn a_forked_process_streams_unless_its_parent_was_streaming_and_then_says_so() {
    let station = Station::simulating(&["hf,tone=10.05M"]);
    let mut program =
        Scripted::hf(&station, "open, rate 192000, freq 10000000, start, keep 1, stop, fork, start");
    program.hears(50e3, -20.0).calls("fork");
    assert_eq!([program.call("streaming"), program.call("start"), program.call("close")], [0, -1, 0]);
    program.stderr.expect("was streaming when this process was forked");
    program.finish();
}

#[test]
fn a_serial_that_is_not_found_is_answered_with_those_that_exist() {
    let station = Station::simulating(&["r2,serial=A1", "mini,serial=A2", "hf,serial=B1"]);
    let mut program = Scripted::r2(&station, "");
    assert_eq!(program.call("open 0xA7"), -5);
    program.stderr.expect("00000000000000A7; use 00000000000000A1 or 00000000000000A2");
}

#[test]
fn a_calibration_moves_only_the_program_that_set_it() {
    let station = Station::simulating(&["hf,tone=10.05M"]);
    let mut first = Scripted::hf(&station, "open, rate 768000, freq 10000000, calibration 20000, start");
    first.hears(49_800.0, -20.0);
    Scripted::hf(&station, "open, rate 192000, freq 10000000, start").hears(50e3, -20.0);
}

#[test]
fn a_frequency_on_the_dial_that_cannot_be_tuned_gives_zeros_and_no_error() {
    let station = Station::simulating(&["hf,tone=10.05M"]);
    let mut program = Scripted::hf(&station, "open, rate 192000, freq 10000000, start, freq 45000000");
    program.hears_zeros().stderr.expect("45 MHz");
    program.calls("freq 10000000").hears(50e3, -20.0);
}

#[test]
fn closing_leaves_no_thread_or_descriptor_behind() {
    let station = Station::simulating(&["hf"]);
    let mut program = Scripted::hf(&station, "counts");
    // tokio keeps one socket pair for good.
    let most_descriptors = program.process.descriptors().len() + 2;
    for _ in 0..20 {
        assert_eq!(program.calls("open, start, keep 1, close").call("list"), 1);
    }
    eventually("all is given back", || {
        program.process.threads().len() == 1 && program.process.descriptors().len() <= most_descriptors
    });
    assert_eq!(program.finish(), [""; 0]);
}
