//! The control loop: one event in, the pool's actions out. It never waits for USB or for the bus.

use std::{collections::BTreeMap, io, time::Duration};

use anyhow::{Context, bail};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{
    calls::Deferred,
    config::{ConfigFile, Profiles},
    event_log::EventLog,
    source::Source,
    store::Store,
    systemd::Notifier,
};
use crate::{
    bus::{Incoming, Server},
    job::{Job, Report},
    model::{BootTime, Bus, Fault, Key, Refusal, Serial, State, StreamId},
    pool::{Action, Event, Pool},
    sim::Spec,
    stream::{Route, Runner, StreamRouter},
};

/// How often streaming receivers are measured.
const TICK: Duration = Duration::from_millis(500);
/// How long starting and stopping wait for a receiver that does not answer.
const GRACE: Duration = Duration::from_millis(1500);
/// A thread that has work and makes no progress for so long is stuck. A port reset takes seconds.
const STUCK: Duration = Duration::from_secs(10);
const UNCONFIGURED: &str = "No receiver is served until it is mended; then run `systemctl reload airspyd`";

pub struct Daemon {
    pub(super) pool: Pool,
    pub(super) router: StreamRouter,
    pub(super) source: Source,
    /// Each ends when its stream's reader has gone.
    pub(super) readers: JoinSet<StreamId>,
    pub(super) deferred: Vec<Deferred>,
    server: Server,
    runners: BTreeMap<Serial, Runner>,
    reporter: mpsc::Sender<(Serial, Report)>,
    reports: mpsc::Receiver<(Serial, Report)>,
    config: ConfigFile,
    config_fault: Option<Refusal>,
    /// `None` until a configuration has been valid. Receivers are left alone meanwhile.
    profiles: Option<Profiles>,
    store: Store,
    notifier: Notifier,
    event_log: EventLog,
    next_tick: BootTime,
}

impl Daemon {
    pub async fn new(bus: &Bus, config: ConfigFile, simulate: Vec<Spec>) -> anyhow::Result<Self> {
        let simulating = !simulate.is_empty();
        let source = Source::new(simulate)?;
        let loaded = config.load();
        let server = match (Server::connect(bus, simulating).await, &loaded) {
            (Err(_), Err(refusal)) => bail!(refusal.clone()),
            (server, _) => server?,
        };
        let store = Store::open(server.bus_id());
        let config_fault = loaded.as_ref().err().cloned();
        // A half-made edit must not turn a crash into an outage. With nothing to go by, though,
        // guessing could grab a receiver that the file says to ignore.
        let profiles = loaded.ok().or_else(|| store.saved().profiles.clone());
        match (&config_fault, &profiles) {
            (None, _) => {}
            (Some(fault), Some(_)) => {
                tracing::error!("{fault}. Going on with the configuration from before the restart");
            }
            // Ending would only have systemd start us again, and fill the journal.
            (Some(fault), None) if std::env::var_os("NOTIFY_SOCKET").is_some() => {
                tracing::error!("{fault}. {UNCONFIGURED}");
            }
            (Some(fault), None) => bail!(fault.clone()),
        }
        let mut pool = Pool::remembering(store.saved().receivers.clone());
        profiles
            .iter()
            .for_each(|profiles| pool.handle(BootTime::now(), Event::Configured(profiles.clone())));
        let (reporter, reports) = mpsc::channel(64);
        let (router, readers, deferred, runners, next_tick) = Default::default();
        let event_log = EventLog::resuming(store.saved().receivers.keys().copied());
        let notifier = Notifier::new();
        Ok(Self {
            pool,
            router,
            source,
            readers,
            deferred,
            server,
            runners,
            reporter,
            reports,
            config,
            config_fault,
            profiles,
            store,
            notifier,
            event_log,
            next_tick,
        })
    }

