//! A move makes before it breaks: it costs a placed channel, or a program on the stand-in, 10 ms at most.

use crate::{
    harness::Scripted,
    prelude::{
        site::{MAIN, SPARE, STANDBY},
        *,
    },
};

const MOST_LOST: f64 = 0.010;
const PROGRAM_RATE: f64 = 2.5e6;

struct Readers {
    channel: BackgroundReader,
    program: Scripted,
    /// The program's samples that were zeros or were dropped, as it began.
    missing: i64,
}

impl Readers {
    fn start(station: &Station) -> Self {
        let mut program = Scripted::r2(station, &format!("open, rate {PROGRAM_RATE}, freq 851500000, start"));
        let counts = program.hears(-199e3, -26.0).counts();
        let channel = BackgroundReader::start(station.call());
        station.await_streams_on(MAIN, 2);
        Self { channel, program, missing: counts.silent + counts.dropped }
    }

    #[track_caller]
    fn assert_moved(mut self, times: usize) {
        let counts = self.program.hears(-199e3, -26.0).counts();
        let missing = (counts.silent + counts.dropped - self.missing) as f64 / PROGRAM_RATE;
        assert!(missing <= MOST_LOST * times as f64, "the program lost {missing} s");
        let mut reading = self.channel.finish();
        assert_eq!(reading.causes(), vec![GapCause::Failover; times]);
        assert!(reading.gaps.iter().all(|gap| gap.samples as f64 <= MOST_LOST * 48e3), "{:?}", reading.gaps);
        reading.hears_call();
    }
}

#[test]
fn in_a_drain_and_the_return_home() {
    alone(60, || {
        let station = Station::site("", STANDBY);
        station.await_state("spare", "idle");
        let readers = Readers::start(&station);
        station.stage("set main drain=on");
        station.await_streams_on(SPARE, 2);
        // They go home once the receiver has been sound for 30 s, which is longer than one wait may be.
        station.stage("set main drain=off");
        readers.channel.await_samples(10 * 48_000);
        station.await_streams_on(MAIN, 2);
        readers.assert_moved(2);
    });
}

#[test]
fn in_an_unplug_or_a_stall_beside_a_twin_that_streams() {
    alone(60, || {
        for fault in ["sim unplug main", "sim stall main"] {
            let station = Station::site("keep-running = true", "frequency = \"851.5M\"\nkeep-running = true");
            let readers = Readers::start(&station);
            readers.channel.await_samples(24_000);
            station.stage(fault);
            station.await_streams_on(SPARE, 2);
            readers.assert_moved(1);
        }
    });
}
