//! The [`OutageLog`] follows every stream, and sums up each outage as an [`Outage`] when it ends.
//!
//! The streams that one cause has hit on one receiver make one outage. It ends when they have samples again,
//! wherever from. If some wait much longer than others, they get a line of their own.

use std::{collections::BTreeMap, time::Duration};

use airspyd_log::{Line, OutageFields};
use airspyd_model::{BootTime, GapCause, Serial, StreamId};

use crate::{
    downtime::LastRun,
    pool::{Interruption, Service},
};

/// How long the first streams that are back wait for the others, so as to share a line.
const STRAGGLER_WAIT: Duration = Duration::from_secs(1);
/// How long after its start the daemon waits for the streams of its previous run.
const REOPEN_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Gap(GapCause),
    Deaf,
    DaemonStopped,
    DaemonCrashed,
}

impl Cause {
    const fn name(self) -> &'static str {
        match self {
            Self::Gap(cause) => cause.name(),
            Self::Deaf => "deaf",
            Self::DaemonStopped => "restart",
            Self::DaemonCrashed => "crash",
        }
    }

    const fn explanation(self) -> &'static str {
        match self {
            Self::Gap(GapCause::Unplug) => "it was unplugged",
            Self::Gap(GapCause::Stall) => "it fell silent",
            Self::Gap(GapCause::OutOfBand) => "it was tuned elsewhere",
            Self::Gap(GapCause::Overload) => "the machine could not keep up",
            Self::Gap(_) => "it was released, held by another program or not permitted",
            Self::Deaf => "it heard only noise",
            Self::DaemonStopped => "airspyd was stopped",
            Self::DaemonCrashed => "airspyd crashed or was killed",
        }
    }
}

/// An outage that is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outage {
    /// The receiver that the streams were on, unless the daemon itself was down.
    pub receiver: Option<Serial>,
    pub cause: Cause,
    /// The longest that any of the streams went without.
    pub length: Duration,
    pub streams: usize,
    /// How many of the streams have samples again. The others were closed first.
    pub resumed: usize,
}

impl Outage {
    pub fn is_downtime(self) -> bool {
        matches!(self.cause, Cause::DaemonStopped | Cause::DaemonCrashed)
    }

    pub fn line(self) -> Line {
        let Self { cause, length, streams, resumed, .. } = self;
        let (seconds, plural) = (length.as_secs_f64(), if streams == 1 { "" } else { "s" });
        let fate = match streams - resumed {
            0 if length.is_zero() => "; another receiver's history bridged it".to_owned(),
            0 => String::new(),
            closed => format!("; {closed} did not resume"),
        };
        let text = format!(
            "outage of {seconds:.2} s for {streams} stream{plural} ({}): {}{fate}",
            cause.name(),
            cause.explanation()
        );
        Line { outage: Some(OutageFields { cause: cause.name(), seconds, streams }), ..Line::warning(text) }
    }
}

/// What the log has to ask about a receiver.
pub trait Receivers {
    fn interruption(&self, serial: Serial) -> Option<Interruption>;

    /// The time just after its latest sample.
    fn last_sample(&self, serial: Serial) -> Option<BootTime>;
}

/// An outage's receiver and cause.
type Key = (Option<Serial>, Cause);

struct Followed {
    device: Option<Serial>,
    /// Since when the stream has had samples from that receiver.
    flowing_since: Option<BootTime>,
    interrupted: Option<(Key, BootTime)>,
}

#[derive(Default)]
pub struct OutageLog {
    streams: BTreeMap<StreamId, Followed>,
    /// The outages of which some streams are through, each with the time at which the first of them resumed.
    ending: BTreeMap<Key, (Outage, Option<BootTime>)>,
    downtime: Option<Downtime>,
}

struct Downtime {
    last_run: LastRun,
    gives_up_at: BootTime,
    resumed: usize,
    last_resumed_at: BootTime,
}

impl OutageLog {
    pub fn after(last_run: Option<LastRun>, now: BootTime) -> Self {
        let downtime = |last_run| Downtime {
            last_run,
            gives_up_at: now + REOPEN_WAIT,
            resumed: 0,
            last_resumed_at: now,
        };
        Self { downtime: last_run.map(downtime), ..Self::default() }
    }

    /// Takes every stream as it is now, and returns the outages that have ended.
    pub fn observe(
        &mut self,
        now: BootTime,
        streams: impl Iterator<Item = (StreamId, Option<Serial>, Service)>,
        receivers: &impl Receivers,
    ) -> Vec<Outage> {
        let mut closed = std::mem::take(&mut self.streams);
        for (id, device, service) in streams {
            let mut stream =
                closed.remove(&id).unwrap_or(Followed { device, flowing_since: None, interrupted: None });
            self.follow(now, &mut stream, device, service, receivers);
            self.streams.insert(id, stream);
        }
        for (key, since) in closed.into_values().filter_map(|stream| stream.interrupted) {
            self.count(key, now.since(since), None);
        }
        let is_due = |key: &Key, (_, first_resumed): &mut (Outage, Option<BootTime>)| {
            first_resumed.is_some_and(|first| now.since(first) >= STRAGGLER_WAIT)
                || self.streams.values().all(|stream| stream.interrupted.is_none_or(|(own, _)| own != *key))
        };
        let mut ended = Vec::from_iter(self.ending.extract_if(.., is_due).map(|(_, (outage, _))| outage));
        ended.extend(self.end_downtime(now));
        ended
    }

