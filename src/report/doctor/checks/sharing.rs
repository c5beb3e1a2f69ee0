//! What receivers share: the bandwidth of a USB bus, and the kernel's allowance for transfers.

use std::collections::BTreeMap;

use airspyd_model::{Family, Key, State, list};

use crate::{
    doctor::{
        facts::{Attached, Facts},
        finding::Finding,
    },
    settings::is_on,
};

/// USB 2 has room for 53 MB/s of bulk data on paper. Hosts manage a little more than one unpacked R2's 40.
const BUS_MB_PER_SECOND: f64 = 42.0;
/// The most that airspyd keeps in flight for a receiver, and what libairspy does.
const OUR_TRANSFERS_MIB: f64 = 1.5;
const LIBAIRSPY_TRANSFERS_MIB: f64 = 4.0;

/// What a receiver takes while it streams.
struct Demand<'a> {
    port: &'a str,
    mb_per_second: f64,
    transfers_mib: f64,
    is_streaming: bool,
}

impl<'a> Demand<'a> {
    fn of(facts: &Facts, attached: &'a Attached) -> Self {
        let device = facts.served_as(attached);
        let is_foreign = device.is_some_and(|device| matches!(device.state, State::Released | State::Busy));
        let ours = device.filter(|_| !is_foreign);
        let is_packed = ours.is_none_or(|device| is_on(device, Key::Packing));
        let facts = attached.plug.family.facts();
        // Where the settings are not known, the usual model's defaults stand in.
        let rate = ours.and_then(|device| device.sample_rate).unwrap_or(facts.usual_rate).get();
        // An IQ sample is two values on the wire, which take 16 bits each unless they are packed.
        let bytes = f64::from(if is_packed { facts.sample_bits } else { 16 }) / 4.0;
        let is_under_libairspy = is_foreign && attached.plug.family == Family::R2Mini;
        let transfers_mib = if is_under_libairspy { LIBAIRSPY_TRANSFERS_MIB } else { OUR_TRANSFERS_MIB };
        Self {
            port: &attached.plug.port,
            mb_per_second: f64::from(rate) * bytes / 1e6,
            transfers_mib,
            is_streaming: ours.is_some_and(|device| device.state == State::Streaming),
        }
    }

    /// The socket on the machine itself: `1-2` for a receiver on `1-2.4`, behind a hub.
    fn root_port(&self) -> &str {
        self.port.split('.').next().unwrap_or(self.port)
    }
}

pub fn check(facts: &Facts) -> Vec<Finding> {
    let mut buses = BTreeMap::<u8, Vec<Demand<'_>>>::new();
    for attached in &facts.attached {
        buses.entry(attached.plug.bus).or_default().push(Demand::of(facts, attached));
    }
    let transfers_mib = buses.values().flatten().map(|demand| demand.transfers_mib).sum();
    let allowance = facts.usbfs_mib.filter(|_| !buses.is_empty()).map(|mib| usbfs(transfers_mib, mib));
    buses.iter().map(|(&bus, demands)| bandwidth(bus, demands)).chain(allowance).collect()
}

fn bandwidth(bus: u8, demands: &[Demand<'_>]) -> Finding {
    let total: f64 = demands.iter().map(|demand| demand.mb_per_second).sum();
    let load =
        format!("USB bus {bus} has up to {total:.1} MB/s to carry, and room for about {BUS_MB_PER_SECOND}");
    if total <= BUS_MB_PER_SECOND {
        return Finding::ok("bandwidth", load);
    }
    let message = format!("{load}: ports {} share it", list(demands.iter().map(|demand| demand.port), "and"));
    let fix =
        "move a receiver to another bus (`lsusb -t` shows them), switch packing on, or lower a sample-rate";
    // Some controllers give each of their own sockets the full bandwidth. No hub can.
    let through = |hub: &str| -> f64 {
        let behind = demands.iter().filter(|demand| demand.is_streaming && demand.root_port() == hub);
        behind.map(|demand| demand.mb_per_second).sum()
    };
    if demands.iter().any(|demand| through(demand.root_port()) > BUS_MB_PER_SECOND) {
        Finding::problem("bandwidth", message, fix).concerning(bus)
    } else {
        Finding::warning("bandwidth", message, fix)
    }
}

fn usbfs(needed_mib: f64, allowed_mib: u32) -> Finding {
    if allowed_mib == 0 {
        return Finding::ok("usbfs", "the kernel does not limit memory for USB transfers");
    }
    let message = format!(
        "the receivers need up to {needed_mib} MiB for transfers, and the kernel allows {allowed_mib}"
    );
    if needed_mib <= f64::from(allowed_mib) {
        return Finding::ok("usbfs", message);
    }
    let ample = (2 * needed_mib.ceil() as u32).next_power_of_two();
    let fix = format!(
        "as root, write {ample} to /sys/module/usbcore/parameters/usbfs_memory_mb; \
         to keep it, boot with usbcore.usbfs_memory_mb={ample}"
    );
    Finding::warning("usbfs", message, fix)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::finding::Verdict;

    #[test]
    fn two_streams_behind_one_hub_are_a_problem_and_on_sockets_of_their_own_a_warning() {
        let verdict = |ports: [&str; 2], is_streaming| {
            bandwidth(
                1,
                &ports.map(|port| Demand { port, mb_per_second: 30.0, transfers_mib: 0.0, is_streaming }),
            )
            .verdict
        };
        assert_eq!(verdict(["1-1.2", "1-1.3.1"], true), Verdict::Problem);
        assert_eq!(verdict(["1-1.2", "1-1.3.1"], false), Verdict::Warning);
        assert_eq!(verdict(["1-1.2", "1-10"], true), Verdict::Warning);
    }
}
