//! The [`Journal`] writes the station's history: each receiver's own lines, and one for each outage.

use std::collections::BTreeSet;

use airspyd_model::{BootTime, Serial};

use super::{
    downtime::{AliveFile, LastRun},
    outage_log::{self, Outage, OutageLog},
    receivers::Receivers,
};
use crate::pool::{Interruption, Pool};

pub struct Journal {
    outages: OutageLog,
    alive: AliveFile,
}

struct Witness<'a>(&'a Pool, &'a Receivers);

impl outage_log::Receivers for Witness<'_> {
    fn interruption(&self, serial: Serial) -> Option<Interruption> {
        self.0.interruption(serial)
    }

    fn last_sample(&self, serial: Serial) -> Option<BootTime> {
        self.1.find(serial)?.outputs.rings.end_time()
    }
}

impl Journal {
    pub fn open(now: BootTime) -> Self {
        let (alive, last_run) = AliveFile::open(now);
        Self { outages: OutageLog::after(last_run, now), alive }
    }

    pub fn write(&mut self, now: BootTime, pool: &Pool, receivers: &mut Receivers) {
        let streams = pool.streams().iter().map(|(&id, stream)| (id, stream.device, pool.service(stream)));
        let outages = self.outages.observe(now, streams, &Witness(pool, receivers));
        // If this run ends before the streams are back, their outage goes on into the next.
        let present = LastRun { ended: now, streams: pool.streams().len(), has_crashed: true };
        self.alive.update(self.outages.awaited_run().unwrap_or(present));

        let mut read = BTreeSet::new();
        read.extend(pool.streams().values().filter_map(|stream| stream.device));
        for (serial, parts) in receivers.iter_mut() {
            parts.log.observe(now, pool.device_view(&pool.receivers()[&serial]), read.contains(&serial));
        }
        flush(now, outages, receivers, false);
    }

    /// Ends the outages under way, writes all that has been held back, and leaves word that the daemon was stopped.
    pub fn close(&mut self, now: BootTime, pool: &Pool, receivers: &mut Receivers) {
        let present = LastRun { ended: now, streams: pool.streams().len(), has_crashed: false };
        self.alive.update(self.outages.awaited_run().unwrap_or(present));
        flush(now, self.outages.finish(now, &Witness(pool, receivers)), receivers, true);
    }

    pub fn deadline(&self) -> Option<BootTime> {
        self.outages.deadline()
    }
}

fn flush(now: BootTime, outages: Vec<Outage>, receivers: &mut Receivers, is_last: bool) {
    for outage in outages {
        match outage.receiver.and_then(|serial| receivers.get(serial).ok()) {
            Some(parts) => parts.log.outage(now, outage),
            None if outage.is_downtime() => airspyd_log::write(outage.line(), None),
            // The streams waited for a receiver that was never seen, so they had nothing to lose.
            None => {}
        }
    }
    receivers.iter_mut().for_each(|(_, parts)| parts.log.flush(now, is_last));
}
