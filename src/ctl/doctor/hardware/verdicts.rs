//! What the measurements say. The limits are generous: they are reasoned, not taken from real receivers.

use airspyd_model::{Frequency, GapCause, SampleRate};
use airspyd_report::doctor::{Finding, MEND_THE_LINK, Verdict, counted};
use serde_json::{Value as Json, json};

use super::probe::{Reading, Replug, Transition};

/// The measured rate may be off by this share, which is far beyond any crystal's error.
const RATE_TOLERANCE: f64 = 0.005;
/// Two runs with the same gain and signals differ by less.
const SAME_LEVEL_DB: f64 = 3.0;
const SEND_THE_REPORT: &str =
    "run the test again with the antenna off; if this stays, send the report to the developers";

fn levels_differ(one_dbfs: f64, other_dbfs: f64) -> bool {
    (one_dbfs - other_dbfs).abs() > SAME_LEVEL_DB
}

pub fn throughput(rate: SampleRate, packing: Option<bool>, reading: &Reading) -> Finding {
    let mode = format!("{rate}{}", packing.map_or("", |on| if on { " packed" } else { " unpacked" }));
    let share = reading.rate.map(|measured| measured / f64::from(rate.get()));
    let gaps = reading.gaps.len() as u64;
    let fix = format!("give it a USB bus of its own, and {MEND_THE_LINK}; or keep to a lower rate");
    let finding = match share {
        None => Finding::problem("throughput", format!("{mode}: no steady stream came"), fix),
        Some(share) => {
            let message = format!("{mode}: {:.2}% of the rate, {}", 100.0 * share, counted(gaps, "gap"));
            if reading.gaps.contains(&GapCause::Overload) {
                Finding::problem(
                    "throughput",
                    message,
                    "the CPU falls behind; keep to a lower rate, or lessen the load",
                )
            } else if gaps > 0 || (share - 1.0).abs() > RATE_TOLERANCE {
                Finding::problem("throughput", message, fix)
            } else {
                Finding::ok("throughput", message)
            }
        }
    };
    finding.measured(
        json!({ "sample-rate": rate, "packing": packing, "measured-rate": reading.rate, "gaps": gaps }),
    )
}

/// A packed block that the receiver overwrote, or that is unpacked wrongly, reads as loud noise.
pub fn packing(rate: SampleRate, packed: f64, unpacked: f64) -> Finding {
    let message = format!("{rate}: {packed:.1} dBFS packed, {unpacked:.1} dBFS unpacked");
    Finding::ok("packing", message)
        .warn_if(levels_differ(packed, unpacked), SEND_THE_REPORT)
        .measured(json!({ "sample-rate": rate, "packed-dbfs": packed, "unpacked-dbfs": unpacked }))
}

/// Nobody has promised these rates, so one that fails is no fault of the receiver's.
pub fn unlisted_rate(rate: SampleRate, reading: &Reading) -> Finding {
    let Finding { verdict, message, figures, .. } = throughput(rate, None, reading);
    let fix = "do not use this rate with this receiver and machine";
    let finding = Finding::ok("unlisted-rate", message).warn_if(verdict != Verdict::Ok, fix);
    Finding { figures, ..finding }
}

/// A stream that starts misaligned is restarted as a stall, or else reads as loud noise.
pub fn packing_switches(switches: &[Transition]) -> Finding {
    let stalls: u64 = switches.iter().map(|switch| switch.stalls + u64::from(switch.dbfs.is_none())).sum();
    let levels = || switches.iter().filter_map(|switch| switch.dbfs);
    let spread = (levels().fold(f64::MIN, f64::max) - levels().fold(f64::MAX, f64::min)).max(0.0);
    let message =
        format!("{} switches: {}, levels within {spread:.1} dB", switches.len(), counted(stalls, "stall"));
    Finding::ok("packing-switch", message)
        .warn_if(stalls > 0 || spread > SAME_LEVEL_DB, SEND_THE_REPORT)
        .measured(json!({ "stalls": stalls, "spread-db": spread }))
}

/// `stalls` came while real signals, up to clipping, went through the check for misalignment.
pub fn alignment(stalls: u64) -> Finding {
    if stalls == 0 {
        return Finding::ok("alignment", "the packed stream was never restarted, at any gain");
    }
    let fix = "set packing=off, and send the report and `journalctl -u airspyd` to the developers";
    Finding::warning(
        "alignment",
        format!("the packed stream had {} as the gain rose", counted(stalls, "stall")),
        fix,
    )
}

pub fn agc_pause(switches: &[Transition]) -> Finding {
    let seconds = switches.iter().map(|switch| switch.silence.as_secs_f64()).fold(0.0, f64::max);
    let message = format!("switching the AGC stops the samples for up to {seconds:.2} s");
    let finding = if switches.iter().all(|switch| switch.starts == 0 && switch.dbfs.is_some()) {
        Finding::ok("agc-pause", message)
    } else {
        let fix = "avoid switching it while programs read, and send the report to the developers";
        Finding::warning("agc-pause", format!("{message}, which airspyd takes for a stall"), fix)
    };
    finding.measured(json!({ "seconds": seconds }))
}

