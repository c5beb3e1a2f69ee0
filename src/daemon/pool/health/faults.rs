//! [`Faults`] decides whether a receiver is flaky.

use std::time::Duration;

use airspyd_model::BootTime;
use serde::{Deserialize, Serialize};

/// Three incidents within this time make a receiver flaky.
const INCIDENT_SPAN: Duration = Duration::from_secs(60);
const SHORTFALL_LIMIT: Duration = Duration::from_secs(5);
/// How long a flaky receiver has to go without either.
const PROBATION: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flakiness {
    /// Stalls, failed transfers or unplugs.
    Incidents,
    Shortfall,
}

#[derive(Default)]
pub struct Faults {
    /// The times of the last two incidents, the older first.
    incidents: [Option<BootTime>; 2],
    short_since: Option<BootTime>,
    probation_ends: Option<BootTime>,
}

impl Faults {
    pub fn note_incident(&mut self, now: BootTime, flaky: &mut Option<Flakiness>) {
        let [older, newer] = self.incidents;
        self.incidents = [newer, Some(now)];
        if older.is_some_and(|older| now.since(older) <= INCIDENT_SPAN) {
            flaky.get_or_insert(Flakiness::Incidents);
        }
        self.probation_ends = flaky.map(|_| now + PROBATION);
    }

    pub fn note_shortfall(&mut self, now: BootTime, is_short: bool, flaky: &mut Option<Flakiness>) {
        self.short_since = is_short.then(|| self.short_since.unwrap_or(now));
        if self.short_since.is_some_and(|since| now.since(since) >= SHORTFALL_LIMIT) {
            flaky.get_or_insert(Flakiness::Shortfall);
            self.probation_ends = Some(now + PROBATION);
        }
    }

    /// A receiver that was flaky in an earlier run of the daemon begins its probation anew.
    pub fn expire(&mut self, now: BootTime, flaky: &mut Option<Flakiness>) {
        if flaky.is_some() && *self.probation_ends.get_or_insert(now + PROBATION) <= now {
            (*flaky, self.probation_ends) = (None, None);
        }
    }

    pub fn deadline(&self) -> Option<BootTime> {
        self.probation_ends
    }
}
