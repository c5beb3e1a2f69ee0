//! The checks, which turn [`Facts`] into [`Finding`]s. They read nothing from the machine but the names of processes.

mod clipping;
mod health;
mod readers;
mod receiver;
mod service;
mod sharing;
mod spares;

use super::{facts::Facts, finding::Finding};

pub const MEND_THE_LINK: &str = "use a short, good cable and a port with enough power";

/// In the order in which the problems are best fixed.
pub fn all(facts: &Facts) -> Vec<Finding> {
    let mut findings = service::check(facts);
    findings.extend(receiver::check(facts));
    findings.extend(health::check(facts));
    findings.extend(spares::check(facts));
    findings.extend(receiver::bias_tees(facts));
    findings.extend(readers::overloads(facts));
    findings.extend(sharing::check(facts));
    findings.extend(readers::check(facts));
    findings
}
