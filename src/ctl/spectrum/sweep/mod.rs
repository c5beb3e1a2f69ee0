//! `airspyctl spectrum --from --to`: steps a receiver that nobody uses across a range.
//!
//! A [`Sweeper`] follows a [`Plan`]. It tunes with `hold` and `restore`, so the daemon puts the receiver
//! back as it was, even if this process is killed.

mod plan;

use std::{thread, time::Duration};

use airspyd_client::{Device, Event, StreamInfo, blocking::Client};
use airspyd_model::{Band, BootTime, ErrorKind, GapCause, Key, Serial, State};
use airspyd_report::{
    settings::{self, is_on},
    terminal,
};
use anyhow::{Context as _, Result, anyhow, bail, ensure};

use self::plan::{Hop, Plan, Receiver};
use super::{
    Arguments, Session,
    averager::{Average, Averager, MOST_BINS},
    output::{Output, Style},
};
use crate::capture::POLL;

/// How often the sweep looks for readers that have come since it began.
const READER_CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// Samples that were taken so long after a retune cannot still be from before it.
const RETUNE_LIMIT: Duration = Duration::from_secs(1);

pub struct Sweeper {
    pub serial: Serial,
    name: String,
    plan: Plan,
    /// The sweep holds automatic gain off, since levels at different gains could not be compared.
    has_auto_gain: bool,
    readers_checked_at: BootTime,
}

impl Sweeper {
    /// Takes the receiver that is named, or else the one that needs the fewest tunings among those that are free.
    pub fn claim(client: &Client, arguments: &Arguments, band: Band, style: Style) -> Result<Self> {
        let (mut devices, streams) = (client.devices()?, client.streams()?);
        if arguments.target.device.is_some() || devices.is_empty() {
            devices = vec![client.device(arguments.target.name())?];
        }
        let (mut sweepers, mut refusals) = (Vec::new(), Vec::new());
        for device in &devices {
            let (serial, name) = (device.serial, terminal::name(device));
            let has_auto_gain = is_on(device, Key::AutoGain);
            match plan_for(device, &streams, arguments, band) {
                Ok(plan) => sweepers.push(Self {
                    serial,
                    name,
                    plan,
                    has_auto_gain,
                    readers_checked_at: BootTime::default(),
                }),
                Err(cause) => refusals.push(format!("with {name}: {cause}")),
            }
        }
        let best = sweepers.into_iter().min_by_key(|sweeper| sweeper.plan.hops.len());
        let sweeper = best.with_context(|| format!("cannot sweep {band} {}", refusals.join("; nor ")))?;
        ensure!(
            style == Style::Csv || sweeper.plan.bins() as u64 <= MOST_BINS,
            "{} bins are too many for one picture or JSON line; give a wider --bin-width, or write CSV",
            sweeper.plan.bins()
        );
        // The first tuning checks for readers again, which catches one that came just before this lock.
        client.lock(sweeper.serial)?;
        Ok(sweeper)
    }

    /// Sweeps as often as was asked. When it returns, the receiver is as it was.
    pub fn run(mut self, session: &mut Session<'_>, output: &mut Output) -> Result<()> {
        let mut outcome = Ok(false);
        while let Ok(false) = outcome {
            outcome = self.sweep(session, output);
        }
        // If this fails, the daemon unlocks the receiver when the connection ends.
        let _ = session.client.unlock(self.serial);
        outcome.map(drop)
    }

    /// Returns whether that was the last sweep.
    fn sweep(&mut self, session: &mut Session<'_>, output: &mut Output) -> Result<bool> {
        let (began, mut whole, mut outcome) = (BootTime::now(), None::<Average>, Ok(false));
        for index in 0..self.plan.hops.len() {
            let hop = self.plan.hops[index].clone();
            session.show(format_args!("sweep {}, at {}", session.averages + 1, hop.centre));
            let part = match self.measure(session, &hop) {
                Ok(Some(average)) => Average { trace: self.plan.cut(&hop, &average.trace), ..average },
                stopped_or_failed => {
                    outcome = stopped_or_failed.map(|_| true);
                    break;
                }
            };
            // All lines of a sweep carry its start time, by which rtl_power's tools group them.
            let whole = whole.get_or_insert_with(|| Average { trace: part.trace.emptied(), began, ..part });
            whole.length = BootTime::now().since(began);
            match output.style {
                Style::Csv => output.add(&Average { utc: whole.utc, ..part })?,
                Style::Json | Style::Png => whole.trace.powers.extend(part.trace.powers),
            }
        }
        // Part of a sweep is better than none at all.
        if let Some(whole) = whole.filter(|_| matches!(outcome, Ok(false)) || session.averages == 0) {
            if output.style != Style::Csv {
                output.add(&whole)?;
            }
            let is_last = session.count(&whole);
            outcome = outcome.map(|is_stopped| is_stopped || is_last);
        }
        outcome
    }

