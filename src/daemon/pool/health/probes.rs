//! Which unused receiver listens where, and for how long. Each receiver's [`Schedule`] has at most one [`Probe`].
//!
//! A probe goes through its signals in stops. A stop lasts while the receiver covers the first signal that is
//! left, and settles every other one that lies in the same window.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use airspyd_model::{Band, BootTime, Serial};

use super::{Health, Record, SignalId, Situation, hearing::unheard_since};

const TEST_INTERVAL: Duration = Duration::from_secs(600);
/// A spare that is deaf or off frequency is tested this often, so that its repair is soon seen.
const RETEST_INTERVAL: Duration = Duration::from_secs(30);
/// A second opinion is sought once a beacon has been missed for so long, so that it is there when it is needed.
const DOUBT_AFTER: Duration = Duration::from_secs(1);
/// How soon a receiver is asked again about a signal that stays in doubt.
pub const OPINION_INTERVAL: Duration = Duration::from_secs(20);
/// A stop that brings no readings, as when the receiver cannot be tuned there, ends after so long.
const STOP_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Test,
    SecondOpinion,
}

impl Purpose {
    /// How long a stop lasts from its first reading. Whichever receiver misses the signal has to be found deaf
    /// meanwhile.
    fn dwell(self, is_heard: bool) -> Duration {
        Duration::from_millis(match (self, is_heard) {
            (Self::Test, true) => 1250,
            (Self::Test, false) => 4000,
            (Self::SecondOpinion, true) => 3000,
            (Self::SecondOpinion, false) => 1500,
        })
    }
}

struct Probe {
    purpose: Purpose,
    /// The signals that are left. A test that has none only shows that the receiver streams.
    signals: Vec<SignalId>,
    stop_began: BootTime,
    delivering_since: Option<BootTime>,
    has_heard: bool,
    has_failed: bool,
}

impl Probe {
    fn new(purpose: Purpose, signals: Vec<SignalId>, now: BootTime) -> Self {
        Self {
            purpose,
            signals,
            stop_began: now,
            delivering_since: None,
            has_heard: false,
            has_failed: false,
        }
    }

    fn deadline(&self) -> BootTime {
        match self.delivering_since.filter(|_| self.signals.is_empty()) {
            Some(since) => since + self.purpose.dwell(true),
            None => self.stop_began + STOP_TIMEOUT,
        }
    }
}

#[derive(Default)]
pub struct Schedule {
    probe: Option<Probe>,
    /// When the next test is due. Without one, a receiver that needs tests gets one at once.
    next_test: Option<BootTime>,
    /// When the receiver was last asked about each signal that is in doubt.
    asked: BTreeMap<SignalId, BootTime>,
}

impl Schedule {
    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }

    fn is_at(&self, purpose: Purpose) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.purpose == purpose)
    }

    /// Whether the receiver has yet to give its opinion on this signal.
    pub fn is_being_asked(&self, id: SignalId) -> bool {
        self.probe
            .as_ref()
            .is_some_and(|probe| probe.purpose == Purpose::SecondOpinion && probe.signals.contains(&id))
    }

    pub fn forget_opinions(&mut self) {
        self.asked.clear();
    }

    /// The receiver has missed a beacon that another hears.
    pub fn fail_test(&mut self, now: BootTime) {
        self.probe.iter_mut().for_each(|probe| probe.has_failed = true);
        self.next_test = self.next_test.map(|due| due.min(now + RETEST_INTERVAL));
    }

    pub fn deadline(&self) -> Option<BootTime> {
        self.probe.as_ref().map(Probe::deadline).or(self.next_test)
    }
}

impl Record {
    fn needs_retest(&self) -> bool {
        self.impairments.deaf.is_some() || self.impairments.off_frequency.is_some()
    }

    /// Ends the present stop if it has lasted long enough, and the probe after its last stop.
    fn advance_probe(&mut self, now: BootTime, is_delivering: bool) {
        let (Some(probe), hearing) = (&mut self.schedule.probe, &self.hearing) else { return };
        probe.delivering_since = is_delivering.then(|| probe.delivering_since.unwrap_or(now));
        let is_heard = hearing.levels().any(|(id, _)| hearing.hears(id));
        let track = probe.signals.first().and_then(|&id| hearing.track(id));
        let has_dwelt = track.is_some_and(|track| {
            track.latest.since(track.first.max(probe.stop_began)) >= probe.purpose.dwell(is_heard)
        });
        if !has_dwelt && now < probe.deadline() {
            return;
        }
        probe.has_heard |= is_heard;
        probe.signals =
            probe.signals.iter().copied().skip(1).filter(|&id| hearing.track(id).is_none()).collect();
        probe.stop_began = now;
        let Some(probe) = self.schedule.probe.take_if(|probe| probe.signals.is_empty()) else { return };
        if probe.purpose == Purpose::Test {
            if probe.has_heard && !probe.has_failed {
                self.impairments.deaf = None;
            }
            self.schedule.next_test =
                Some(now + if self.needs_retest() { RETEST_INTERVAL } else { TEST_INTERVAL });
        }
    }
}

impl Health {
    /// Has a receiver tested as soon as it is free, since it is new or has been changed.
    pub fn test_soon(&mut self, serial: Serial) {
        self.abandon_probe(serial);
        self.record(serial).schedule.next_test = None;
    }