    /// Runs until told to stop.
    pub async fn serve(&mut self) -> anyhow::Result<()> {
        let listen = |kind| signal(kind).context("cannot listen for signals");
        let [mut terminate, mut interrupt, mut hang_up]: [Signal; 3] = [
            listen(SignalKind::terminate())?,
            listen(SignalKind::interrupt())?,
            listen(SignalKind::hangup())?,
        ];
        // The first caller, who may have started us, is to find the receivers identified.
        self.settle().await;
        self.server.publish(&self.pool);
        self.server.take_name().await?;
        self.notifier.ready();
        tracing::info!("airspyd {} is ready", env!("CARGO_PKG_VERSION"));
        loop {
            let now = BootTime::now();
            self.advance(now);
            self.measure(now);
            self.show(now);
            // Lets the bus's task signal this state before the next event replaces it.
            tokio::task::yield_now().await;
            let nap = self.deadline(now).map(|at| at.since(BootTime::now()));
            tokio::select! {
                _ = terminate.recv() => return Ok(()),
                _ = interrupt.recv() => return Ok(()),
                _ = hang_up.recv() => drop(self.reload()),
                Some((serial, report)) = self.reports.recv() => self.hear(serial, report),
                sighting = self.source.next(), if self.profiles.is_some() => {
                    let (serial, plug) = sighting?;
                    self.tell(Event::Sighted(serial, plug));
                }
                Some(Ok(id)) = self.readers.join_next() => self.tell(Event::StreamEnded(id)),
                incoming = self.server.next() => match incoming {
                    Incoming::Call(call) => self.take(call),
                    Incoming::Left(name) => self.tell(Event::CallerLeft(name)),
                    Incoming::Disconnected => bail!("the message bus has gone; start airspyd again once it is back"),
                },
                () = sleep(nap.unwrap_or_default()), if nap.is_some() => {}
            }
        }
    }

    /// Stops every stream and switches every bias tee off.
    pub async fn stop_receivers(&mut self) {
        self.notifier.stopping();
        self.tell(Event::ShuttingDown);
        self.settle().await;
        self.profiles.iter().for_each(|profiles| self.store.save(&self.pool, profiles));
        tracing::info!("airspyd has stopped");
    }

    /// Reads the configuration file again. A faulty one changes nothing.
    pub(super) fn reload(&mut self) -> Result<(), Refusal> {
        self.notifier.reloading();
        self.source.rescan();
        let loaded = self.config.load();
        self.config_fault = loaded.as_ref().err().cloned();
        self.notifier.ready();
        let profiles = loaded.inspect_err(|refusal| tracing::error!("{refusal}. Nothing was changed"))?;
        self.profiles = Some(profiles.clone());
        self.tell(Event::Configured(profiles));
        tracing::info!("reloaded {}", self.config);
        Ok(())
    }

    /// Refuses while no configuration has ever been valid.
    pub(super) fn check_configured(&self) -> Result<(), Refusal> {
        match (&self.profiles, &self.config_fault) {
            (None, Some(fault)) => Err(Refusal::new(fault.kind, format!("{fault}. {UNCONFIGURED}"))),
            _ => Ok(()),
        }
    }

    pub(super) fn tell(&mut self, event: Event) {
        self.pool.handle(BootTime::now(), event);
    }

    pub(super) fn route(&self, id: StreamId) -> Option<Route> {
        let stream = self.pool.streams().get(&id)?;
        Some(Route { device: stream.device, encoding: stream.encoding, channel: stream.cut })
    }

    /// Attends to the receivers alone, until none has a job under way.
    async fn settle(&mut self) {
        let _ = timeout(GRACE, async {
            self.advance(BootTime::now());
            while !self.pool.is_settled()
                && let Some((serial, report)) = self.reports.recv().await
            {
                self.hear(serial, report);
                self.advance(BootTime::now());
            }
        })
        .await;
    }

    fn hear(&mut self, serial: Serial, report: Report) {
        // udev's event is most likely on its way, but it may have been lost.
        if report == Report::Failed(Fault::Gone) {
            self.source.rescan();
        }
        self.tell(Event::Reported(serial, report));
    }

