//! The [`Station`] joins deciding and doing: it tells the pool what happens to receivers and
//! readers, and carries out the pool's actions on their threads and rings.

use std::{collections::BTreeSet, io, time::Duration};

use airspyd_model::{
    BootTime, ChannelStatistics, Fault, Format, Key, Refusal, Serial, State, Statistics, StreamId,
    StreamRequest,
};
use airspyd_runtime::Watched;
use tokio::{sync::mpsc, task::JoinSet, time::timeout};

use super::{
    backend::Backend,
    beacon_meter::BeaconMeter,
    config::Configuration,
    journal::Journal,
    receivers::Receivers,
    spectra::{Admitted, Channels, Spectra},
};
use crate::{
    bus::Answer,
    hotplug::Sighting,
    job::{Job, Report},
    pool::{Action, AdcReading, BeaconReadings, Event, Pool, READING_INTERVAL, Receiver},
    stream::{
        self, Alert, Governor, Input, Opened, OutputsBySerial, RingAccess, Route, Runner, StreamRouter,
    },
};

/// How often streaming receivers are measured.
const MEASURING_INTERVAL: Duration = Duration::from_millis(500);
/// How often the channel workers are checked while they have something to give back.
const COLLECTING_INTERVAL: Duration = Duration::from_millis(50);
/// A thread that has work and makes no progress for so long is stuck. A port reset takes seconds.
const STUCK_AFTER: Duration = Duration::from_secs(10);

pub struct Station {
    pub pool: Pool,
    pub backend: Backend,
    pub receivers: Receivers,
    pub spectra: Spectra,
    router: StreamRouter,
    journal: Journal,
    governor: Governor,
    /// A task for each stream, which ends when the stream's reader has gone.
    readers: JoinSet<StreamId>,
    report_sender: mpsc::Sender<(Serial, Report)>,
    reports: mpsc::Receiver<(Serial, Report)>,
    reading_sender: mpsc::Sender<(Serial, BeaconReadings)>,
    readings: mpsc::Receiver<(Serial, BeaconReadings)>,
    alert: Alert,
    next_measurement: BootTime,
    next_gain_reading: BootTime,
    /// Whether a channel worker has yet to give back a closed channel, or something else that is to be freed.
    awaits_workers: bool,
}

impl Station {
    pub fn new(pool: Pool, backend: Backend) -> Self {
        let (report_sender, reports) = mpsc::channel(64);
        let (reading_sender, readings) = mpsc::channel(64);
        let (router, governor, readers, alert, next_measurement, next_gain_reading) = Default::default();
        let receivers = Receivers::resuming(&pool);
        Self {
            pool,
            backend,
            receivers,
            spectra: Spectra::default(),
            router,
            journal: Journal::open(BootTime::now()),
            governor,
            readers,
            report_sender,
            reports,
            reading_sender,
            readings,
            alert,
            next_measurement,
            next_gain_reading,
            awaits_workers: false,
        }
    }

    pub fn tell(&mut self, event: Event) {
        self.pool.handle(BootTime::now(), event);
    }

    pub fn configure(&mut self, Configuration { profiles, beacons }: Configuration) {
        self.tell(Event::Configured(profiles));
        self.tell(Event::Beacons(beacons));
    }

    /// Waits for news from udev, a receiver or a reader, and tells the pool. Cancel safe.
    pub async fn take_next_event(&mut self) -> anyhow::Result<()> {
        let is_awaited = self.awaits_a_receiver();
        tokio::select! {
            Some((serial, report)) = self.reports.recv() => self.take_report(serial, report),
            Some((serial, readings)) = self.readings.recv() => self.tell(Event::BeaconsRead(serial, readings)),
            // The next advance finds out which receiver is overdue.
            () = self.alert.notified() => {}
            // Without a configuration a receiver is left alone, since the file may say `ignore`.
            sighting = self.backend.next(is_awaited), if self.pool.is_configured() => {
                let Sighting { serial, plug } = sighting?;
                self.tell(Event::Sighted(serial, plug));
            }
            Some(Ok(id)) = self.readers.join_next() => self.tell(Event::StreamEnded(id)),
        }
        Ok(())
    }

