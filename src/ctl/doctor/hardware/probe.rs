//! A [`Probe`] measures one receiver through the daemon as any client would.

use std::time::{Duration, Instant};

use airspyd_client::{
    Block, Device, Event,
    blocking::{Client, Stream},
};
use airspyd_model::{BootTime, GapCause, Key, Serial, StreamRequest, Value};
use airspyd_report::terminal;
use anyhow::ensure;

use crate::stop::Stop;

/// The time for the tuner and the filters to settle after a change.
const SETTLING: Duration = Duration::from_millis(200);
/// How long a receiver may take to start, recovery included.
const START_TIMEOUT: Duration = Duration::from_secs(8);
/// How long a person may take to pull the cable, and then to put it back.
const UNPLUG: Duration = Duration::from_secs(15);
const PLUG: Duration = Duration::from_secs(60);

pub struct Reading {
    /// Samples a second, by the daemon's clock.
    pub rate: Option<f64>,
    /// The mean power, unless nothing came.
    pub dbfs: Option<f64>,
    pub gaps: Vec<GapCause>,
}

/// What a change did to a running stream.
pub struct Transition {
    /// The longest time without samples.
    pub silence: Duration,
    /// How many gaps had the cause `stall`.
    pub stalls: u64,
    /// How often the receiver was started anew.
    pub starts: u64,
    /// The mean power afterwards, unless nothing came.
    pub dbfs: Option<f64>,
}

pub enum Replug {
    NotUnplugged,
    NotBack,
    Resumed { after: Duration, levels: Option<(f64, f64)> },
}

pub struct Probe<'a> {
    pub client: &'a Client,
    pub serial: Serial,
    pub stop: Stop,
}

impl Probe<'_> {
    /// Changes settings until the receiver is unlocked or this program ends, however it ends.
    pub fn set(&self, changes: &[(Key, Value)]) -> Result<(), airspyd_client::Error> {
        let named = changes.iter().map(|(key, value)| (key.name(), value.clone()));
        let lifetime = [("hold", true.into()), ("restore", true.into())];
        self.client.configure(self.serial, &Vec::from_iter(named.chain(lifetime)))
    }

    /// The receiver as it is now.
    pub fn device(&self) -> Result<Device, airspyd_client::Error> {
        self.client.device(&self.serial.unambiguous())
    }

    /// Makes a change while the receiver streams, and watches what that does.
    pub fn change_while_streaming(
        &self,
        changes: &[(Key, Value)],
        dwell: Duration,
    ) -> anyhow::Result<Transition> {
        let mut stream = self.open()?;
        let end_of =
            |block: &Block<'_>| block.time() + block.sample_rate().duration_of(block.sample_count() as u64);
        let mut last_end = None;
        self.follow(&mut stream, START_TIMEOUT, |event| {
            if let Event::Samples(block) = event {
                last_end = Some(end_of(&block));
            }
            last_end.is_some()
        })?;
        let epoch = self.device()?.epoch;
        self.set(changes)?;
        let changed = BootTime::now();
        let (mut silence, mut stalls) = (Duration::ZERO, 0);
        // A pause may begin a little after the change, so one block from after it proves nothing.
        self.follow(&mut stream, START_TIMEOUT, |event| match event {
            Event::Samples(block) => {
                if let Some(last_end) = last_end.replace(end_of(&block)) {
                    silence = silence.max(block.time().since(last_end));
                }
                block.time() > changed + SETTLING
            }
            Event::Gap(gap) => {
                stalls += u64::from(gap.cause == GapCause::Stall);
                false
            }
            _ => false,
        })?;
        let starts = self.device()?.epoch.saturating_sub(epoch);
        Ok(Transition { silence, stalls, starts, dbfs: self.read(&mut stream, dwell)?.dbfs })
    }

    pub fn listen(&self, dwell: Duration) -> anyhow::Result<Reading> {
        self.read(&mut self.open()?, dwell)
    }

    pub fn replug(&self) -> anyhow::Result<Replug> {
        let dwell = Duration::from_millis(500);
        let mut stream = self.open()?;
        let before = self.read(&mut stream, dwell)?.dbfs;
        terminal::note(format_args!(
            "Unplug the receiver and plug it in again, or wait {UNPLUG:?} to skip that"
        ));
        // A quick replug may show only as a gap, with no pause before it.
        let is_back = |event: Event<'_>| matches!(event, Event::Gap(gap) if gap.cause == GapCause::Unplug);
        let mut came_back = false;
        let was_unplugged = self.follow(&mut stream, UNPLUG, |event| {
            came_back = is_back(event);
            came_back || matches!(event, Event::Paused(GapCause::Unplug))
        })?;
        let left = Instant::now();
        Ok(if !was_unplugged {
            Replug::NotUnplugged
        } else if came_back || self.follow(&mut stream, PLUG, is_back)? {
            Replug::Resumed { after: left.elapsed(), levels: before.zip(self.read(&mut stream, dwell)?.dbfs) }
        } else {
            Replug::NotBack
        })
    }

    fn open(&self) -> Result<Stream, airspyd_client::Error> {
        self.client.open(&StreamRequest::new().device(self.serial.unambiguous()))
    }

    fn read(&self, stream: &mut Stream, dwell: Duration) -> anyhow::Result<Reading> {
        let (mut energy, mut samples, mut gaps) = (0.0, 0, Vec::new());
        if self.follow(stream, START_TIMEOUT, |event| matches!(event, Event::Samples(_)))? {
            self.follow(stream, SETTLING, |_| false)?;
            self.follow(stream, dwell, |event| {
                match event {
                    Event::Samples(block) => {
                        let iq = block.cf32().unwrap_or_default();
                        energy += f64::from(iq.iter().map(|sample| sample.norm_sqr()).sum::<f32>());
                        samples += iq.len();
                    }
                    // A slow-reader gap is this program's fault, not the receiver's.
                    Event::Gap(gap) if gap.cause != GapCause::SlowReader => gaps.push(gap.cause),
                    _ => {}
                }
                false
            })?;
        }
        let dbfs = (samples > 0).then(|| 10.0 * (energy / samples as f64).max(1e-20).log10());
        Ok(Reading { rate: self.client.statistics(self.serial)?.measured_rate, dbfs, gaps })
    }

    /// Shows events to `is_awaited` for up to `limit`, and returns whether it took one.
    fn follow(
        &self,
        stream: &mut Stream,
        limit: Duration,
        mut is_awaited: impl FnMut(Event<'_>) -> bool,
    ) -> anyhow::Result<bool> {
        let began = Instant::now();
        while began.elapsed() < limit {
            ensure!(!self.stop.is_asked(), "the test was interrupted");
            if stream.read_timeout(Duration::from_millis(100))?.is_some_and(&mut is_awaited) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
