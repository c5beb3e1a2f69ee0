//! Debian's own programs, first on the vendor's libraries and then on ours, with one emulated receiver.

use std::{fs, process::Stdio};

use airspyd::Complex32;
use rustix::process::Signal;
use serde_json::Value as Json;

use crate::{
    harness::{Library, Scripted, capture, capture_after, eventually, steady_tone},
    support::{ForeignRig, Process, Rig, Run, Station, Tone, fixture},
};

/// What `observe` makes of the vendor's library and of the stand-in, in that order.
pub fn on_both<T>(specs: &[&str], observe: impl Fn(Library<'_>, &Rig) -> T) -> [T; 2] {
    let (rig, mut station) = (Rig::start(specs), Station::prepare(&[]));
    let vendors = observe(Library::Vendor(&Vec::from_iter(rig.env()), &station), &rig);
    await_free(&rig);
    station.launch.envs(rig.env());
    station.start();
    let client = station.client();
    eventually("the daemon knows every receiver", || {
        client.devices().unwrap().iter().filter(|device| !device.firmware.is_empty()).count() == specs.len()
    });
    [vendors, observe(Library::StandIn(&station), &rig)]
}

fn await_free(rig: &Rig) {
    eventually("the receiver is free", || rig.state(0)["claimed"] == false);
}

/// What a tool writes, once the last one has let go of the receiver.
fn output(library: Library<'_>, rig: &Rig, line: &str, bytes: usize) -> Vec<u8> {
    if let Library::Vendor(..) = library {
        await_free(rig);
    }
    // `airspy_rx` and `airspyhf_rx` start streaming before they tune, and print this afterwards.
    let tuned = line.starts_with("airspy").then_some("Stop with Ctrl-C");
    capture_after(library.command(line), tuned, bytes)
}

#[track_caller]
pub fn assert_alike(what: &str, vendors: Tone, ours: Tone, offset: f64) {
    let is_in_place = [vendors, ours].iter().all(|tone| (tone.offset - offset).abs() < 2.0);
    assert!(is_in_place && (vendors.dbfs - ours.dbfs).abs() < 0.1, "{what}: {vendors:?} and {ours:?}");
}

#[test]
fn the_info_tools_and_soapysdr_print_the_same() {
    let specs = ["r2,serial=26A464DC28593E93", "mini,serial=744C60C8203A7A4F", "hf,serial=C852948094343FFC"];
    let lines =
        ["airspy_info", "airspyhf_info", "SoapySDRUtil --probe=driver=airspy,serial=26a464dc28593e93"];
    let [vendors, ours] = on_both(&specs, |library, _| {
        lines.map(|line| {
            // The vendor's library lists receivers in the order of the ports.
            let mut printed = Vec::from_iter(library.command(line).ok().lines().map(str::to_owned));
            printed.sort();
            printed
        })
    });
    assert_eq!(ours, vendors);
    for (printed, part) in ours.iter().zip(["744C60C8203A7A4F", "C852948094343FFC", "10, 2.5 MSps"]) {
        assert!(printed.concat().contains(part), "{printed:?}");
    }
}

pub fn decode(sample_type: usize, packed: bool, bytes: &[u8]) -> Vec<Complex32> {
    let of_code = |code: u16| f32::from(code) / 2048.0 - 1.0;
    let values: Vec<f32> = match sample_type {
        0 | 1 => bytemuck::pod_collect_to_vec(bytes),
        2 | 3 => bytes.as_chunks().0.iter().map(|&n| f32::from(i16::from_le_bytes(n)) / 32768.0).collect(),
        5 if packed => {
            let words = bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
            let nibbles =
                Vec::from_iter(words.flat_map(|word| (0..8).rev().map(move |n| word >> (4 * n) & 15)));
            nibbles.as_chunks().0.iter().map(|[a, b, c]| of_code((a << 8 | b << 4 | c) as u16)).collect()
        }
        _ => bytes.as_chunks().0.iter().map(|&code| of_code(u16::from_le_bytes(code))).collect(),
    };
    match sample_type {
        0 | 2 => bytemuck::pod_collect_to_vec(&values),
        _ => values.into_iter().map(Complex32::from).collect(),
    }
}

#[test]
fn airspy_rx_hears_the_same_in_every_sample_type() {
    let cases = [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (0, 1), (5, 1)];
    let [vendors, ours] = on_both(&["r2,tone=433.3M"], |library, rig| {
        cases.map(|(sample_type, packing)| {
            let line = format!("airspy_rx -r /dev/stdout -f 433 -a 1 -h 9 -t {sample_type} -p {packing}");
            let samples = decode(sample_type, packing == 1, &output(library, rig, &line, 3 << 18));
            let is_iq = [0, 2].contains(&sample_type);
            let tone = library.tone(&samples, 16_384, if is_iq { 2.5e6 } else { 5e6 });
            // A real tone is on both sides.
            if is_iq { tone } else { Tone { offset: tone.offset.abs(), ..tone } }
        })
    });
    for ((case, vendors), ours) in cases.iter().zip(vendors).zip(ours) {
        // The IF is inverted, and at a quarter of the ADC's rate.
        let offset = if [0, 2].contains(&case.0) { 300e3 } else { 1250e3 - 300e3 };
        assert_alike(&format!("type and packing {case:?}"), vendors, ours, offset);
    }
}

#[test]
fn airspyhf_rx_hears_the_same_at_zero_and_low_if() {
    let cases = [(768_000, "-g on"), (192_000, "-g off -t 2 -m on")];
    let [vendors, ours] = on_both(&["hf,tone=7.05M,calibration=9000,filter-gain=6"], |library, rig| {
        cases.map(|(rate, gains)| {
            let line = format!("airspyhf_rx -r stdout -f 7.1 -a {rate} {gains}");
            let samples = bytemuck::pod_collect_to_vec(&output(library, rig, &line, 1 << 19));
            library.tone(&samples, 2048, rate.into())
        })
    });
    for ((case, vendors), ours) in cases.iter().zip(vendors).zip(ours) {
        assert_alike(&format!("{case:?}"), vendors, ours, -50e3);
    }
}

#[test]
fn the_tools_hear_the_same_from_receivers_that_share_no_code_with_ours() {
    let Some(rig) = ForeignRig::start() else { return };
    let (environment, mut station) = (Vec::from_iter(rig.env()), Station::prepare(&[]).rigged(rig.env()));
    rig.tell("plug 0 r2 --serial A1 --tone 433.3e6:-20 --log /dev/null");
    rig.tell("plug 1 hf --serial B2 --tone 7.05e6:-20 --log /dev/null");
    let cases = [
        ("airspy_rx -f 433 -a 1 -t 0", 0, 2.5e6, 300e3),
        ("airspy_rx -f 433 -a 1 -t 2", 2, 2.5e6, 300e3),
        ("airspyhf_rx -f 7.1 -a 768000", 0, 768e3, -50e3),
    ];
    let file = station.path("samples");
    let hear = |library: Library<'_>| {
        cases.map(|(line, sample_type, rate, _)| {
            let (info, serial) = if rate > 1e6 { ("airspy_info", "0A1") } else { ("airspyhf_info", "0B2") };
            let is_there = || String::from_utf8_lossy(&library.command(info).run().1).contains(serial);
            eventually("the receiver can be opened", is_there);
            // To its own end: this rig may never let go for a program that is killed.
            library.command(line).args(["-n", &rate.to_string(), "-r"]).arg(&file).ok();
            // The tools tune only once they stream, so the end of that second counts.
            let samples = decode(sample_type, false, &fs::read(&file).unwrap());
            library.tone(&samples[samples.len() - 131_072..], 2048, rate)
        })
    };
    let vendors = hear(Library::Vendor(&environment, &station));
    station.start();
    for ((case, vendors), ours) in cases.iter().zip(vendors).zip(hear(Library::StandIn(&station))) {
        assert_alike(case.0, vendors, ours, case.3);
    }
}

