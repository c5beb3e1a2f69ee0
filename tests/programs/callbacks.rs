//! Callbacks that block, decline, or call back into the library.

use crate::{
    harness::{Scripted, eventually},
    support::Station,
};

const START: &str = "open, rate 2500000, freq 433000000, start";

#[test]
fn a_callback_that_blocks_loses_only_its_own_samples_and_is_told_how_many() {
    let station = Station::simulating(&["r2,tone=433.3M"]);
    let (mut slow, mut other) = (Scripted::r2(&station, START), Scripted::r2(&station, START));
    other.hears(300e3, -26.0);
    slow.hears(300e3, -26.0).calls("block");
    let (slow_before, other_before) = (slow.counts(), other.counts());
    eventually("the ring has been lapped", || other.counts().delivered > other_before.delivered + 10_000_000);
    slow.calls("unblock");
    eventually("the loss is reported", || slow.counts().dropped > slow_before.dropped + 2_000_000);
    assert_eq!(slow.hears(300e3, -26.0).counts().dropped % 65_536, 0);
    assert!(other.counts().dropped - other_before.dropped < 1_000_000, "{:?}", other.counts());

    // Once it has caught up, what it got and what it lost add up to what the other one has had.
    eventually("the counts agree", || {
        let [slow, other] = [(slow.counts(), slow_before), (other.counts(), other_before)]
            .map(|(now, then)| now.delivered + now.dropped - then.delivered - then.dropped);
        slow.abs_diff(other) <= 6 * 65_536
    });
}

#[test]
fn no_callback_comes_after_a_stop_or_a_refusal_and_the_stream_can_start_again() {
    let station = Station::simulating(&["r2,serial=A1,tone=433.3M"]);
    let mut program = Scripted::r2(&station, START);
    for ending in ["stop", "decline", "stop-inside"] {
        let delivered = program.hears(300e3, -26.0).calls(ending).counts().delivered;
        eventually("it has stopped", || program.call("streaming") == 0);
        station.await_device("A1", |device| device["locked-by"] == "");
        assert_eq!(program.counts().delivered, delivered, "after {ending}");
        program.calls("stop, start");
    }
    program.calls("freq-inside 433100000").hears(200e3, -26.0).calls("close-inside");
    station.await_device("A1", |device| device["locked-by"] == "");
    assert_eq!(program.finish(), [""; 0]);
}

#[test]
fn the_rate_can_change_while_streaming() {
    let station = Station::simulating(&["hf,tone=7.15M"]);
    let mut program = Scripted::hf(&station, "open, rate 768000, freq 7100000, start");
    program.hears(50e3, -20.0).calls("rate 192000").hears(50e3, -20.0);
    assert_eq!(station.client().devices().unwrap()[0].sample_rate.unwrap().get(), 192_000);
}
