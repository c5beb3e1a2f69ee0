//! Whether the receivers hear what is on the air: their impairments, and the beacons.

use airspyd_client::Device;
use airspyd_model::{Beacon, BeaconStatus, Frequency, Impairment, Key, Layer, Statistics, Value, list};

use super::MEND_THE_LINK;
use crate::{
    doctor::{facts::Facts, finding::Finding},
    json,
    settings::{force_flag, is_on, set_command},
    terminal,
};

/// The keys that show whose gain holds, for each family.
const GAINS: [Key; 4] = [Key::LinearityGain, Key::Agc, Key::Attenuation, Key::Preamp];

pub fn check(facts: &Facts) -> Vec<Finding> {
    let Some(daemon) = facts.daemon() else { return Vec::new() };
    let mut findings = Vec::new();
    for (device, statistics) in facts.served() {
        let impaired = device.impairments.iter().map(|(&impairment, evidence)| {
            let is_standby = is_on(device, Key::Standby);
            let role = if is_standby { "the standby " } else { "" };
            let message = format!("{role}{} is {impairment}: {evidence}", terminal::name(device));
            let finding = if is_standby || impairment == Impairment::Deaf {
                Finding::problem
            } else {
                Finding::warning
            };
            finding("impairment", message, remedy(impairment, device, statistics, &daemon.beacons))
                .concerning(impairment)
        });
        findings.extend(
            impaired.chain(left_behind_gain(facts, device)).map(|finding| finding.about(device.serial)),
        );
    }
    let devices = Vec::from_iter(facts.devices().cloned());
    findings.extend(daemon.beacons.iter().map(|status| beacon(status, &devices)));
    let is_station = facts.devices().any(|device| is_on(device, Key::Standby))
        || daemon.streams.iter().any(|stream| stream.placed);
    if daemon.beacons.is_empty() && is_station {
        findings.push(Finding::skipped(
            "beacon",
            "the configuration file has no beacon, so a failed antenna would go unnoticed",
        ));
    }
    findings
}

fn remedy(
    impairment: Impairment,
    device: &Device,
    statistics: &Statistics,
    beacons: &[BeaconStatus],
) -> String {
    let restart = format!("`airspyctl restart {}`", device.serial);
    match impairment {
        Impairment::Deaf => {
            let recovery = match device.home {
                Some(_) => "it is sound once it has heard the beacon for 30 s".to_owned(),
                None => format!("{restart} tests it again"),
            };
            format!("check its antenna, cable, amplifier, bias tee, gain and ppm; {recovery}")
        }
        Impairment::Flaky if statistics.shortfall > 0.0 => {
            format!(
                "give it a USB bus of its own, switch packing on, or lower its sample-rate; then run {restart}"
            )
        }
        Impairment::Flaky => format!("{MEND_THE_LINK}; then run {restart}, or wait five minutes"),
        Impairment::OffFrequency => match calibration(device, statistics, beacons) {
            Some(command) => {
                format!("run {command}, and put the ppm that it prints in the configuration file")
            }
            None => "set its ppm to that, and put it in the configuration file".to_owned(),
        },
        _ => "see `journalctl -u airspyd`".to_owned(),
    }
}

/// The command that corrects a receiver by the beacon that it has heard.
fn calibration(device: &Device, statistics: &Statistics, beacons: &[BeaconStatus]) -> Option<String> {
    let (frequency, needed) = statistics.beacon_frequency.zip(statistics.beacon_ppm)?;
    let beacon =
        beacons.iter().map(|status| &status.beacon).find(|beacon| beacon.frequencies.contains(&frequency))?;
    let &Value::Real(present) = device.setting(Key::Ppm.name())? else { return None };
    // The command refuses a signal at the edge of its bandwidth, so the bandwidth has to leave room for the error.
    let error_hz = (needed - present).abs() * 1e-6 * frequency.hz() as f64;
    let width = beacon.bandwidth.max(Frequency::from_hz((3.0 * error_hz / 1e3).ceil() as u64 * 1000));
    let bandwidth = if width == Beacon::DEFAULT_BANDWIDTH {
        String::new()
    } else {
        format!(" --bandwidth {}", word(width))
    };
    Some(format!(
        "`airspyctl calibrate{} {} {}{bandwidth} --apply`",
        force_flag(device),
        device.serial,
        word(frequency)
    ))
}

/// A frequency as one word of a command, such as `851.0125MHz`.
fn word(frequency: Frequency) -> String {
    frequency.to_string().replace(' ', "")
}

fn beacon(status: &BeaconStatus, devices: &[Device]) -> Finding {
    let (name, reception) = (&status.beacon.name, terminal::reception(status, devices));
    let finding = if status.lost {
        let message =
            format!("the beacon {name} on {} is {reception}", list(&status.beacon.frequencies, "or"));
        let fix = "see whether the transmitter is off or has another frequency now, and check the antenna and whatever the receivers share";
        Finding::problem("beacon", message, fix)
    } else if status.heard {
        Finding::ok("beacon", format!("the beacon {name} is {reception}"))
    } else {
        Finding::skipped("beacon", format!("the beacon {name} is {reception}"))
    };
    finding.concerning(name).measured(json::beacon(status))
}

/// Placed channels never set a gain, so they are at the mercy of whichever program last did.
fn left_behind_gain(facts: &Facts, device: &Device) -> Option<Finding> {
    facts
        .streams()
        .iter()
        .find(|stream| stream.device == device.serial && stream.placed && !stream.passive)?;
    let keys = Vec::from_iter(GAINS.into_iter().filter(|&key| device.source(key) == Some(Layer::LeftBehind)));
    let assignments = Vec::from_iter(keys.iter().map(|key| format!("{key}=default"))).join(" ");
    let message =
        format!("{} serves placed channels on a gain that a program left behind", terminal::name(device));
    let fix =
        format!("run {}, or give it a gain in the configuration file", set_command(device, &assignments));
    (!keys.is_empty()).then(|| Finding::warning("gain", message, fix))
}