    /// Whether a receiver that is not there could be put to use. Any stream counts, because a channel
    /// may be waiting for whichever receiver comes, or be on a spare until its own is back.
    fn awaits_a_receiver(&self) -> bool {
        let (receivers, has_streams) = (self.pool.receivers(), !self.pool.streams().is_empty());
        let mut absent = receivers.values().filter(|receiver| receiver.plug().is_none());
        (has_streams && receivers.is_empty())
            || absent.any(|receiver| has_streams || receiver.settings().is_on(Key::KeepRunning))
    }

    fn take_report(&mut self, serial: Serial, report: Report) {
        // udev's event is most likely on its way, but it may have been lost.
        if report == Report::Failed(Fault::Gone) {
            self.backend.rescan();
        }
        self.tell(Event::Reported(serial, report));
    }

    /// Has the pool let go of every receiver, and keeps none waiting for its first samples.
    pub fn shut_down(&mut self) {
        self.journal.close(BootTime::now(), &self.pool, &mut self.receivers);
        self.tell(Event::ShuttingDown);
        self.receivers.iter().filter_map(|parts| parts.runner.as_ref()).for_each(Runner::abandon_starts);
    }

    /// Attends to the receivers alone, until none has a job under way or the time is up.
    pub async fn settle(&mut self, limit: Duration) {
        let _ = timeout(limit, async {
            self.advance(BootTime::now());
            while !self.pool.is_settled()
                && let Some((serial, report)) = self.reports.recv().await
            {
                self.take_report(serial, report);
                self.advance(BootTime::now());
            }
        })
        .await;
    }

    /// Brings the receivers and the rings in line with what the pool wants.
    pub fn advance(&mut self, now: BootTime) {
        while self.pool.is_configured()
            && let Some(Sighting { serial, plug }) = self.backend.pending()
        {
            self.tell(Event::Sighted(serial, plug));
        }
        let watched = self.spectra.watched(now);
        self.tell(Event::Watched(watched));
        for (serial, parts) in self.receivers.iter_mut() {
            self.pool.handle(now, Event::Overdue(serial, parts.outputs.is_overdue()));
        }
        self.update_parts(now);
        while let actions = self.pool.advance(now)
            && !actions.is_empty()
        {
            for action in actions {
                self.perform(now, action);
            }
        }
        // The parts are updated again, since advancing can end a hold, or drop a receiver that its streams have left.
        self.update_parts(now);
        self.awaits_workers = false;
        for (_, parts) in self.receivers.iter_mut() {
            self.awaits_workers |= parts.outputs.collect();
        }
    }

    fn update_parts(&mut self, now: BootTime) {
        self.receivers.follow(&self.pool);
        let destinations = self.pool.likely_destinations();
        for (serial, parts) in self.receivers.iter_mut() {
            let receiver = &self.pool.receivers()[&serial];
            parts.outputs.rings.highest_rate = receiver.highest_rate();
            parts.outputs.rings.set_pause(receiver.pause());
            let needs_history = receiver.settings().is_on(Key::KeepRunning)
                || self.spectra.needs_history(serial)
                || destinations.contains(&serial)
                || self.pool.beacon_watch(receiver).is_some();
            let fitted = receiver.plug().map_or(Ok(()), |plug| parts.outputs.set_family(plug.family));
            if let Err(error) = fitted.and_then(|()| parts.outputs.rings.keep_history(needs_history)) {
                parts.log.trouble(now, format!("cannot keep a history: {error}"));
            }
        }
    }

    fn perform(&mut self, now: BootTime, action: Action) {
        match action {
            Action::Work(serial, job) => {
                if let Err(error) = self.submit(now, serial, job) {
                    let fault = Fault::Broken(format!("could not start a thread: {error}"));
                    self.tell(Event::Reported(serial, Report::Failed(fault)));
                }
            }
            Action::Reroute(id) => {
                let Some(route) = self.route(id) else { return };
                if let Err(error) = self.router.reroute(&mut self.receivers, id, route) {
                    if let Some(Ok(parts)) = route.device.map(|serial| self.receivers.get(serial)) {
                        parts.log.trouble(now, format!("cannot take stream {id} over: {error}"));
                    }
                    self.tell(Event::StreamEnded(id));
                }
            }
            Action::End(id) => self.router.close(&mut self.receivers, id),
            Action::Log(decision) => {
                if let Ok(parts) = self.receivers.get(decision.receiver) {
                    parts.log.decision(now, decision);
                }
            }
        }
    }

