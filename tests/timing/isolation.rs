//! One receiver's trouble costs the others nothing, behind real libusb.
//!
//! umockdev has one lock for all of a process's `ioctl`s. So on the rig, unlike under a kernel, a USB thread waits
//! whenever another receiver's thread is preempted in a request, and these tests need the machine to themselves.

use crate::prelude::*;

#[test]
fn an_r2_a_mini_and_an_hf_plus_are_replugged_in_turn_and_the_others_lose_nothing() {
    alone(50, || {
        let specs = ["r2,serial=A1,noise=off", "mini,serial=A2,noise=off", "hf,serial=B2,noise=off"];
        let rig = Rig::start(&specs);
        let station = Station::on_rig(rig.env());
        station.ctl("set A1 sample-rate=2.5M").ok();
        station.ctl("set A2 sample-rate=3M").ok();
        let bystanders = ["A1", "A2", "B2"].map(|name| BackgroundReader::start(station.read(whole(name))));
        for (port, bystander) in bystanders.iter().enumerate() {
            rig.unplug(port);
            rig.plug(port, specs[port]);
            bystander.await_epoch(2);
        }
        for bystander in bystanders {
            let causes = Vec::from_iter(bystander.finish().gaps.iter().map(|gap| gap.cause));
            assert_eq!(causes, [GapCause::Unplug]);
        }
    });
}

#[test]
fn a_receiver_that_talks_nonsense_fails_alone() {
    alone(50, || {
        for fault in ["garbage-replies", "short-replies"] {
            let rig = Rig::start(&["r2,serial=A1", "hf,serial=B2", "mini,serial=C3"]);
            let station = slow_on_rig(rig.env());
            let bystander = BackgroundReader::start(station.read(whole("A1")));
            for (port, name) in [(1, "B2"), (2, "C3")] {
                rig.fault(port, fault);
                let _reading = station.read(whole(name));
                station.await_state(name, "recovering");
                assert_eq!(rig.state(port)["forbidden"], 0);
            }
            assert_eq!(bystander.finish().gaps, []);
        }
    });
}
