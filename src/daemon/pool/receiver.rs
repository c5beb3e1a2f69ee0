//! A [`Receiver`] is all that the pool knows of one receiver, plugged in or not: its layers of
//! settings, its lock, and its [`Lifecycle`] on USB.

use std::time::Duration;

use airspyd_model::{
    Band, BootTime, Capabilities, ErrorKind, Family, Fault, GapCause, Key, Layers, Mode, Plug, Profile,
    Refusal, SampleRate, Serial, Settings, State,
};

use super::{
    auto_gain::{AdcReading, AutoGain, GainStep},
    control::FormerController,
    health::Grade,
    lifecycle::{Lifecycle, Target},
    persistent::PersistentState,
    placement::{Tuning, Window},
    problem::Problem,
};
use crate::job::{Job, Report};

/// A receiver has a history for streams to go on from once it has delivered at its tuning for so long.
const WARM_UP: Duration = Duration::from_millis(200);

pub struct Receiver {
    pub(super) serial: Serial,
    pub(super) persistent: PersistentState,
    /// The receiver's section of the configuration file, if any.
    pub(super) profile: Option<Profile>,
    pub(super) lifecycle: Lifecycle,
    pub(super) former_controller: Option<FormerController>,
    /// When the pool's hold ends, once nothing uses it.
    pub(super) hold_ends_at: Option<BootTime>,
    /// After a retune by hand, the stranded channels may not tune the receiver back before this time.
    pub(super) retune_stands_until: Option<BootTime>,
    /// What the receiver covers, once seen. This is cached, since every event checks every channel against it.
    pub(super) window: Option<Window>,
    /// The window and the rate that the receiver's owner chose, likewise cached.
    pub(super) home: Option<Window>,
    pub(super) owner_rate: Option<SampleRate>,
    /// Whether the pool's hold is only for a probe.
    pub(super) is_tuned_for_probe: bool,
    /// Whether streams have left the receiver while it was flaky or deaf, and it has not recovered since.
    pub(super) was_left: bool,
    settings: Settings,
    /// Choices that this receiver turned out unable to take.
    misfits: Vec<(Key, Refusal)>,
    shortfall: Option<f64>,
    auto_gain: AutoGain,
}

impl Receiver {
    pub(super) fn new(serial: Serial, persistent: PersistentState) -> Self {
        let mut receiver = Self {
            serial,
            persistent,
            profile: None,
            lifecycle: Lifecycle::default(),
            former_controller: None,
            hold_ends_at: None,
            retune_stands_until: None,
            window: None,
            home: None,
            owner_rate: None,
            is_tuned_for_probe: false,
            was_left: false,
            settings: Settings::default(),
            misfits: Vec::new(),
            shortfall: None,
            auto_gain: AutoGain::default(),
        };
        receiver.resolve();
        receiver
    }

    /// Computes all that follows from the layers of settings.
    fn resolve(&mut self) {
        (self.settings, self.misfits) = self.persistent.resolve();
        self.window = Window::of(&self.settings, self.capabilities());
        let chosen = self.layers().chosen_by_owner();
        let (at_home, misfits) = Settings::resolve(&chosen, self.capabilities());
        let is_chosen = |key| chosen.get(key).is_some() && misfits.iter().all(|(misfit, _)| *misfit != key);
        self.home = is_chosen(Key::Frequency).then(|| self.window_under(&at_home));
        self.owner_rate = at_home.rate().filter(|_| is_chosen(Key::SampleRate));
    }

    /// What the receiver covers under `settings`. Until it has been seen, its expected family's facts apply.
    pub(super) fn window_under(&self, settings: &Settings) -> Window {
        Window::of(settings, self.capabilities()).unwrap_or_else(|| {
            let (family, centre) = (self.expected_family(), settings.frequency());
            let rate = settings.rate().unwrap_or(family.facts().usual_rate);
            // A receiver without a frequency covers nothing.
            let usable = if centre.hz() == 0 { centre } else { family.facts().usable_bandwidth(rate) };
            Window { tuning: Tuning { centre, rate }, usable }
        })
    }

    /// Changes the layers of settings, whether or not the receiver can take the outcome.
    pub(super) fn update(&mut self, edit: impl FnOnce(&mut Layers)) {
        let (before, edited) = (self.settings.frequency(), self.persistent.edited(edit));
        self.persistent = edited;
        self.resolve();
        // What automatic gain has learnt is valid only for the band in which it learnt it.
        let width = self.settings.rate().map_or(0, |rate| rate.get().into());
        if !self.settings.is_on(Key::AutoGain) || before.hz().abs_diff(self.settings.frequency().hz()) > width
        {
            self.auto_gain = AutoGain::default();
        }
        if self.layers().held_by_pool().get(Key::Frequency).is_none() {
            self.is_tuned_for_probe = false;
            // A standby can also stand in under a program's hold.
            self.persistent.stands_in_for.take_if(|_| !self.settings.is_on(Key::Standby));
        }
    }