/// If the tuner missed the frequency at the start, the level changes when the frequency is sent again.
pub fn low_tuning(centre: Frequency, at_old_centre: Option<f64>, levels: Option<(f64, f64)>) -> Finding {
    let (Some(old), Some((at_start, retuned))) = (at_old_centre, levels) else {
        return Finding::skipped("low-tuning", "no samples came");
    };
    let message =
        format!("{centre}: {at_start:.1} dBFS after a change of rate, {retuned:.1} dBFS after a retune");
    let finding = if levels_differ(at_start, retuned) {
        Finding::warning(
            "low-tuning",
            message,
            "run the test again; if this stays, send the report to the developers",
        )
    } else if !levels_differ(old, retuned) {
        Finding::skipped(
            "low-tuning",
            format!("{message}; the old frequency sounds the same, so put an antenna on"),
        )
    } else {
        Finding::ok("low-tuning", message)
    };
    finding.measured(json!({ "old-dbfs": old, "start-dbfs": at_start, "retuned-dbfs": retuned }))
}

/// The firmware does not report whether the tuner locks. Its noise is the only hint.
pub fn high_tuning(centre: Frequency, levels: Option<(f64, f64)>) -> Finding {
    let Some((at_the_end, beyond)) = levels else {
        return Finding::skipped("high-tuning", "no samples came");
    };
    let message = format!("{beyond:.1} dBFS at {centre}, {at_the_end:.1} dBFS at the end of the rated range");
    let fix = "a signal is there, or the tuner does not lock: keep within the rated range";
    Finding::ok("high-tuning", message)
        .warn_if(levels_differ(at_the_end, beyond), fix)
        .measured(json!({ "rated-dbfs": at_the_end, "beyond-dbfs": beyond }))
}

/// `levels` run from the least gain to the most.
pub fn gain(levels: &[(String, f64)]) -> Finding {
    let [(_, least), .., (_, most)] = levels else {
        return Finding::skipped("gain", "its firmware has no gain controls, or no samples came");
    };
    let steps = levels.iter().map(|(setting, dbfs)| format!("{dbfs:.1} dBFS at {setting}"));
    let message = Vec::from_iter(steps).join(", ");
    let finding = if most - least > SAME_LEVEL_DB {
        Finding::ok("gain", message)
    } else {
        let fix = "run the test again with an antenna on; if this stays, send the report to the developers";
        Finding::warning("gain", format!("the level does not follow the gain: {message}"), fix)
    };
    finding.measured(Json::from_iter(levels.iter().cloned()))
}

pub fn replug(replug: Replug) -> Finding {
    match replug {
        Replug::NotUnplugged => Finding::skipped("replug", "it was not unplugged"),
        Replug::NotBack | Replug::Resumed { levels: None, .. } => Finding::problem(
            "replug",
            "no samples came after it was unplugged",
            "if it is plugged in again, send the report and `journalctl -u airspyd` to the developers",
        ),
        Replug::Resumed { after, levels: Some((before, since)) } => {
            let seconds = after.as_secs_f64();
            let message =
                format!("the stream went on after {seconds:.1} s, at {since:.1} dBFS against {before:.1}");
            Finding::ok("replug", message)
                .warn_if(levels_differ(since, before), SEND_THE_REPORT)
                .measured(json!({ "seconds": seconds, "before-dbfs": before, "after-dbfs": since }))
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn only_a_whole_and_unbroken_stream_passes() {
        let verdict = |rate, gaps: &[GapCause]| {
            throughput(SampleRate::literal(1000), None, &Reading { rate, dbfs: None, gaps: gaps.into() })
                .verdict
        };
        assert_eq!(verdict(Some(999.0), &[]), Verdict::Ok);
        for (rate, gaps) in
            [(Some(990.0), &[][..]), (Some(2000.0), &[]), (Some(1000.0), &[GapCause::Stall]), (None, &[])]
        {
            assert_eq!(verdict(rate, gaps), Verdict::Problem);
        }
    }

    #[test]
    fn firmware_that_is_worse_than_we_believe_is_pointed_out() {
        let switch = |stalls, starts, dbfs| Transition { silence: Duration::ZERO, stalls, starts, dbfs };
        let sound = || switch(0, 0, Some(-60.0));
        let centre = Frequency::from_hz(1);
        for finding in [
            packing_switches(&[sound(), switch(1, 1, Some(-60.0))]),
            packing_switches(&[sound(), switch(0, 1, Some(-5.0))]),
            packing_switches(&[sound(), switch(0, 0, None)]),
            agc_pause(&[sound(), switch(1, 1, Some(-60.0))]),
            alignment(1),
            low_tuning(centre, Some(-30.0), Some((-30.0, -55.0))),
            high_tuning(centre, Some((-55.0, -70.0))),
            unlisted_rate(
                SampleRate::literal(1000),
                &Reading { rate: Some(900.0), dbfs: None, gaps: Vec::new() },
            ),
        ] {
            assert_eq!(finding.verdict, Verdict::Warning, "{finding:?}");
        }
        assert_eq!(low_tuning(centre, Some(-55.0), Some((-55.0, -55.0))).verdict, Verdict::Skipped);
    }

    #[test]
    fn noisy_packing_and_a_deaf_gain_are_pointed_out() {
        assert_eq!(packing(SampleRate::literal(1000), -30.0, -60.0).verdict, Verdict::Warning);
        assert_eq!(gain(&[("low".into(), -50.0), ("high".into(), -49.0)]).verdict, Verdict::Warning);
    }
}
