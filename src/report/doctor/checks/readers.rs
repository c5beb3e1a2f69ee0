//! Whether every reader gets samples. Zeros look like a quiet band to a program, so only this tells.

use airspyd_model::GapCause;

use crate::{
    doctor::{counted, facts::Facts, finding::Finding},
    readers::Trouble,
};

pub fn check(facts: &Facts) -> Vec<Finding> {
    let streams = facts.daemon().map_or(&[][..], |daemon| &daemon.streams);
    let devices = || facts.served().iter().map(|(device, _)| device);
    let mut findings = Vec::new();
    // The overload check names those that are paused for want of CPU time.
    for stream in streams.iter().filter(|stream| stream.paused != Some(GapCause::Overload)) {
        let device = devices().find(|device| device.serial == stream.device);
        if let Some(Trouble { message, remedy }) = Trouble::of(stream, device) {
            let finding = if stream.paused.is_some() { Finding::problem } else { Finding::warning };
            findings.push(finding("readers", message, remedy).about(device.map(|device| device.serial)));
        }
    }
    if !streams.is_empty() && streams.iter().all(|stream| stream.paused.is_none()) {
        let message = format!("samples are flowing on {}", counted(streams.len() as u64, "stream"));
        findings.push(Finding::ok("readers", message));
    }
    findings
}
