//! What a virtual tuner does next. No clock, bus or thread is in here.
//!
//! The [`Controller`] is given each [`Event`], and asked for one [`Action`] at a time. A *pass* begins
//! with news from the program, the reader or a timer, and ends with [`Action::Wait`]. In between, it
//! compares what is desired with what the daemon has, so events may repeat or cross without harm.

mod moves;
mod notices;
mod streams;
#[cfg(test)]
mod tests;

use std::{collections::VecDeque, time::Duration};

use self::moves::Move;
use super::{
    desired::{Desired, Options, Revision, Source, Tuning, Window},
    events::{Action, Event, Outcome, ReaderReport, Silence},
    survey::{Alternative, ReceiverInfo, Survey},
};
use crate::{
    client::Error,
    model::{BootTime, ErrorKind, Frequency, GapCause, Key, Serial, StreamRequest},
};

/// How often an unserved tuner looks again: at first, and once the trouble has lasted.
const QUICK_RETRY: Duration = Duration::from_millis(200);
const SLOW_RETRY: Duration = Duration::from_secs(1);
const SLOW_RETRY_AFTER: Duration = Duration::from_secs(10);
/// After a restart of the daemon, the other programs get this long to take back what they had.
const RESTART_GRACE: Duration = Duration::from_secs(2);
/// For a program that never tunes, when no receiver has a centre yet. Every family can tune there.
const FALLBACK_CENTRE: Frequency = Frequency::from_hz(100_000_000);

/// A receiver that the tuner controls, and how much of what is desired it has been told.
#[derive(Debug)]
struct Control {
    serial: Serial,
    needs_relock: bool,
    settings_sent: Revision,
    tuning_sent: Revision,
    /// Why it could not be tuned as desired.
    refusal: Option<Error>,
}

impl Control {
    fn new(serial: Serial, needs_relock: bool) -> Self {
        Self { serial, needs_relock, settings_sent: 0, tuning_sent: 0, refusal: None }
    }
}

/// The last time that the program stopped while it had control.
#[derive(Debug)]
struct LastStop {
    at: BootTime,
    /// The streams of its guests, which do not keep it from taking control again.
    guests: Vec<u64>,
}

/// What is known for the length of one pass.
#[derive(Debug, Default)]
struct Pass {
    survey: Option<Survey>,
    /// What the receiver has just been tuned to, which saves a survey.
    tuning: Option<Tuning>,
    /// The program has just tuned, and need not wait for its turn.
    was_asked: bool,
    lock_was_refused: bool,
    outcome: Option<Outcome>,
}

pub struct Controller {
    options: Options,
    desired: Desired,
    pass: Pass,
    /// The action whose answer is awaited.
    pending: Option<Action>,
    /// Actions that need no answer, and come before any other.
    queued: VecDeque<Action>,

    /// The receiver that it reads, unless the pool chooses, and that receiver as last surveyed.
    receiver: Option<Serial>,
    receiver_info: Option<ReceiverInfo>,
    control: Option<Control>,
    lock_to_release: Option<Serial>,
    /// The reader's stream, as it would be opened now.
    stream: Option<StreamRequest>,
    /// Whether the last pass found all well, and nothing has put that in doubt.
    is_verified: bool,

    /// A run has begun, and has yet to take control or become a guest.
    is_starting: bool,
    may_rewind: bool,
    may_tune: bool,
    /// Receivers that refused to be tuned to the desired window.
    untunable: Vec<Serial>,
    last_stop: Option<LastStop>,
    grace_until: BootTime,
    /// Since when a receiver has been free for this guest to take.
    free_since: Option<BootTime>,
    unserved_since: Option<BootTime>,

    silence: Option<Silence>,
    owes_explanation: bool,
    has_reported_zeros: bool,
    has_explained_sharing: bool,
    last_notice: String,
}

impl Controller {
    pub fn new(options: Options, desired: Desired) -> Self {
        Self {
            receiver: match options.source {
                Source::Pool => None,
                Source::Receiver(serial) | Source::Preferably(serial, _) => Some(serial),
            },
            options,
            desired,
            pass: Pass::default(),
            pending: None,
            queued: VecDeque::new(),
            receiver_info: None,
            control: None,
            lock_to_release: None,
            stream: None,
            is_verified: false,
            is_starting: false,
            may_rewind: false,
            may_tune: false,
            untunable: Vec::new(),
            last_stop: None,
            grace_until: BootTime::default(),
            free_since: None,
            unserved_since: None,
            silence: None,
            owes_explanation: false,
            has_reported_zeros: false,
            has_explained_sharing: false,
            last_notice: String::new(),
        }
    }

