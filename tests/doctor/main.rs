//! `airspyctl doctor` from outside. It always looks at a rig's USB, never at this machine's.

#[path = "../support/mod.rs"]
mod support;

mod follow;
mod hardware;
mod service;
mod station;
mod usb;

use std::process::Command;

use serde_json::Value as Json;
use support::{PrivateBus, Rig, Run};

fn doctor(bus: &PrivateBus, rig: &Rig, arguments: &str) -> Command {
    let mut command = bus.ctl(&format!("doctor {arguments}"));
    command.envs(rig.env());
    command
}

struct Report(Json);

impl Report {
    #[track_caller]
    fn new(bus: &PrivateBus, rig: &Rig) -> Self {
        Self::of(&mut doctor(bus, rig, "--json"))
    }

    #[track_caller]
    fn of(command: &mut Command) -> Self {
        let (code, output, complaint) = command.run();
        assert!(!output.is_empty(), "{complaint}");
        Self::parse(code, &output)
    }

    /// Holds it to what every report promises.
    #[track_caller]
    fn parse(code: i32, output: &[u8]) -> Self {
        let report = Self(serde_json::from_slice(output).unwrap());
        let findings = report.0["findings"].as_array().unwrap();
        for finding in findings {
            let is_amiss = finding["verdict"] == "problem" || finding["verdict"] == "warning";
            assert_eq!(finding["fix"].is_string(), is_amiss, "{finding}");
        }
        let problems = findings.iter().filter(|finding| finding["verdict"] == "problem").count();
        assert_eq!((code, &report.0["problems"]), (i32::from(problems > 0), &problems.into()));
        report
    }

    fn all(&self, check: &str) -> Vec<&Json> {
        self.0["findings"].as_array().unwrap().iter().filter(|finding| finding["check"] == check).collect()
    }

    /// Such a finding, with all of `parts` in it.
    fn find(&self, check: &str, verdict: &str, parts: &[&str]) -> Option<&Json> {
        let fits = |finding: &Json| parts.iter().all(|part| finding.to_string().contains(part));
        self.all(check).into_iter().find(|finding| finding["verdict"] == verdict && fits(finding))
    }

    fn finds(&self, check: &str, verdict: &str, parts: &[&str]) -> bool {
        self.find(check, verdict, parts).is_some()
    }

    #[track_caller]
    fn has(&self, check: &str, verdict: &str, parts: &[&str]) -> &Self {
        assert!(self.finds(check, verdict, parts), "no {verdict} of {check} with {parts:?} in {:#}", self.0);
        self
    }
}
