//! The soak's unmodified programs: one on the stand-in for libairspy, and one on the SoapySDR driver.
//!
//! Neither is tied to a receiver, so they also move among the receivers as those come and go.

use std::time::Instant;

use super::scene::{RECEIVERS, SLOTS};
use crate::{
    harness::{Scenario, Scripted},
    prelude::*,
};

const RATE: f64 = 500e3;

pub struct Programs {
    stand_in: Scripted,
    soapy: Scenario,
    /// When the stand-in first heard its tone, and its count of samples then.
    began: (Instant, i64),
}

impl Programs {
    /// The receivers must have readers already, so that the programs are guests.
    pub fn start(station: &Station) -> Self {
        let stand_in = Scripted::r2(station, &format!("open, rate {RATE}, freq {}, start", SLOTS[1].centre));
        let mut programs =
            Self { stand_in, soapy: Scenario::start(station, "audit"), began: (Instant::now(), 0) };
        programs.await_tones();
        programs.began = (Instant::now(), programs.count());
        programs
    }

    fn count(&mut self) -> i64 {
        let counts = self.stand_in.counts();
        counts.delivered + counts.dropped
    }

    #[track_caller]
    pub fn await_tones(&mut self) {
        let strongest = &SLOTS[0];
        let offset = strongest.tone as f64 - SLOTS[1].centre as f64;
        // The first answer is to the previous request.
        self.soapy.on("hears", || ());
        self.soapy.on("hears", || ());
        self.stand_in.hears(offset, strongest.dbfs + RECEIVERS[0].gain_db);
    }

    /// Checks that the zeros of all outages have added up to the time that they took.
    pub fn finish(mut self) {
        self.await_tones();
        let (began, first) = self.began;
        let lead = (self.count() - first) as f64 / RATE - began.elapsed().as_secs_f64();
        // The count rises by blocks of 0.13 s.
        assert!(lead.abs() < 0.4, "the count of samples is {lead} s ahead of the clock");
        self.soapy.on("hears", || ());
        self.soapy.finish();
    }
}