    pub fn controlled_receiver(&self) -> Option<Serial> {
        self.control.as_ref().map(|control| control.serial)
    }

    pub fn handle(&mut self, event: Event, now: BootTime) {
        match (event, self.pending.take()) {
            (Event::Woken { desired, report }, _) => {
                self.pass = Pass::default();
                self.adopt_desired(desired);
                if let Some(report) = report {
                    self.hear_reader(report, now);
                }
            }
            (Event::Surveyed(survey), _) => self.adopt_survey(survey),
            (Event::Done, Some(action)) => self.succeed(action),
            (Event::Failed(error), Some(action)) => self.fail(action, error, now),
            (Event::Done | Event::Failed(_), None) => {}
        }
    }

    pub fn next_action(&mut self, now: BootTime) -> Action {
        loop {
            if let Some(action) = self.queued.pop_front() {
                return action;
            }
            if let Some(outcome) = self.pass.outcome.clone() {
                return self.wait(outcome, now);
            }
            match self.decide(now) {
                Step::Perform(action) => return self.pending.insert(action).clone(),
                Step::Finish(outcome) => self.pass.outcome = Some(outcome),
                Step::Reconsider => {}
            }
        }
    }

    fn adopt_desired(&mut self, desired: Desired) {
        let before = std::mem::replace(&mut self.desired, desired);
        let desired = &self.desired;
        self.pass.was_asked = desired.tuned_at != before.tuned_at;
        if self.pass.was_asked {
            self.untunable.clear();
        }
        if self.pass.was_asked || (desired.format, desired.bandwidth) != (before.format, before.bandwidth) {
            self.is_verified = false;
        }
        if desired.run != before.run {
            (self.stream, self.silence, self.is_verified) = (None, None, false);
            (self.owes_explanation, self.has_reported_zeros) = (false, false);
            (self.is_starting, self.may_rewind, self.may_tune) = (true, true, !self.options.passive);
        }
    }

    fn hear_reader(&mut self, report: ReaderReport, now: BootTime) {
        if let Some(error) = report.ended {
            self.notify(error.to_string());
        }
        if self.desired.run.is_none() {
            return;
        }
        if report.restarted {
            self.suspect_restart(now);
        }
        if report.strayed || report.silence != self.silence {
            self.is_verified = false;
        }
        if std::mem::replace(&mut self.silence, report.silence) == report.silence {
            return;
        }
        self.owes_explanation = false;
        match report.silence {
            None if std::mem::take(&mut self.has_reported_zeros) => {
                self.notify(format!("samples {} are coming again", self.origin()));
            }
            None => {}
            // The refusal of the stream has been reported.
            Some(_) if self.stream.is_none() && self.has_reported_zeros => {}
            // In these two the daemon may not be there to ask.
            Some(Silence::Unexplained) => self.report_silence("airspyd is silent"),
            Some(Silence::Paused(GapCause::Restart)) => self.report_silence("restart"),
            Some(Silence::Paused(_)) => self.owes_explanation = true,
        }
    }

    fn suspect_restart(&mut self, now: BootTime) {
        (self.grace_until, self.is_verified) = (now + RESTART_GRACE, false);
        if let Some(control) = &mut self.control {
            *control = Control::new(control.serial, true);
        }
    }

    fn adopt_survey(&mut self, survey: Survey) {
        let info = self.receiver.and_then(|serial| survey.receiver(serial)).cloned();
        let is_seen = |info: &Option<ReceiverInfo>| info.as_ref().is_some_and(|info| info.tuning.is_some());
        // A rate can be chosen only once the receiver has been seen.
        if let Some(control) = &mut self.control
            && is_seen(&info)
            && !is_seen(&self.receiver_info)
        {
            control.tuning_sent = 0;
        }
        (self.receiver_info, self.pass.survey) = (info, Some(survey));
    }

    fn succeed(&mut self, action: Action) {
        match (action, &mut self.control) {
            (Action::TakeControl(serial), _) => self.gain_control(serial, false),
            (Action::Relock(_), Some(control)) => control.needs_relock = false,
            (Action::Unlock(_), _) => self.lock_to_release = None,
            (Action::Set { revision, .. }, Some(control)) => control.settings_sent = revision,
            (Action::TuneReceiver { centre, rate, .. }, Some(control)) => {
                (control.tuning_sent, control.refusal) = (self.desired.tuned_at, None);
                (self.pass.tuning, self.pass.survey) = (rate.map(|rate| Tuning { centre, rate }), None);
                self.is_verified = false;
            }
            (Action::Open(request), _) => {
                (self.stream, self.may_rewind) = (Some(request.rewind(Duration::ZERO)), false);
            }
            (Action::TuneStream(centre), _) => {
                self.stream = self.stream.take().map(|open| open.channel(centre))
            }
            _ => {}
        }
    }

