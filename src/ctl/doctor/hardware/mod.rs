//! `airspyctl doctor --hardware`: [`bench`] measures a receiver, and [`verdicts`] judges.

mod bench;
mod verdicts;

use std::{fs, time::Duration};

use anyhow::{Context, ensure};

use self::bench::Bench;
use super::finding::Finding;
use crate::{
    client::{Device, blocking::Client},
    ctl::{status, stop::Stop, terminal},
    model::{Family, Key, State, Value, printable},
};

/// The daemon measures a rate over three seconds.
const RATE_DWELL: Duration = Duration::from_millis(3700);
const GAIN_DWELL: Duration = Duration::from_millis(500);

type Changes = Vec<(Key, Value)>;

/// What the developers need to know beside the findings.
pub fn describe(device: &Device) -> Vec<(&'static str, String)> {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let processors = read("/proc/cpuinfo");
    // ARM boards have only the second.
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
    // Long enough to put the settings back.
    let stop = Stop::on_signals(Duration::from_secs(10))?;
    client.lock(serial)?;
    let bench = Bench { client, serial, stop };
    let findings = measure(&bench, device);
    bench
        .set(&present_settings(device))
        .with_context(|| format!("cannot put the settings of {name} back"))?;
    Ok(findings?.into_iter().map(|finding| finding.about(serial)).collect())
}

fn measure(bench: &Bench<'_>, device: &Device) -> anyhow::Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let gains = gain_steps(device);
    // At the least gain the receiver's own noise prevails, which holds still from one run to the next.
    gains.first().map(|(_, least)| bench.set(least)).transpose()?;
    let has_packing = device.setting(Key::Packing.name()).is_some();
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
            if let Err(refusal) = bench.set(&changes) {
                findings.push(Finding::skipped("throughput", format!("{rate}: {refusal}")));
                continue;
            }
            let reading = bench.listen(RATE_DWELL)?;
            findings.push(verdicts::throughput(rate, packing, &reading));
            levels.extend(reading.dbfs);
        }
        if let [packed, unpacked] = levels[..] {
            findings.push(verdicts::packing(rate, packed, unpacked));
        }
    }

    terminal::note("Measuring the response to gain");
    let mut levels = Vec::new();
    for (label, changes) in gains {
        bench.set(&changes)?;
        levels.extend(bench.listen(GAIN_DWELL)?.dbfs.map(|dbfs| (label, dbfs)));
    }
    findings.push(verdicts::gain(&levels));
    findings.push(verdicts::replug(bench.replug()?));
    Ok(findings)
}

/// From the least gain to the most, each with its name.
fn gain_steps(device: &Device) -> Vec<(String, Changes)> {
    let step = |key: Key, value: Value| (format!("{key}={value}"), vec![(key, value)]);
    if device.family == Some(Family::R2Mini) {
        return [0, 7, 14, 21].map(|index| step(Key::LinearityGain, index.into())).into();
    }
    let is_adjustable = [Key::Agc, Key::Attenuation].iter().all(|key| device.setting(key.name()).is_some());
    let attenuations = device.attenuation_steps.iter().rev().step_by(2).filter(|_| is_adjustable);
    let mut steps = Vec::from_iter(attenuations.map(|&db| step(Key::Attenuation, db.into())));
    steps.iter_mut().for_each(|(_, changes)| changes.push((Key::Agc, false.into())));
    steps
}

/// Whatever the test changes, as it is now.
fn present_settings(device: &Device) -> Changes {
    use Key::*;
    let chosen = || device.keyed_settings().filter(|&(key, value)| status::is_set(key, value));
    let has_preset = chosen().any(|(key, _)| matches!(key, LinearityGain | SensitivityGain));
    let is_changed = |key| match key {
        LnaGain | MixerGain | VgaGain => !has_preset,
        SampleRate | Packing | LinearityGain | SensitivityGain | LnaAgc | MixerAgc | Agc | Attenuation => {
            true
        }
        _ => false,
    };
    chosen().filter(|&(key, _)| is_changed(key)).map(|(key, value)| (key, value.clone())).collect()
}