    fn follow(
        &mut self,
        now: BootTime,
        stream: &mut Followed,
        device: Option<Serial>,
        service: Service,
        receivers: &impl Receivers,
    ) {
        let left = std::mem::replace(&mut stream.device, device).filter(|&earlier| Some(earlier) != device);
        let flowing_since = stream.flowing_since.take();
        // A stream can move in the very step in which its receiver fails.
        let on_left = left
            .filter(|_| flowing_since.is_some())
            .and_then(|left| Some((Some(left), receivers.interruption(left)?)));
        let here = if let Service::Interrupted(interruption) = service {
            Some((device, interruption))
        } else {
            None
        };
        if let Some((receiver, interruption)) = on_left.or(here).filter(|_| stream.interrupted.is_none()) {
            let (cause, began) = match interruption {
                Interruption::Deaf { since } => (Cause::Deaf, Some(since)),
                Interruption::Gap(cause @ (GapCause::OutOfBand | GapCause::Overload)) => {
                    (Cause::Gap(cause), None)
                }
                Interruption::Gap(cause) if service == Service::Flowing => (Cause::Gap(cause), None),
                Interruption::Gap(cause) => {
                    (Cause::Gap(cause), receiver.and_then(|serial| receivers.last_sample(serial)))
                }
            };
            let began = began
                .zip(flowing_since)
                .map_or(now, |(began, flowing_since)| began.clamp(flowing_since, now));
            stream.interrupted = Some(((receiver, cause), began));
        }
        if service == Service::Flowing {
            stream.flowing_since = flowing_since.filter(|_| left.is_none()).or(Some(now));
            if let Some((key, since)) = stream.interrupted.take() {
                self.count(key, now.since(since), Some(now));
            }
        }
    }

    fn count(&mut self, key @ (receiver, cause): Key, length: Duration, resumed_at: Option<BootTime>) {
        let empty = Outage { receiver, cause, length, streams: 0, resumed: 0 };
        let (outage, first_resumed) = self.ending.entry(key).or_insert((empty, None));
        outage.length = outage.length.max(length);
        outage.streams += 1;
        outage.resumed += usize::from(resumed_at.is_some());
        *first_resumed = first_resumed.or(resumed_at);
    }

    fn end_downtime(&mut self, now: BootTime) -> Option<Outage> {
        let downtime = self.downtime.as_mut()?;
        let flowing = self.streams.values().filter(|stream| stream.flowing_since.is_some()).count();
        if flowing > downtime.resumed {
            (downtime.resumed, downtime.last_resumed_at) = (flowing, now);
        }
        let is_over = |downtime: &mut Downtime| {
            downtime.resumed >= downtime.last_run.streams || now >= downtime.gives_up_at
        };
        let Downtime { last_run, resumed, last_resumed_at, .. } = self.downtime.take_if(is_over)?;
        Some(Outage {
            receiver: None,
            cause: if last_run.has_crashed { Cause::DaemonCrashed } else { Cause::DaemonStopped },
            length: last_resumed_at.since(last_run.ended),
            streams: last_run.streams,
            resumed: resumed.min(last_run.streams),
        })
    }

    /// Ends the outages under way, as the daemon is stopping. Any downtime is left for the next run to sum up.
    pub fn finish(&mut self, now: BootTime, receivers: &impl Receivers) -> Vec<Outage> {
        self.downtime = None;
        self.observe(now, std::iter::empty(), receivers)
    }

    /// The daemon's previous run, until its streams are back.
    pub fn awaited_run(&self) -> Option<LastRun> {
        self.downtime.as_ref().map(|downtime| downtime.last_run)
    }

    pub fn deadline(&self) -> Option<BootTime> {
        let stragglers =
            self.ending.values().filter_map(|(_, first_resumed)| Some((*first_resumed)? + STRAGGLER_WAIT));
        stragglers.chain(self.downtime.as_ref().map(|downtime| downtime.gives_up_at)).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOST: Serial = Serial::new(1);
    const SPARE: Serial = Serial::new(2);
    const UNPLUGGED: Interruption = Interruption::Gap(GapCause::Unplug);

    fn at(milliseconds: u64) -> BootTime {
        BootTime::from_nanos(milliseconds * 1_000_000)
    }

    /// One receiver sent its last sample at 990 ms.
    struct Unplugged;

    impl Receivers for Unplugged {
        fn interruption(&self, serial: Serial) -> Option<Interruption> {
            (serial == LOST).then_some(UNPLUGGED)
        }

        fn last_sample(&self, _: Serial) -> Option<BootTime> {
            Some(at(990))
        }
    }

    #[test]
    fn streams_that_resume_together_share_a_line_and_one_that_waits_on_gets_its_own() {
        let mut log = OutageLog::default();
        let mut observe = |milliseconds, streams: [(Serial, Service); 3]| {
            let streams = (1..).zip(streams).map(|(id, (on, service))| (StreamId(id), Some(on), service));
            let ended = log.observe(at(milliseconds), streams, &Unplugged).into_iter();
            Vec::from_iter(ended.map(|outage| (outage.receiver, outage.streams, outage.length.as_millis())))
        };
        let (waiting, moved) = ((LOST, Service::Interrupted(UNPLUGGED)), (SPARE, Service::Flowing));
        assert_eq!(observe(0, [(LOST, Service::Flowing); 3]), []);
        assert_eq!(observe(1000, [waiting; 3]), []);
        assert_eq!(observe(1040, [moved, waiting, waiting]), []);
        assert_eq!(observe(1090, [moved, moved, waiting]), []);
        assert_eq!(observe(2040, [moved, moved, waiting]), [(Some(LOST), 2, 100)]);
        assert_eq!(observe(9990, [moved; 3]), [(Some(LOST), 1, 9000)]);
    }
}
