//! Tests of what airspyd believes about the firmware, from its source and from owners' reports.

use std::time::Duration;

use airspyd_client::Device;
use airspyd_model::{Family, Frequency, Key, SampleRate, Value};
use airspyd_report::{
    doctor::Finding,
    settings::{has, is_on},
    terminal,
};

use super::{probe::Probe, verdicts};

const DWELL: Duration = Duration::from_millis(300);
/// At each switch of packing, a block left from the old stream could misalign the new one.
const PACKING_SWITCHES: usize = 3;
/// A gain at which the antenna's noise shows, and a strong station does not yet clip.
const TUNING_GAIN: i32 = 14;
/// How far past the rated range the tuner is tried, in Hz.
const PAST_THE_RANGE: u64 = 10_000_000;

/// Whether the rates that the maker does not list deliver all their samples.
pub fn unlisted_rates(probe: &Probe<'_>, device: &Device, dwell: Duration) -> anyhow::Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for &rate in &device.unlisted_sample_rates {
        terminal::note(format_args!("Measuring {rate}, which is unlisted"));
        let mut changes = vec![(Key::SampleRate, rate.into())];
        changes.extend(has(device, Key::Packing).then(|| (Key::Packing, true.into())));
        findings.push(match probe.set(&changes) {
            Ok(()) => verdicts::unlisted_rate(rate, &probe.listen(dwell)?),
            Err(refusal) => Finding::skipped("unlisted-rate", format!("{rate}: {refusal}")),
        });
    }
    Ok(findings)
}

/// Whether a packed stream that follows an unpacked one starts aligned. Leaves packing on.
pub fn packing_switches(probe: &Probe<'_>, device: &Device) -> anyhow::Result<Option<Finding>> {
    if !has(device, Key::Packing) {
        return Ok(None);
    }
    terminal::note("Switching packing on and off");
    // Any machine keeps up with the slowest rate. It is refused if it cannot tune the present frequency.
    if let Some(&slowest) = device.sample_rates.iter().min() {
        let _ = probe.set(&[(Key::SampleRate, slowest.into())]);
    }
    let mut switches = Vec::new();
    for packing in [false, true].repeat(PACKING_SWITCHES) {
        switches.push(probe.change_while_streaming(&[(Key::Packing, packing.into())], DWELL)?);
    }
    Ok(Some(verdicts::packing_switches(&switches)))
}

/// How long an HF+ falls silent when its AGC is switched.
pub fn agc_pause(probe: &Probe<'_>, device: &Device) -> anyhow::Result<Option<Finding>> {
    if !has(device, Key::Agc) {
        return Ok(None);
    }
    terminal::note("Switching the AGC");
    let was_on = is_on(&probe.device()?, Key::Agc);
    let mut switches = Vec::new();
    for on in [!was_on, was_on] {
        switches.push(probe.change_while_streaming(&[(Key::Agc, on.into())], DWELL)?);
    }
    Ok(Some(verdicts::agc_pause(&switches)))
}

/// Whether an R2 or Mini tunes where it is told to, at both ends of its range.
pub fn tuning(probe: &Probe<'_>, device: &Device) -> anyhow::Result<Vec<Finding>> {
    let rates = &device.sample_rates;
    let (Some(Family::R2Mini), Some(&slow), Some(&fast)) =
        (device.family, rates.iter().min(), rates.iter().max())
    else {
        return Ok(Vec::new());
    };
    terminal::note("Tuning to both ends of the range");
    let level_after =
        |changes: &[(Key, Value)]| anyhow::Ok(probe.change_while_streaming(changes, DWELL)?.dbfs);
    let level_at = |hertz: u64| level_after(&[(Key::Frequency, Frequency::from_hz(hertz).into())]);
    let tuning = |rate: SampleRate, centre: Frequency| {
        [(Key::SampleRate, rate.into()), (Key::Frequency, centre.into())]
    };
    let range = || probe.device().map(|device| device.frequency_ranges.first().copied());
    let Some(present) = range()? else { return Ok(Vec::new()) };

    // This is far from the low end, so a tuner that fails to leave it shows a different level.
    let parked = Frequency::from_hz(present.low.hz() + 72_000_000);
    probe.set(&[(Key::LinearityGain, TUNING_GAIN.into())])?;
    let at_parked = level_after(&tuning(fast, parked))?;
    let Some(widest) = range()? else { return Ok(Vec::new()) };
    // The slow rate cannot tune this low, and the firmware judges by the last run's rate.
    let low = Frequency::from_hz(widest.low.hz() + 300_000);
    level_after(&tuning(slow, parked))?;
    let at_start = level_after(&tuning(fast, low))?;
    let after_retune = level_at(low.hz() + 1000)?;

    let top = widest.high.hz();
    let beyond = Frequency::from_hz(top + PAST_THE_RANGE);
    let ends = level_at(top)?.zip(level_at(beyond.hz())?);
    probe.set(&tuning(slow, parked))?;
    Ok(vec![
        verdicts::low_tuning(low, at_parked, at_start.zip(after_retune)),
        verdicts::high_tuning(beyond, ends),
    ])
}
