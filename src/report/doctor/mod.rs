//! What `airspyctl doctor` finds: `facts` gathers the state of the machine without changing it, and `checks`
//! turns that into [`Finding`]s.

mod checks;
mod facts;
mod finding;

use airspyd_model::Bus;
use serde_json::Value as Json;

pub use self::{
    checks::{MEND_THE_LINK, all as check_all},
    facts::Facts,
    finding::{Finding, Verdict},
};

/// What `doctor` finds without `--hardware`.
pub fn examine(bus: &Bus) -> anyhow::Result<Vec<Finding>> {
    Ok(checks::all(&Facts::gather(bus)?))
}

/// As `doctor --json` prints them. Checks that could not be made are a problem, and not an empty list.
pub fn findings_as_json(findings: anyhow::Result<Vec<Finding>>) -> Json {
    let failure = |error| {
        let fix = "run `airspyctl doctor` on the station itself";
        vec![Finding::problem("service", format!("the station could not be checked: {error:#}"), fix)]
    };
    findings.unwrap_or_else(failure).iter().map(Finding::json).collect()
}

/// Such as `1 problem` or `2 problems`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
