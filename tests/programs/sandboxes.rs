//! The stand-ins behind a bus proxy, and in a user namespace.

use std::process::Command;

use crate::{
    harness::{Library, capture_after, steady_tone},
    support::{Run, Station, skip},
};

const RECEIVE: &str = "airspy_rx -r /dev/stdout -f 433 -a 2500000 -h 9 -t 0";

#[track_caller]
fn assert_hears_the_tone(command: Command) {
    let samples = bytemuck::pod_collect_to_vec(&capture_after(command, Some("Stop with Ctrl-C"), 1 << 21));
    steady_tone(&samples, 16_384, 2.5e6).is_at(300e3, 2.0);
}

#[test]
fn a_program_receives_behind_a_filtering_proxy() {
    let station = Station::simulating(&["r2,tone=433.3M"]);
    let (_proxy, address) = station.proxy("proxy", &["--talk=org.airspyd.Daemon1"]);
    let mut command = Library::StandIn(&station).command(RECEIVE);
    command.env("AIRSPYD_BUS", address);
    assert_hears_the_tone(command);
}

#[test]
fn a_program_receives_in_a_user_namespace() {
    if Command::new("unshare").args(["--user", "--map-user=4321", "true"]).run().0 != 0 {
        return skip("user namespaces");
    }
    let station = Station::simulating(&["r2,tone=433.3M"]);
    assert_hears_the_tone(
        Library::StandIn(&station).command(&format!("unshare --user --map-user=4321 {RECEIVE}")),
    );
}
