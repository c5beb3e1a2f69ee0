//! `airspyctl doctor --hardware`: [`probe`] measures a receiver, and [`verdicts`] judges. [`firmware`]
//! has the tests of what only a real receiver can settle about its firmware.

mod firmware;
mod probe;
mod verdicts;

use std::{fs, time::Duration};

use airspyd_client::{Device, blocking::Client};
use airspyd_model::{GapCause, Key, State, Value, printable};
use airspyd_report::{doctor::Finding, settings::has, terminal};
use anyhow::{Context, ensure};

use self::probe::Probe;
use crate::stop::Stop;

/// The daemon measures a rate over three seconds.
const RATE_DWELL: Duration = Duration::from_millis(3700);
const GAIN_DWELL: Duration = Duration::from_millis(500);

type Changes = Vec<(Key, Value)>;

/// What the developers need to know beside the findings.
pub fn describe(device: &Device) -> Vec<(&'static str, String)> {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let processors = read("/proc/cpuinfo");
    // ARM boards have only a "Model" line.
    let processor =
        processors.lines().find(|line| line.starts_with("model name") || line.starts_with("Model"));
    let processor = processor.and_then(|line| line.split_once(':')).map_or("", |(_, name)| name.trim());
    vec![
        ("airspyctl", env!("CARGO_PKG_VERSION").to_owned()),
        ("machine", printable(format!("{} {processor}", std::env::consts::ARCH).trim())),
        ("kernel", printable(read("/proc/sys/kernel/osrelease").trim())),
        ("model", device.model.clone()),
        ("firmware", device.firmware.clone()),
        ("serial", device.serial.to_string()),
        ("frequency", device.frequency.to_string()),
    ]
}

pub fn test(client: &Client, device: &Device) -> anyhow::Result<Vec<Finding>> {
    let (name, serial) = (terminal::name(device), device.serial);
    ensure!(
        matches!(device.state, State::Idle | State::Streaming),
        "{}; `airspyctl doctor` says what to do",
        terminal::state(device)
    );
    if let Some(stream) = client.streams()?.iter().find(|stream| stream.device == serial) {
        let reader = terminal::process(stream.client_pid);
        anyhow::bail!("the test would spoil what process {reader} is reading from {name}; stop that first");
    }
    // The grace is long enough to put the settings back.
    let stop = Stop::on_signals(Duration::from_secs(10))?;
    client.lock(serial)?;
    let probe = Probe { client, serial, stop };
    let findings = measure(&probe, device);
    client.unlock(serial).with_context(|| format!("cannot put the settings of {name} back"))?;
    Ok(findings?.into_iter().map(|finding| finding.about(serial)).collect())
}

fn measure(probe: &Probe<'_>, device: &Device) -> anyhow::Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let gains = gain_steps(device);
    // At the least gain the receiver's own noise prevails, which holds still from one run to the next.
    if let Some((_, least)) = gains.first() {
        probe.set(least)?;
    }
    let has_packing = has(device, Key::Packing);
    let packings: &[_] = if has_packing { &[Some(true), Some(false)] } else { &[None] };
    let mut rates = device.sample_rates.clone();
    rates.sort_by_key(|&rate| std::cmp::Reverse(rate));
    for rate in rates {
        terminal::note(format_args!("Measuring {rate}"));
        let mut levels = Vec::new();
        for &packing in packings {
            let mut changes = vec![(Key::SampleRate, rate.into())];
            changes.extend(packing.map(|on| (Key::Packing, on.into())));
            // An HF+ tunes less far down at some rates.
            if let Err(refusal) = probe.set(&changes) {
                findings.push(Finding::skipped("throughput", format!("{rate}: {refusal}")));
                continue;
            }
            let reading = probe.listen(RATE_DWELL)?;
            findings.push(verdicts::throughput(rate, packing, &reading));
            levels.extend(reading.dbfs);
        }
        if let [packed, unpacked] = levels[..] {
            findings.push(verdicts::packing(rate, packed, unpacked));
        }
    }

    findings.extend(firmware::unlisted_rates(probe, device, RATE_DWELL)?);
    findings.extend(firmware::packing_switches(probe, device)?);

    terminal::note("Measuring the response to gain");
    let (mut levels, mut stalls) = (Vec::new(), 0);
    for (label, changes) in gains {
        probe.set(&changes)?;
        let reading = probe.listen(GAIN_DWELL)?;
        stalls += reading.gaps.iter().filter(|&&cause| cause == GapCause::Stall).count() as u64;
        levels.extend(reading.dbfs.map(|dbfs| (label, dbfs)));
    }
    findings.push(verdicts::gain(&levels));
    if has_packing {
        findings.push(verdicts::alignment(stalls));
    }
    findings.extend(firmware::agc_pause(probe, device)?);
    findings.extend(firmware::tuning(probe, device)?);
    findings.push(verdicts::replug(probe.replug()?));
    Ok(findings)
}

/// From the least gain to the most, each with its name.
fn gain_steps(device: &Device) -> Vec<(String, Changes)> {
    let step = |key: Key, value: Value| (format!("{key}={value}"), vec![(key, value)]);
    if let Some(key) = device.expected_family.facts().stepped_gain {
        return [0, 1, 2, 3].map(|thirds| step(key, Value::Integer(key.highest_step() * thirds / 3))).into();
    }
    let is_adjustable = has(device, Key::Attenuation);
    let attenuations = device.attenuation_steps.iter().rev().step_by(2).filter(|_| is_adjustable);
    let mut steps = Vec::from_iter(attenuations.map(|&db| step(Key::Attenuation, db.into())));
    for (_, changes) in &mut steps {
        changes.extend(has(device, Key::Agc).then(|| (Key::Agc, false.into())));
    }
    steps
}
