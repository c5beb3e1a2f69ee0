//! What the measurements say. The limits are generous: they are reasoned, not taken from real receivers.

use serde_json::{Value as Json, json};

use super::bench::{Reading, Replug};
use crate::{
    ctl::doctor::{checks::MEND_THE_LINK, counted, finding::Finding},
    model::{GapCause, SampleRate},
};

/// Far beyond any crystal's error.
const RATE_TOLERANCE: f64 = 0.005;
/// Two runs with the same gain and signals differ by less.
const SAME_LEVEL_DB: f64 = 3.0;
const SEND_IT: &str =
    "run the test again with the antenna off; if this stays, send the report to the developers";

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
    let finding = if (packed - unpacked).abs() <= SAME_LEVEL_DB {
        Finding::ok("packing", message)
    } else {
        Finding::warning("packing", message, SEND_IT)
    };
    finding.measured(json!({ "sample-rate": rate, "packed-dbfs": packed, "unpacked-dbfs": unpacked }))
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
            let finding = if (since - before).abs() <= SAME_LEVEL_DB {
                Finding::ok("replug", message)
            } else {
                Finding::warning("replug", message, SEND_IT)
            };
            finding.measured(json!({ "seconds": seconds, "before-dbfs": before, "after-dbfs": since }))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ctl::doctor::finding::Verdict;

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
    fn noisy_packing_and_a_deaf_gain_are_pointed_out() {
        assert_eq!(packing(SampleRate::literal(1000), -30.0, -60.0).verdict, Verdict::Warning);
        assert_eq!(gain(&[("low".into(), -50.0), ("high".into(), -49.0)]).verdict, Verdict::Warning);
    }
}
