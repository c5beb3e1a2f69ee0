//! An average as a line of text.

use std::fmt::Write;

use jiff::{Timestamp, Zoned, tz::TimeZone};
use serde_json::json;

use super::{averager::Average, trace::dbfs};

pub fn local_time(average: &Average) -> Zoned {
    Timestamp::try_from(average.utc).unwrap_or_default().to_zoned(TimeZone::system())
}

/// rtl_power's columns: date, time, Hz low, Hz high, Hz step, samples, then the levels.
pub fn csv(average: &Average) -> String {
    let Average { trace, transforms, .. } = average;
    let (time, extent, step) = (local_time(average).strftime("%F, %T"), trace.extent(), trace.step);
    // rtl_power's two decimals would misplace the last of many bins.
    let decimals = if (step * 100.0).fract() == 0.0 { 2 } else { 6 };
    let mut line = format!("{time}, {:.0}, {:.0}, {step:.decimals$}, {transforms}", extent.start, extent.end);
    for &power in &trace.powers {
        let _ = write!(line, ", {:.2}", dbfs(power));
    }
    line + "\n"
}

pub fn json(average: &Average) -> String {
    let Average { trace, length, transforms, .. } = average;
    let levels = trace.powers.iter().map(|&power| (f64::from(dbfs(power)) * 100.0).round() / 100.0);
    let line = json!({
        "time": format!("{:.6}", local_time(average).timestamp()),
        "seconds": length.as_secs_f64(),
        "transforms": transforms,
        "first-frequency": trace.first,
        "bin-width": trace.step,
        "dbfs": Vec::from_iter(levels),
    });
    format!("{line}\n")
}
