//! The control loop, [`Daemon`]: one event in, the pool's actions out. It never waits for USB or
//! for the bus.

use std::time::Duration;

use airspyd_log::{Line, Throttle};
use airspyd_model::{BootTime, Bus, Refusal, list};
use anyhow::{Context, bail, ensure};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    time::sleep,
};

use super::{
    backend::Backend,
    calls,
    config::{ConfigFile, Configuration},
    replies::PendingReplies,
    spectra::Admitted,
    station::Station,
    store::Store,
    systemd::Notifier,
};
use crate::{
    bus::{Answer, Call, Incoming, Request, Server},
    pool::{Event, Pool},
    sim::Spec,
};

const UNCONFIGURED: &str = "No receiver is served until it is mended; then run `systemctl reload airspyd`";
/// Journal lines about dropped calls per interval, before they are summarised.
const DROPPED_CALL_BURST: u32 = 4;
/// How long the daemon's start waits for a receiver that does not answer.
const START_TIMEOUT: Duration = Duration::from_millis(1500);
/// How long its stop waits. A port reset takes seconds, and the unit allows ten.
const STOP_TIMEOUT: Duration = Duration::from_secs(8);

pub struct Daemon {
    station: Station,
    server: Server,
    replies: PendingReplies,
    config: ConfigFile,
    config_fault: Option<Refusal>,
    /// `None` until a configuration has been valid. Receivers are left alone meanwhile.
    configuration: Option<Configuration>,
    store: Store,
    notifier: Notifier,
    dropped_calls: Throttle,
}