    fn submit(&mut self, now: BootTime, serial: Serial, job: Job) -> io::Result<()> {
        let parts = self.receivers.get(serial)?;
        match &job {
            Job::Open { reset_port: true, .. } => parts.log.trouble(now, "resetting its USB port".to_owned()),
            Job::Start { settings, epoch, .. } => {
                if let Some(rate) = settings.rate() {
                    let filter = settings.word(Key::Filter).parse().unwrap_or_default();
                    parts.outputs.set_input(Input { rate, filter }, *epoch);
                }
            }
            _ => {}
        }
        let runner = match &mut parts.runner {
            Some(runner) => runner,
            none => {
                let sender = self.report_sender.clone();
                let report = move |report| drop(sender.blocking_send((serial, report)));
                none.insert(Runner::spawn(
                    serial,
                    &parts.outputs,
                    self.backend.opener(serial),
                    report,
                    self.alert.clone(),
                )?)
            }
        };
        runner.submit(job);
        Ok(())
    }

    pub fn route(&self, id: StreamId) -> Option<Route> {
        let stream = self.pool.streams().get(&id)?;
        let kind = self.pool.served_kind(stream);
        Some(Route { device: stream.device, encoding: stream.encoding, kind, ring: stream.ring })
    }

    /// Gives a stream that the pool has just opened its ring, or else closes it.
    pub fn connect(&mut self, id: StreamId, request: &StreamRequest) -> io::Result<Answer> {
        // The pool may have added a receiver for this stream.
        self.receivers.follow(&self.pool);
        let mut connect = || {
            let route = self.route(id).ok_or(io::ErrorKind::NotFound)?;
            let Opened { ring, wake, waker } = self.router.open(&mut self.receivers, id, route, request)?;
            let waker = Watched::new(waker)?;
            // A reader never writes, so our end of the wake socket becomes readable only when one end hangs up.
            self.readers.spawn(async move {
                let _ = waker.ready().await;
                id
            });
            Ok(Answer::Stream { id, ring, wake })
        };
        connect().inspect_err(|_| self.tell(Event::StreamEnded(id)))
    }

    /// The ring that has taken the place of a tuner's first.
    pub fn replaced_ring(&self, id: StreamId) -> Result<Answer, Refusal> {
        let unchanged =
            || Refusal::invalid(format!("stream {id} still has the ring that it was opened with"));
        let (number, RingAccess { file, start }) = self.router.replaced_ring(id).ok_or_else(unchanged)?;
        let ring = file.try_clone().map_err(|error| Refusal::out_of_resources("hand over a ring", error))?;
        Ok(Answer::Ring { ring, number, start: *start })
    }

    pub fn statistics(&mut self, serial: Serial) -> io::Result<Statistics> {
        let mut statistics = self.receivers.outputs(serial)?.statistics();
        statistics.replugs = self.pool.receivers().get(&serial).map_or(0, |receiver| receiver.replugs());
        (statistics.beacon_ppm, statistics.beacon_frequency) = self.pool.crystal(serial).unzip();
        Ok(statistics)
    }

    /// Begins a call for the statistics of a receiver's channels and tuners.
    pub fn admit_channel_statistics(&mut self, serial: Serial, uid: u32) -> Result<Admitted, Refusal> {
        let (rate, usable) = self.pool.rate_and_usable_bandwidth(serial)?;
        let own = self
            .pool
            .streams()
            .iter()
            .filter(|(_, stream)| stream.device == Some(serial) && stream.window().is_some());
        let channels = own.map(|(&id, stream)| {
            let (losses, mut statistics) = (self.router.losses(id), ChannelStatistics::default());
            (statistics.gaps, statistics.lost_samples) = (losses.gaps, losses.samples);
            (id, statistics, self.pool.measured_band(stream))
        });
        self.spectra.admit_channels(
            &mut self.receivers,
            serial,
            Channels { channels: channels.collect(), rate, usable },
            uid,
        )
    }