    fn fail(&mut self, action: Action, error: Error, now: BootTime) {
        use ErrorKind::*;
        match (action, error.kind()) {
            // Opening a new stream tells more, and works if the old one belongs to a daemon that has gone.
            (Action::TuneStream(_), _) => self.stream = None,
            (action, NotRunning) => {
                // A daemon that is only slow may grant the lock yet.
                if let Action::TakeControl(serial) = action {
                    self.gain_control(serial, true);
                }
                self.suspect_restart(now);
                self.pass.outcome = Some(Outcome::DaemonAway);
            }
            (Action::Unlock(_), _) => self.lock_to_release = None,
            (Action::Open(_), kind) => {
                self.stream = None;
                self.queued.push_back(Action::Close);
                self.report_zeros(&error);
                let is_final = matches!(kind, AccessDenied | LimitsExceeded | Failed);
                self.pass.outcome = Some(if is_final { Outcome::Refused(error) } else { Outcome::Unserved });
            }
            (Action::TakeControl(_), kind) => {
                self.may_tune &= kind != AccessDenied;
                (self.pass.lock_was_refused, self.pass.survey) = (true, None);
            }
            (
                Action::Relock(_) | Action::Set { .. } | Action::TuneReceiver { .. },
                kind @ (Locked | AccessDenied),
            ) => {
                self.may_tune &= kind != AccessDenied;
                self.give_up_control();
                (self.pass.lock_was_refused, self.is_verified) = (true, false);
            }
            (action @ Action::Set { .. }, Invalid) => {
                self.notify(error.to_string());
                self.succeed(action);
            }
            (Action::TuneReceiver { serial, .. }, Invalid) => {
                if let Some(control) = &mut self.control {
                    (control.tuning_sent, control.refusal) = (self.desired.tuned_at, Some(error));
                }
                self.untunable.push(serial);
            }
            // A daemon that has just started may not know the receiver yet, or ever again.
            (Action::Relock(_), NoSuchDevice) => {
                self.give_up_control();
                self.is_starting = true;
            }
            _ => {
                self.notify(error.to_string());
                self.suspect_restart(now);
                self.pass.outcome = Some(Outcome::Unserved);
            }
        }
    }

    fn gain_control(&mut self, serial: Serial, needs_relock: bool) {
        if self.receiver != Some(serial) {
            self.move_to(serial);
        } else if !self.is_starting {
            self.notify(format!("nobody else receives from {serial} now, so this program controls it"));
        }
        (self.control, self.is_starting) = (Some(Control::new(serial, needs_relock)), false);
    }

    fn give_up_control(&mut self) {
        if let Some(control) = self.control.take() {
            self.lock_to_release = Some(control.serial);
        }
    }

    fn move_to(&mut self, serial: Serial) {
        if let Some(former) = self.receiver.replace(serial) {
            self.notify(format!("{former} cannot serve this program, so it moves to {serial}"));
        }
        self.give_up_control();
        self.receiver_info = self.pass.survey.as_ref().and_then(|survey| survey.receiver(serial)).cloned();
        (self.last_stop, self.free_since, self.owes_explanation) = (None, None, false);
    }

    fn decide(&mut self, now: BootTime) -> Step {
        if let Some(serial) = self.lock_to_release {
            return Step::Perform(Action::Unlock(serial));
        }
        if self.desired.run.is_none() {
            return self.stop(now);
        }
        let Some(window) = self.desired.window() else { return self.choose_centre() };
        if let Some(action) = self.next_command(window) {
            return Step::Perform(action);
        }
        if self.is_verified {
            return Step::Finish(Outcome::Served);
        }
        match self.receiver {
            Some(serial) => self.serve_from_receiver(serial, window, now),
            None => self.serve_from_pool(window),
        }
    }

    fn stop(&mut self, now: BootTime) -> Step {
        let Some(control) = &self.control else { return Step::Finish(Outcome::Served) };
        let Some(survey) = &self.pass.survey else { return Step::Perform(Action::Survey) };
        let guests = survey.peers_on(control.serial).map(|peer| peer.id).collect();
        self.last_stop = Some(LastStop { at: now, guests });
        self.give_up_control();
        Step::Reconsider
    }