    /// Refuses an edit of the layers that gives `keys` values which the receiver cannot take, or
    /// that spoils another setting, as a new rate can put the old frequency out of range.
    pub(super) fn check_update(
        &self,
        is_given: impl Fn(Key) -> bool,
        edit: impl FnOnce(&mut Layers),
    ) -> Result<(), Refusal> {
        let mut edited = self.persistent.edited(edit);
        if is_given(Key::Frequency) {
            edited.layers.end_displacement();
        }
        let (_, mut misfits) = edited.resolve();
        // A wrong offset spoils the frequency too, and is the better thing to name.
        misfits.sort_by_key(|&(key, _)| key != Key::ConverterOffset);
        let is_new = |key: Key| is_given(key) || self.misfits.iter().all(|(old, _)| *old != key);
        misfits.into_iter().find(|(key, _)| is_new(*key)).map_or(Ok(()), |(_, refusal)| Err(refusal))
    }

    pub(super) fn take_report(&mut self, now: BootTime, report: Report) {
        if let Some(epoch) = self.lifecycle.take_report(now, &report) {
            (self.persistent.epoch, self.shortfall) = (epoch, None);
        }
        if let Report::Opened(capabilities) = report {
            self.persistent.capabilities = Some(capabilities);
            self.update(|_| ());
        }
    }

    /// Whether automatic gain wants readings.
    pub fn steers_gain(&self) -> bool {
        self.settings.is_on(Key::AutoGain) && self.lifecycle.is_streaming()
    }

    pub(super) fn steer_gain(&mut self, now: BootTime, reading: Option<AdcReading>) -> Option<GainStep> {
        // While a job is under way, the samples may still be those of the last gain.
        let Some(reading) = reading.filter(|_| self.steers_gain() && self.is_settled()) else {
            self.auto_gain.interrupt();
            return None;
        };
        let step = self.auto_gain.observe(now, self.settings.integer(Key::LinearityGain), reading)?;
        self.persistent.auto_gain_step = Some(step.to);
        self.update(|_| ());
        Some(step)
    }

    /// The shortfall is kept until it halves or doubles, so that `StateReason` does not change at every measurement.
    pub(super) fn note_shortfall(&mut self, share: f64) {
        let earlier = self.shortfall.filter(|earlier| (0.5..2.0).contains(&(share / earlier)));
        self.shortfall = (share > 0.0).then(|| earlier.unwrap_or(share));
    }

    pub(super) fn next_job(&mut self, now: BootTime, is_wanted: bool, shutting_down: bool) -> Option<Job> {
        // A receiver that fell silent is restarted until it delivers, or it would look idle and healthy.
        let is_broken = matches!(self.lifecycle.fault(), Some(Fault::Broken(_)));
        let target = if shutting_down || self.is_released() {
            Target::Leave
        } else if is_wanted || is_broken {
            Target::Stream
        } else {
            Target::Rest
        };
        self.lifecycle.next_job(now, target, &self.settings, self.persistent.epoch + 1)
    }

    pub(super) fn deadlines(&self) -> impl Iterator<Item = BootTime> {
        let stop_grace = self.former_controller.as_ref().map(|former| former.grace_ends);
        self.lifecycle.deadlines().chain(self.hold_ends_at).chain(self.retune_stands_until).chain(stop_grace)
    }

    pub(super) fn is_locked_in_file(&self) -> bool {
        self.profile.as_ref().is_some_and(|profile| profile.locked)
    }

    pub(super) fn is_ignored(&self) -> bool {
        self.profile.as_ref().is_some_and(|profile| profile.ignore)
    }

    pub(super) fn is_released(&self) -> bool {
        self.persistent.released || self.is_ignored()
    }

    pub(super) fn released_refusal(&self) -> Refusal {
        Refusal::new(ErrorKind::Released, format!("{} is released: {}", self.name(), self.release_problem()))
    }

    fn release_problem(&self) -> Problem {
        if self.is_ignored() { Problem::Ignored } else { Problem::Released(self.serial) }
    }

    /// Whether the receiver's streams should stop waiting for it.
    pub(super) fn is_lost(&self, now: BootTime) -> bool {
        self.is_released() || self.capabilities().is_none() || self.lifecycle.is_lost(now)
    }

    /// Whether the receiver can be expected to deliver samples straight away.
    pub(super) fn is_available(&self, now: BootTime) -> bool {
        !self.is_lost(now) && self.lifecycle.fault().is_none()
    }

    /// Whether the receiver has just failed its readers, so that they would do better on any other that streams.
    pub(super) fn is_silent(&self) -> bool {
        self.lifecycle.is_silent()
    }

    /// When the receiver has, or will have, a history at its present tuning.
    pub(super) fn warm_at(&self) -> Option<BootTime> {
        Some(self.lifecycle.delivering_since(&self.settings)? + WARM_UP)
    }

    pub(super) fn grade(&self) -> Grade {
        self.persistent.impairments.grade()
    }

    /// The receiver that heard what this one missed, if this one is deaf.
    pub(super) fn witness(&self) -> Option<Serial> {
        Some(self.persistent.impairments.deaf.as_ref()?.witness)
    }

