//! The last hour of each beacon's SNR, which is noted whether or not a page is open.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use airspyd_model::{BeaconStatus, BootTime};
use serde_json::{Value as Json, json};

pub const INTERVAL: Duration = Duration::from_secs(5);
const SPAN: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct BeaconHistory(BTreeMap<String, VecDeque<(BootTime, f64)>>);

impl BeaconHistory {
    /// A beacon that no receiver listens to gets no point, and one that has left the configuration is dropped.
    pub fn note(&mut self, beacons: &[BeaconStatus], now: BootTime) {
        self.0.retain(|name, _| beacons.iter().any(|status| status.beacon.name == *name));
        for status in beacons {
            let points = self.0.entry(status.beacon.name.clone()).or_default();
            while points.pop_front_if(|(time, _)| now.since(*time) > SPAN).is_some() {}
            points.extend(status.best.map(|best| (now, best.snr_db)));
        }
    }

    /// For each beacon, pairs of the age in seconds and the SNR in dB, the oldest first.
    pub fn json(&self, now: BootTime) -> Json {
        let point = |&(time, snr_db): &(BootTime, f64)| {
            json!([now.since(time).as_secs(), (10.0 * snr_db).round() / 10.0])
        };
        let recent = |points: &VecDeque<(BootTime, f64)>| {
            Json::from_iter(points.iter().filter(|(time, _)| now.since(*time) <= SPAN).map(point))
        };
        self.0.iter().map(|(name, points)| (name.clone(), recent(points))).collect()
    }
}

#[cfg(test)]
mod tests {
    use airspyd_model::{Beacon, Frequency, Reception, Serial};

    use super::*;

    #[test]
    fn it_keeps_an_hour_and_leaves_a_hole_where_nothing_listened() {
        let (mut history, frequency) = (BeaconHistory::default(), Frequency::from_hz(852_000_000));
        let at = |step: u32| BootTime::from_nanos(0) + INTERVAL * step;
        for step in 0..=2000 {
            let best =
                (step != 1999).then(|| Reception::new(Serial::new(1), frequency, f64::from(step), None));
            history.note(
                &[BeaconStatus::new(Beacon::new("control", vec![frequency]), true, false, best)],
                at(step),
            );
        }
        let points = history.json(at(2000))["control"].as_array().unwrap().clone();
        assert_eq!(history.0["control"].len(), 720);
        assert_eq!(
            [&points[0], &points[718], &points[719]],
            [&json!([3600, 1280.0]), &json!([10, 1998.0]), &json!([0, 2000.0])]
        );
        history.note(&[], at(2001));
        assert_eq!(history.json(at(2001)), json!({}));
    }
}