    fn choose_centre(&mut self) -> Step {
        let Some(survey) = &self.pass.survey else { return Step::Perform(Action::Survey) };
        let working = || survey.receivers.iter().find(|receiver| receiver.is_working());
        let centre = self.receiver_info.as_ref().or_else(working).map(|receiver| receiver.centre);
        let centre = centre.filter(|centre| centre.hz() > 0).unwrap_or(FALLBACK_CENTRE);
        self.desired.centre = Some(centre);
        self.queued.push_back(Action::AdoptCentre(centre));
        Step::Reconsider
    }

    /// The next thing that a controlled receiver has yet to be told.
    fn next_command(&self, window: Window) -> Option<Action> {
        let control = self.control.as_ref()?;
        let serial = control.serial;
        if control.needs_relock {
            return Some(Action::Relock(serial));
        }
        // Another receiver has another antenna, which the power could damage.
        let has_moved = matches!(self.options.source, Source::Preferably(first, _) if first != serial);
        let unsent = self.desired.settings.iter().filter(|setting| setting.revision > control.settings_sent);
        // One at a time, since the daemon refuses a preset and a stage gain in one call.
        if let Some(setting) = unsent.into_iter().find(|setting| !(has_moved && setting.key == Key::BiasTee))
        {
            let (key, value, revision) = (setting.key, setting.value.clone(), setting.revision);
            return Some(Action::Set { serial, key, value, revision });
        }
        let seen = self.receiver_info.as_ref().filter(|info| info.tuning.is_some());
        // A rate that it cannot reach is sent all the same, for the daemon to say what it has.
        let rate = seen.map(|info| info.rate_for(window.rate).unwrap_or(window.rate));
        let is_due = control.tuning_sent < self.desired.tuned_at;
        is_due.then_some(Action::TuneReceiver { serial, centre: window.centre, rate })
    }

    /// The pool looks after the channel, so there is nothing to retry once it is open.
    fn serve_from_pool(&mut self, window: Window) -> Step {
        if let Some(action) = self.route(self.channel_request(window)) {
            return Step::Perform(action);
        }
        if let Some(Silence::Paused(cause)) = self.silence.filter(|_| self.owes_explanation) {
            self.report_silence(&format!("{cause}; `airspyctl doctor` says what would help"));
        }
        Step::Finish(Outcome::Served)
    }

    fn serve_from_receiver(&mut self, serial: Serial, window: Window, now: BootTime) -> Step {
        let tuning = match (self.pass.tuning, &self.pass.survey) {
            (Some(tuning), None) if self.silence.is_none() => Some(tuning),
            (_, None) => return Step::Perform(Action::Survey),
            (_, Some(survey)) => {
                match self.best_move(survey, serial, window, now) {
                    Some(Move { alternative, delay })
                        if now >= *self.free_since.get_or_insert(now) + delay =>
                    {
                        match alternative {
                            Alternative::Control(other) => return Step::Perform(Action::TakeControl(other)),
                            Alternative::Share(other) => {
                                self.move_to(other);
                                return Step::Reconsider;
                            }
                        }
                    }
                    Some(_) => {}
                    None => self.free_since = None,
                }
                self.receiver_info.as_ref().and_then(|info| info.tuning)
            }
        };
        self.is_starting &= now < self.grace_until || self.receiver_info.is_none();
        if self.control.is_none() && !self.is_starting && !self.options.passive {
            self.explain_sharing(serial);
        }
        if let Some(action) = self.route(self.receiver_request(serial, window, tuning)) {
            return Step::Perform(action);
        }
        let misfit = tuning.filter(|&tuning| !window.fits(tuning));
        self.explain_zeros(serial, window, misfit);
        let is_served = tuning.is_some() && misfit.is_none() && self.silence.is_none() && !self.is_starting;
        Step::Finish(if is_served { Outcome::Served } else { Outcome::Unserved })
    }

    fn wait(&mut self, outcome: Outcome, now: BootTime) -> Action {
        self.is_verified = matches!(outcome, Outcome::Served);
        let retry = if self.is_verified {
            (self.unserved_since, self.free_since) = (None, None);
            None
        } else {
            let has_lasted = now >= *self.unserved_since.get_or_insert(now) + SLOW_RETRY_AFTER;
            // Guests keep their order only if they look more often than they take turns.
            let is_slow = has_lasted && self.free_since.is_none() && self.control.is_some();
            Some(if is_slow || matches!(outcome, Outcome::Refused(_)) { SLOW_RETRY } else { QUICK_RETRY })
        };
        Action::Wait { outcome, retry }
    }
}

enum Step {
    Perform(Action),
    Finish(Outcome),
    /// The state has changed, so decide again.
    Reconsider,
}