    /// The worst receiver for which streams leave this one, if they are to leave it.
    pub(super) fn worst_alternative(&self) -> Option<Grade> {
        self.grade().worst_alternative(self.is_drained())
    }

    pub(super) fn is_drained(&self) -> bool {
        self.settings.is_on(Key::Drain)
    }

    pub(super) fn is_standby(&self) -> bool {
        self.settings.is_on(Key::Standby)
    }

    /// Whether the receiver's controller has only just stopped, and may be about to start again.
    pub(super) fn is_kept_for_controller(&self, now: BootTime) -> bool {
        self.former_controller.as_ref().is_some_and(|former| now < former.grace_ends)
    }

    /// The parts of its `bands` that the receiver can be tuned to.
    pub(super) fn reach(&self) -> Vec<Band> {
        let ranges =
            self.settings.converter_offset().to_antenna(self.mode().map_or(&[], |mode| &mode.ranges));
        let overlaps =
            |band: &Band| Vec::from_iter(ranges.iter().filter_map(|range| range.intersection(*band)));
        self.settings.bands().iter().flat_map(overlaps).collect()
    }

    pub(super) fn alias(&self) -> &str {
        self.profile.as_ref().map_or("", |profile| &profile.alias)
    }

    /// The serial, after the alias if there is one.
    pub(super) fn name(&self) -> String {
        self.serial.after_alias(self.alias())
    }

    pub(super) fn layers(&self) -> &Layers {
        &self.persistent.layers
    }

    pub(super) fn mode(&self) -> Option<&Mode> {
        self.capabilities()?.mode(self.settings.rate()?)
    }

    pub(super) fn capabilities(&self) -> Option<&Capabilities> {
        self.persistent.capabilities.as_ref()
    }

    /// The receiver's family. Until the receiver has been seen, this is the family that its settings suggest.
    pub(super) fn expected_family(&self) -> Family {
        let known = self.capabilities().map(|known| known.family).or(self.plug().map(|plug| plug.family));
        known.unwrap_or_else(|| {
            Family::suggested_by(self.layers().effective().iter().map(|(key, _)| key.family()))
        })
    }

    pub fn persistent(&self) -> &PersistentState {
        &self.persistent
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The rate that the receiver's full-rate rings are sized for.
    pub fn highest_rate(&self) -> SampleRate {
        let listed = self.capabilities().and_then(|known| known.rates().max());
        let listed = listed.unwrap_or_else(Family::highest_listed_rate);
        listed.max(self.settings.rate().unwrap_or(listed))
    }

    pub fn plug(&self) -> Option<&Plug> {
        self.lifecycle.plug()
    }

    pub fn state(&self) -> State {
        self.lifecycle.state(self.is_released())
    }

    /// Why the receiver's readers get nothing, unless samples are flowing or about to.
    pub fn pause(&self) -> Option<GapCause> {
        self.lifecycle.pause(self.is_released())
    }

    /// Like [`pause`](Self::pause), but also for a receiver that is known to be gone while its runner has
    /// not reported that yet.
    pub(super) fn outage(&self, now: BootTime) -> Option<GapCause> {
        self.pause().or(match self.plug() {
            None => Some(GapCause::Unplug),
            Some(_) if self.is_released() => Some(GapCause::Unavailable),
            Some(_) if self.capabilities().is_none() => Some(GapCause::Unplug),
            Some(_) => self.is_lost(now).then_some(GapCause::Stall),
        })
    }

    /// Whether the receiver has no job under way.
    pub fn is_settled(&self) -> bool {
        self.lifecycle.is_settled()
    }

    pub fn replugs(&self) -> u64 {
        self.lifecycle.replugs()
    }

    /// Everything that is amiss, beginning with the reason for the receiver's state.
    pub(super) fn problems(&self) -> Vec<Problem> {
        let not_applied = self.misfits.iter().map(|(_, refusal)| Problem::NotApplied(refusal.clone()));
        let present = self.capabilities().filter(|_| self.state() != State::Absent);
        let caveats =
            present.into_iter().flat_map(|known| known.caveats.iter().cloned().map(Problem::Caveat));
        self.state_problem().into_iter().chain(not_applied).chain(caveats).collect()
    }

    pub(super) fn state_problem(&self) -> Option<Problem> {
        let node = || self.plug().map(Plug::node).unwrap_or_default();
        let fault = || match self.lifecycle.fault() {
            Some(Fault::Broken(text)) => text.clone(),
            _ => "libusb does not find it, though udev lists it".to_owned(),
        };
        match self.state() {
            State::Released => Some(self.release_problem()),
            State::Busy => Some(Problem::Busy { node: node() }),
            State::Denied => Some(Problem::Denied { node: node() }),
            State::Recovering => Some(Problem::Recovering { fault: fault() }),
            State::Failed => Some(Problem::Failed { fault: fault() }),
            State::Streaming => self.shortfall.map(Problem::Shortfall),
            _ => None,
        }
    }
}
