//! `airspyctl benchmark`. How fast the machine is does not matter here.

use crate::prelude::*;

#[test]
fn it_measures_on_a_daemon_of_its_own_and_leaves_the_installed_one_alone() {
    alone(100, || {
        let station = one_r2();
        let before = station.status("A1");
        let report = station.ctl("--json benchmark --sample-rate 2.5M --duration 200ms").ok();
        let report: serde_json::Value = serde_json::from_str(&report).unwrap();
        assert!(
            report["sample-rate"] == 2_500_000 && report["shared-cores"].as_f64() > Some(0.0),
            "{report}"
        );
        let kinds = report["kinds"].as_array().unwrap();
        assert!(kinds.len() == 4 && kinds.iter().all(|kind| kind["channels"].is_u64()), "{report}");
        assert_eq!(station.status("A1"), before);
        station.ctl("benchmark --sample-rate 7M").fails(2, &["2.5 MS/s", "6 MS/s"]);
    });
}