    /// A test that is abandoned stays due, and so does an opinion.
    pub fn abandon_probe(&mut self, serial: Serial) {
        let Schedule { probe, asked, .. } = &mut self.record(serial).schedule;
        if let Some(probe) = probe.take() {
            asked.retain(|id, _| !probe.signals.contains(id));
        }
    }

    pub fn is_probing(&self, serial: Serial) -> bool {
        self.records.get(&serial).is_some_and(|record| record.schedule.is_probing())
    }

    /// What a receiver has to cover for its probe, if anything.
    pub fn probed_band(&self, serial: Serial) -> Option<Band> {
        let probe = self.records.get(&serial)?.schedule.probe.as_ref()?;
        Some(self.signals[*probe.signals.first()?].band)
    }

    /// Ends, advances and begins probes, and then judges the beacons. Call it after [`judge`](Self::judge).
    pub fn plan_probes(&mut self, now: BootTime, situations: &[Situation]) {
        for situation in situations {
            let record = self.record(situation.serial);
            let may_borrow = situation.can_be_borrowed && record.schedule.is_at(Purpose::SecondOpinion);
            record.schedule.probe.take_if(|_| !(situation.is_free || may_borrow));
            record.advance_probe(now, situation.is_delivering);
        }
        self.seek_opinions(now, situations);
        for situation in situations {
            let signals = (0..self.signals.len()).filter(|&id| situation.can_listen_to(&self.signals[id]));
            let record = self.records.entry(situation.serial).or_default();
            if !(situation.is_standby || (situation.home.is_none() && record.needs_retest())) {
                record.schedule.probe.take_if(|probe| probe.purpose == Purpose::Test);
                record.schedule.next_test = None;
            } else if situation.is_free
                && !record.schedule.is_probing()
                && record.schedule.next_test.is_none_or(|due| due <= now)
            {
                record.schedule.probe = Some(Probe::new(Purpose::Test, signals.collect(), now));
                record.crystal = Default::default();
            }
        }
        self.judge_beacons(now, situations);
    }

    /// The receivers that would stream without any probe, and have none.
    pub(super) fn in_use<'a>(
        &'a self,
        situations: &'a [Situation],
    ) -> impl Iterator<Item = (&'a Situation, &'a Record)> {
        let all = situations.iter().map(|situation| (situation, &self.records[&situation.serial]));
        all.filter(|(situation, record)| situation.is_wanted && !record.schedule.is_probing())
    }

    /// The signals on which a second opinion is needed, the most pressing first, and the receivers that miss them.
    fn doubts(&self, now: BootTime, situations: &[Situation]) -> (Vec<SignalId>, BTreeSet<Serial>) {
        let has_lasted = |since: Option<BootTime>| since.is_some_and(|since| now.since(since) >= DOUBT_AFTER);
        let is_heard = |id| self.in_use(situations).any(|(_, record)| record.hearing.hears(id));
        let (mut doubted, mut suspects) = (Vec::new(), BTreeSet::new());
        for situation in situations {
            let Record { hearing, schedule, .. } = &self.records[&situation.serial];
            let is_judged = schedule.is_at(Purpose::Test) || (situation.is_wanted && !schedule.is_probing());
            let missed = || hearing.levels().map(|(id, _)| id);
            if is_judged && has_lasted(hearing.unheard_since()) && !missed().any(is_heard) {
                doubted.extend(missed());
                suspects.insert(situation.serial);
            }
        }
        // A beacon that nobody hears may have gone to one of its frequencies that nobody covers.
        for beacon in 0..self.beacons.len() {
            let tracks = self
                .in_use(situations)
                .flat_map(|(_, record)| self.signals_of(beacon).filter_map(|id| record.hearing.track(id)));
            if has_lasted(unheard_since(tracks)) {
                doubted.extend(self.signals_of(beacon));
            }
        }
        let mut seen = BTreeSet::new();
        doubted.retain(|&id| seen.insert(id));
        (doubted, suspects)
    }

    /// Asks one receiver at a time about each signal in doubt. Unused standbys go first, as they may be needed there.
    fn seek_opinions(&mut self, now: BootTime, situations: &[Situation]) {
        let (mut doubted, suspects) = self.doubts(now, situations);
        for record in self.records.values_mut() {
            record.schedule.asked.retain(|id, at| doubted.contains(id) && now.since(*at) < OPINION_INTERVAL);
        }
        doubted.retain(|&id| !self.records.values().any(|record| record.schedule.is_being_asked(id)));
        let can_help = |one: &Situation| one.is_free || (one.can_be_borrowed && !suspects.is_empty());
        let mut helpers =
            Vec::from_iter(situations.iter().filter(|one| can_help(one) && !suspects.contains(&one.serial)));
        helpers.sort_by_key(|helper| {
            (self.records[&helper.serial].impairments.grade(), !helper.is_free, !helper.is_standby)
        });
        for helper in helpers {
            let schedule = &mut self.records.entry(helper.serial).or_default().schedule;
            if schedule.is_at(Purpose::SecondOpinion) {
                continue;
            }
            let can_answer = |id: &mut SignalId| {
                helper.can_listen_to(&self.signals[*id]) && !schedule.asked.contains_key(id)
            };
            let signals = Vec::from_iter(doubted.extract_if(.., can_answer));
            if !signals.is_empty() {
                schedule.asked.extend(signals.iter().map(|&id| (id, now)));
                schedule.probe = Some(Probe::new(Purpose::SecondOpinion, signals, now));
            }
        }
    }
}