impl Daemon {
    pub async fn new(bus: &Bus, config: ConfigFile, simulate: Vec<Spec>) -> anyhow::Result<Self> {
        let simulating = !simulate.is_empty();
        let backend = Backend::new(simulate)?;
        let loaded = config.load();
        let server = match (Server::connect(bus, simulating).await, &loaded) {
            (Err(_), Err(refusal)) => bail!(refusal.clone()),
            (server, _) => server?,
        };
        let store = Store::open(server.bus_id());
        let config_fault = loaded.as_ref().err().cloned();
        // A half-made edit must not turn a crash into an outage. With nothing to go by, though,
        // guessing could grab a receiver that the file says to ignore.
        let configuration = loaded.ok().or_else(|| store.saved().configuration());
        match (&config_fault, &configuration) {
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
        let mut station = Station::new(
            Pool::restore(store.saved().receivers.clone(), store.saved().streams_reserved),
            backend,
        );
        if let Some(configuration) = &configuration {
            station.configure(configuration.clone());
        }
        let (replies, notifier) = (PendingReplies::default(), Notifier::new());
        Ok(Self {
            station,
            server,
            replies,
            config,
            config_fault,
            configuration,
            store,
            notifier,
            dropped_calls: Throttle::default(),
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
        self.station.settle(START_TIMEOUT).await;
        self.server.publish(&self.station.pool);
        self.server.take_name().await?;
        self.station.tell(Event::Serving);
        self.notifier.ready();
        tracing::info!("airspyd {} is ready", env!("CARGO_PKG_VERSION"));
        loop {
            let now = BootTime::now();
            self.station.measure(now);
            self.station.read_adcs(now);
            self.station.advance(now);
            self.station.read_beacons(now);
            self.publish(now);
            // Lets the bus's task signal this state before the next event replaces it.
            tokio::task::yield_now().await;
            let deadlines = [
                self.station.deadline(now),
                self.notifier.deadline(),
                self.replies.deadline(),
                self.dropped_calls.deadline(),
            ];
            let wait = deadlines.into_iter().flatten().min().map(|at| at.since(BootTime::now()));
            tokio::select! {
                _ = terminate.recv() => return Ok(()),
                _ = interrupt.recv() => return Ok(()),
                _ = hang_up.recv() => drop(self.reload()),
                outcome = self.station.take_next_event() => outcome?,
                incoming = self.server.next() => match incoming {
                    Incoming::Call(call) => self.take_call(call),
                    Incoming::Left(name) => self.station.tell(Event::CallerLeft(name)),
                    Incoming::Dropped(text) => self.log_dropped_call(text),
                    Incoming::Disconnected => bail!("the message bus has gone; start airspyd again once it is back"),
                },
                () = sleep(wait.unwrap_or_default()), if wait.is_some() => {}
            }
        }
    }

    /// Stops every stream and switches every bias tee off. Fails if a receiver may still have its power on.
    pub async fn stop_receivers(&mut self) -> anyhow::Result<()> {
        self.notifier.stopping();
        self.station.shut_down();
        self.station.settle(STOP_TIMEOUT).await;
        self.save();
        let powered = Vec::from_iter(self.station.pool.powered_receivers());
        ensure!(
            powered.is_empty(),
            "{} did not answer, and may still have the bias tee on; unplug it to be sure",
            list(powered, "and")
        );
        tracing::info!("airspyd has stopped");
        Ok(())
    }

    fn take_call(&mut self, Call { request, caller, reply }: Call) {
        let outcome = match request {
            Request::Reload => self.reload().map(|()| Answer::Done.into()),
            Request::GetSpectrum(serial, request) => {
                let configured = self.check_configured();
                let Station { spectra, pool, receivers, .. } = &mut self.station;
                match configured.and_then(|()| spectra.admit(pool, receivers, serial, request, caller.uid)) {
                    Ok(call) => return spectra.start(call, reply),
                    Err(refusal) => Err(refusal),
                }
            }
            Request::GetChannelStatistics(serial) => {
                match self
                    .check_configured()
                    .and_then(|()| self.station.admit_channel_statistics(serial, caller.uid))
                {
                    Ok(Admitted::Measuring(call)) => return self.station.spectra.start(call, reply),
                    Ok(Admitted::Answered(answer)) => Ok(answer.into()),
                    Err(refusal) => Err(refusal),
                }
            }
            Request::Station(request) => {
                self.check_configured().and_then(|()| calls::carry_out(&mut self.station, request, caller))
            }
        };
        self.replies.add(outcome, reply);
    }

    fn log_dropped_call(&mut self, text: String) {
        let line = Line::warning(text);
        if let Some(line) = self.dropped_calls.admit(BootTime::now(), line, DROPPED_CALL_BURST) {
            tracing::warn!("{}", line.text);
        }
    }

    /// Reads the configuration file again. A faulty one changes nothing.
    fn reload(&mut self) -> Result<(), Refusal> {
        self.notifier.reloading();
        self.station.backend.rescan();
        let loaded = self.config.load();
        self.config_fault = loaded.as_ref().err().cloned();
        self.notifier.ready();
        let configuration =
            loaded.inspect_err(|refusal| tracing::error!("{refusal}. Nothing was changed"))?;
        self.configuration = Some(configuration.clone());
        self.station.configure(configuration);
        tracing::info!("reloaded {}", self.config);
        Ok(())
    }

    /// Refuses while no configuration has ever been valid.
    fn check_configured(&self) -> Result<(), Refusal> {
        match (&self.configuration, &self.config_fault) {
            (None, Some(fault)) => Err(Refusal::new(fault.kind, format!("{fault}. {UNCONFIGURED}"))),
            _ => Ok(()),
        }
    }

    fn save(&mut self) {
        if let Some(configuration) = &self.configuration {
            self.store.save(&self.station.pool, configuration);
        }
    }

    /// Tells everybody else: the next run of the daemon, the bus, the journal and systemd.
    fn publish(&mut self, now: BootTime) {
        self.save();
        self.server.publish(&self.station.pool);
        self.station.write_journal(now);
        if let Some(summary) = self.dropped_calls.summary(now) {
            tracing::warn!("{}", summary.text);
        }
        self.replies.send_due(now, &self.station.pool);
        self.notifier.show(&self.station.pool, self.config_fault.is_some());
        self.notifier.ping_watchdog(now, || self.station.is_healthy());
    }
}