    /// Has the beacons measured on each receiver for which that is due.
    pub fn read_beacons(&mut self, now: BootTime) {
        for (serial, parts) in self.receivers.iter_mut() {
            let Some(watch) = self.pool.beacon_watch(&self.pool.receivers()[&serial]) else {
                parts.beacon_meter = None;
                continue;
            };
            let sender = &self.reading_sender;
            let mut read = || {
                let meter = match &mut parts.beacon_meter {
                    Some(meter) => meter,
                    none => {
                        let sender = sender.clone();
                        none.insert(BeaconMeter::spawn(serial, move |readings| {
                            drop(sender.try_send((serial, readings)))
                        })?)
                    }
                };
                meter.read(now, parts.outputs.rings.history()?, watch.clone());
                io::Result::Ok(())
            };
            if let Err(error) = read() {
                parts.beacon_meter = None;
                parts.log.trouble(now, format!("cannot measure its beacons: {error}"));
            }
        }
    }

    /// Reads the receivers' meters, if that is due.
    pub fn measure(&mut self, now: BootTime) {
        if now < self.next_measurement {
            return;
        }
        self.next_measurement = now + MEASURING_INTERVAL;
        let outputs = self.receivers.iter_mut().map(|(serial, parts)| (serial, &mut parts.outputs));
        for (serial, error) in stream::balance(&mut self.governor, now, outputs) {
            if let Ok(parts) = self.receivers.get(serial) {
                parts.log.trouble(now, format!("cannot spread its channels over threads: {error}"));
            }
        }
        let mut overloaded = BTreeSet::new();
        for (serial, parts) in self.receivers.iter_mut() {
            let statistics = parts.outputs.statistics();
            self.pool.handle(now, Event::Shortfall(serial, statistics.shortfall));
            let paused = parts.outputs.overloaded();
            let view = |&id| self.pool.streams().contains_key(&id).then(|| (id, self.pool.stream_view(id)));
            parts.log.note_losses(now, &statistics, paused.iter().filter_map(view));
            overloaded.extend(paused);
        }
        self.pool.handle(now, Event::Overloaded(overloaded));
        self.pool.handle(now, Event::Unread(self.router.unread(now)));
    }

    /// Gives automatic gain its readings, if that is due.
    pub fn read_adcs(&mut self, now: BootTime) {
        if now < self.next_gain_reading {
            return;
        }
        self.next_gain_reading = now + READING_INTERVAL;
        for (serial, parts) in self.receivers.iter_mut() {
            if self.pool.receivers().get(&serial).is_some_and(Receiver::steers_gain) {
                let Statistics { samples, clipped_samples: clipped, level_dbfs, .. } =
                    parts.outputs.statistics();
                let samples = samples * u64::from(Format::Raw.samples_per_iq_sample());
                let reading = level_dbfs.map(|level_dbfs| AdcReading { samples, clipped, level_dbfs });
                self.pool.handle(now, Event::AdcRead(serial, reading));
            }
        }
    }

    pub fn write_journal(&mut self, now: BootTime) {
        self.journal.write(now, &self.pool, &mut self.receivers);
    }

    /// Whether every thread that has work is making progress.
    pub fn is_healthy(&self) -> bool {
        self.receivers.iter().all(|parts| parts.outputs.responds(STUCK_AFTER))
    }

    pub fn deadline(&self, now: BootTime) -> Option<BootTime> {
        let streaming = self.pool.receivers().values().any(|receiver| receiver.state() == State::Streaming);
        let steers_gain = self.pool.receivers().values().any(Receiver::steers_gain);
        let summaries = self.receivers.iter().filter_map(|parts| parts.log.deadline());
        summaries
            .chain(self.receivers.iter().filter_map(|parts| Some(parts.beacon_meter.as_ref()?.deadline())))
            .chain(self.journal.deadline())
            .chain(self.pool.deadline(now))
            .chain(steers_gain.then_some(self.next_gain_reading))
            .chain(self.awaits_workers.then_some(now + COLLECTING_INTERVAL))
            .chain(self.spectra.deadline(now))
            .chain(streaming.then_some(self.next_measurement))
            .min()
    }
}