#[test]
fn rtl_433_hears_the_same_through_soapysdr() {
    let line = "rtl_433 -c /dev/null -d driver=airspy -s 2500k -f 433M -g LNA=9,MIX=0,VGA=10 -R 0 -w cs16:-";
    let [vendors, ours] = on_both(&["r2,tone=433.3M"], |library, rig| {
        library.tone(&decode(2, false, &output(library, rig, line, 1 << 20)), 16_384, 2.5e6)
    });
    assert_alike("rtl_433", vendors, ours, 300e3);
}

#[test]
fn a_soapysdr_tool_gets_the_rate_that_it_asks_for_though_the_receiver_lacks_it() {
    let station = Station::simulating(&["r2,tone=433.3M"]);
    let line = "rtl_433 -c /dev/null -d driver=airspy -s 2000k -f 433M -g LNA=9,MIX=0,VGA=10 -R 0 -w cs16:-";
    let samples = decode(2, false, &capture(Library::StandIn(&station).command(line), 1 << 20));
    let tone = steady_tone(&samples, 16_384, 2e6);
    assert!((tone.offset - 300e3).abs() < 2.0 && (tone.dbfs + 26.0).abs() < 0.2, "{tone:?}");
}

#[test]
fn rtl_433_decodes_the_soil_sensor_before_and_after_a_restart() {
    let Some(recording) = fixture("recordings/ism-moisture_433.92M_250k.cu8") else { return };
    let mut station = Station::simulating(&[&format!("r2,serial=A1,file={}", recording.display())]);
    let line = "rtl_433 -c /dev/null -d driver=airspy -s 2500k -f 433.92M -g LNA=9,MIX=0,VGA=10 -F json";
    let mut command = Library::StandIn(&station).command(line);
    let (_rtl_433, mut readings) = Process::talking(command.stderr(Stdio::null()));
    let mut decodes = || {
        readings.so_far();
        let reading: Json = serde_json::from_str(&readings.expect("SensibleLiving-Moisture")).unwrap();
        assert_eq!([&reading["module_id"], &reading["sensor_value"]], [24621, 1000]);
    };
    decodes();
    let mut bystander = Scripted::r2(&station, "open, rate 2500000, start");
    station.stop(Signal::TERM);
    // Longer than rtl_433 would wait for samples.
    eventually("four seconds of zeros have passed", || bystander.counts().zeros > 10_000_000);
    station.start();
    decodes();
}
