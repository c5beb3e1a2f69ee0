//! A bug in one of the libraries' threads ends the stream and is reported. The program lives on.

use crate::{
    harness::{Library, Scripted, eventually},
    support::{Panics, Run, Station},
};

#[test]
fn a_panic_ends_the_stream_with_a_message_and_frees_the_receiver() {
    let station = Station::simulating(&["hf,serial=B2,tone=7.15M"]);
    let panics = Panics::beside(&station);
    for thread in ["airspyd-samples", "airspyd-tuner", "airspyd-client"] {
        let library = Library::Panicking(&station, &panics);
        let mut program = Scripted::start(library, &["-DHF"], "open 0, rate 768000, freq 7100000, start");
        program.hears(50e3, -20.0);
        panics.strike(thread);
        eventually("the stream has ended", || {
            program.call("freq 7100000");
            program.call("streaming") == 0
        });
        program.stderr.expect(&format!("thread '{thread}'"));
        if thread != "airspyd-samples" {
            program.stderr.expect("because of a bug in airspyd's library");
            assert_ne!(program.call("start"), 0);
        }
        station.await_device("B2", |device| device["locked-by"] == "");
        station.ctl("set frequency=7.1M").ok();
        program.calls("stop, close, open 0, rate 768000, freq 7100000, start").hears(50e3, -20.0);
        program.finish();
    }
}