    /// The whole spectrum at one tuning, or `None` if the user stops the sweep.
    fn measure(&mut self, session: &mut Session<'_>, hop: &Hop) -> Result<Option<Average>> {
        let (mut tuned_at, mut averager) = (None, None::<Averager>);
        while !session.stop.is_asked() {
            let Some(since) = tuned_at else {
                tuned_at = self.tune(&session.client, hop)?;
                continue;
            };
            match session.stream.read_timeout(POLL)? {
                Some(Event::Samples(block)) => {
                    let name = &self.name;
                    ensure!(
                        block.sample_rate() == self.plan.rate,
                        "the rate of {name} was changed, so the sweep ends"
                    );
                    if block.frequency() != hop.centre {
                        ensure!(
                            block.time() < since + RETUNE_LIMIT,
                            "{name} was tuned elsewhere, so the sweep ends"
                        );
                        continue;
                    }
                    let time = session.spec.time;
                    let averager = averager
                        .get_or_insert_with(|| Averager::new(self.plan.transform_size, None, time, &block));
                    if let Some(average) = averager.push(&block).into_iter().next() {
                        return Ok(Some(average));
                    }
                }
                Some(Event::Gap(gap)) => {
                    session.report_gap(gap);
                    match &mut averager {
                        Some(averager) if gap.cause == GapCause::SlowReader => averager.interrupt(),
                        // The daemon or the receiver may have been restarted, so this tuning begins again.
                        _ => (tuned_at, averager) = (None, None),
                    }
                }
                Some(Event::Paused(cause)) => session.report_pause(cause),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Gives the time by which the receiver was tuned, or after a pause `None` if the daemon is away.
    fn tune(&mut self, client: &Client, hop: &Hop) -> Result<Option<BootTime>> {
        let is_away = |error: &airspyd_client::Error| {
            matches!(error.kind(), ErrorKind::NotRunning | ErrorKind::NoSuchDevice)
        };
        if BootTime::now().since(self.readers_checked_at) > READER_CHECK_INTERVAL {
            self.readers_checked_at = BootTime::now();
            if let Some(reader) = other_reader(self.serial, &client.streams().unwrap_or_default()) {
                bail!("process {reader} has begun to use {}, so the sweep ends", self.name);
            }
        }
        let mut settings =
            vec![(Key::Frequency.name(), hop.centre.into()), ("hold", true.into()), ("restore", true.into())];
        settings.extend(self.has_auto_gain.then_some((Key::AutoGain.name(), false.into())));
        match client.configure(self.serial, &settings) {
            Ok(()) => Ok(Some(BootTime::now())),
            Err(error) if is_away(&error) => {
                thread::sleep(POLL);
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// The error says why this receiver cannot sweep.
fn plan_for(device: &Device, streams: &[StreamInfo], arguments: &Arguments, band: Band) -> Result<Plan> {
    let is_available = matches!(device.state, State::Idle | State::Streaming);
    let rate =
        device.sample_rate.filter(|_| is_available).with_context(|| format!("it is {}", device.state))?;
    let receiver = Receiver { rate, usable: device.usable_bandwidth, ranges: &device.frequency_ranges };
    let plan = Plan::new(band, arguments.bin_width, &receiver)
        .map_err(|error| anyhow!("{error}{}", settings::sign_hint(device, band.low).unwrap_or_default()))?;
    if let Some(reader) = other_reader(device.serial, streams) {
        bail!("it is in use by process {reader}, which a sweep would deafen; stop that first");
    }
    ensure!(device.lock_holder().is_none(), "it is locked by {}", device.locked_by_name);
    Ok(plan)
}

/// The id and name of another process that uses the receiver. Passive readers, such as the monitor, do not count.
fn other_reader(serial: Serial, streams: &[StreamInfo]) -> Option<String> {
    // The sweep's own stream is passive too: its hold keeps the pool from retuning the receiver.
    let stream = streams.iter().find(|stream| stream.device == serial && !stream.passive)?;
    Some(terminal::process(stream.client_pid))
}