    /// Brings the receivers and the rings in line with what the pool wants.
    fn advance(&mut self, now: BootTime) {
        while self.profiles.is_some()
            && let Some((serial, plug)) = self.source.pending()
        {
            self.tell(Event::Sighted(serial, plug));
        }
        for (&serial, receiver) in self.pool.receivers() {
            let outputs = self.router.register(serial, receiver.highest_rate());
            outputs.set_pause(receiver.pause());
            if let Err(error) = outputs.keep_history(receiver.settings().is_on(Key::KeepRunning)) {
                self.event_log.trouble(serial, now, format!("cannot keep a history: {error}"));
            }
        }
        while let actions = self.pool.advance(now)
            && !actions.is_empty()
        {
            actions.into_iter().for_each(|action| self.perform(now, action));
        }
    }

    fn perform(&mut self, now: BootTime, action: Action) {
        match action {
            Action::Work(serial, job) => {
                if matches!(job, Job::Open { reset_port: true, .. }) {
                    self.event_log.trouble(serial, now, "resetting its USB port".to_owned());
                }
                if let Err(error) = self.submit(serial, job) {
                    let fault = Fault::Broken(format!("could not start a thread: {error}"));
                    self.tell(Event::Reported(serial, Report::Failed(fault)));
                }
            }
            Action::Reroute(id) => {
                if let Some(route) = self.route(id)
                    && let Err(error) = self.router.reroute(id, route)
                {
                    self.event_log.trouble(
                        route.device,
                        now,
                        format!("cannot take stream {id} over: {error}"),
                    );
                    self.tell(Event::StreamEnded(id));
                }
            }
            Action::End(id) => self.router.close(id),
        }
    }

    fn submit(&mut self, serial: Serial, job: Job) -> io::Result<()> {
        let outputs = self.router.outputs(serial)?;
        if let Job::Start { settings, .. } = &job {
            outputs.set_rate(settings.rate());
        }
        if !self.runners.contains_key(&serial) {
            let reporter = self.reporter.clone();
            let report = move |report| drop(reporter.blocking_send((serial, report)));
            self.runners.insert(serial, Runner::spawn(serial, outputs, self.source.opener(serial), report)?);
        }
        self.runners[&serial].submit(job);
        Ok(())
    }

    fn measure(&mut self, now: BootTime) {
        if now < self.next_tick {
            return;
        }
        self.next_tick = now + TICK;
        for (serial, outputs) in self.router.receivers() {
            let statistics = outputs.statistics();
            self.pool.handle(now, Event::Shortfall(serial, statistics.shortfall));
            self.event_log.note_losses(serial, now, &statistics);
            if let Err(error) = outputs.balance() {
                self.event_log.trouble(
                    serial,
                    now,
                    format!("cannot spread its channels over threads: {error}"),
                );
            }
        }
    }

    /// Tells everybody else: the next run of the daemon, the bus, the journal and systemd.
    fn show(&mut self, now: BootTime) {
        self.profiles.iter().for_each(|profiles| self.store.save(&self.pool, profiles));
        self.server.publish(&self.pool);
        self.send_due_replies(now);
        for (&serial, receiver) in self.pool.receivers() {
            self.event_log.observe(serial, now, receiver.view());
        }
        self.event_log.write_out(now);
        self.notifier.show(&self.pool, self.config_fault.is_some());
        self.notifier.feed(now, || self.router.receivers().all(|(_, outputs)| outputs.responds(STUCK)));
    }

    fn deadline(&self, now: BootTime) -> Option<BootTime> {
        let streaming = self.pool.receivers().values().any(|receiver| receiver.state() == State::Streaming);
        let tick = streaming.then_some(self.next_tick);
        let timers = [self.pool.deadline(now), tick, self.notifier.deadline(), self.event_log.deadline()];
        timers.into_iter().flatten().chain(self.deferred.iter().map(Deferred::deadline)).min()
    }
}
