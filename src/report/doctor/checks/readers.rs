//! Whether every reader gets samples. A program cannot tell zeros from a quiet band, so only these checks can.

use airspyd_client::{Device, StreamInfo};
use airspyd_model::{GapCause, Statistics, list};
use serde_json::json;

use crate::{
    doctor::{counted, facts::Facts, finding::Finding},
    readers::{Trouble, misses_centre},
    terminal,
};

/// An overload names so many programs, and only counts the rest.
const MOST_NAMED: usize = 4;

pub fn check(facts: &Facts) -> Vec<Finding> {
    let streams = facts.streams();
    let mut findings = Vec::new();
    // `overloads` reports the streams that are paused for want of CPU time.
    for stream in streams.iter().filter(|stream| stream.paused != Some(GapCause::Overload)) {
        let device = facts.devices().find(|device| device.serial == stream.device);
        if let Some(Trouble { message, remedy }) = Trouble::of(stream, facts.devices(), streams) {
            let finding = if is_failing(stream) { Finding::problem } else { Finding::warning };
            findings.push(
                finding("readers", message, remedy)
                    .about(device.map(|device| device.serial))
                    .concerning(stream.id),
            );
        }
    }
    if !streams.is_empty() && !streams.iter().any(is_failing) {
        let message = format!("samples are flowing on {}", counted(streams.len() as u64, "stream"));
        findings.push(Finding::ok("readers", message));
    }
    findings
}

fn is_failing(stream: &StreamInfo) -> bool {
    stream.paused.is_some() || stream.reader_stopped || misses_centre(stream)
}

/// Channels that are paused because the machine lacks the CPU time for all of them.
pub fn overloads(facts: &Facts) -> Vec<Finding> {
    let overloaded = facts.served().iter().filter(|(_, statistics)| statistics.paused_channels > 0);
    overloaded.map(|(device, statistics)| overload(device, statistics, facts.streams())).collect()
}

fn overload(device: &Device, statistics: &Statistics, streams: &[StreamInfo]) -> Finding {
    let is_paused =
        |stream: &&StreamInfo| stream.device == device.serial && stream.paused == Some(GapCause::Overload);
    let paused = Vec::from_iter(streams.iter().filter(is_paused));
    let mut pids = Vec::from_iter(paused.iter().map(|stream| stream.client_pid));
    pids.sort_unstable();
    pids.dedup();
    let mut owners =
        Vec::from_iter(pids.iter().take(MOST_NAMED).map(|pid| format!("pid {}", terminal::process(*pid))));
    if pids.len() > MOST_NAMED {
        owners.push(format!("{} more", pids.len() - MOST_NAMED));
    }
    let owners = if owners.is_empty() { String::new() } else { format!(", read by {}", list(owners, "and")) };
    let Statistics { paused_channels, channel_load, .. } = *statistics;
    let message = format!(
        "{} has paused its {} for want of CPU time{owners}; the rest take {channel_load:.2} cores",
        terminal::name(device),
        if paused_channels == 1 {
            "costliest channel".to_owned()
        } else {
            format!("{paused_channels} costliest channels")
        },
    );
    let fix = "close channels, or lower their rates; a rate that divides the receiver's costs least";
    let ids = Vec::from_iter(paused.iter().map(|stream| stream.id));
    let figures = json!({"paused-channels": paused_channels, "channel-load": channel_load, "streams": ids});
    Finding::problem("overload", message, fix).about(device.serial).measured(figures)
}
