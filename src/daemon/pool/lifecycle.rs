//! A receiver's [`Lifecycle`] on USB: opening, streaming, lingering, and recovery. Given the pool's
//! [`Target`] for the receiver, it chooses the next job.

use std::time::Duration;

use airspyd_model::{BootTime, Fault, GapCause, Key, Plug, SampleRate, Settings, State};

use crate::job::{Job, Report};

/// Starting a receiver is slow, so it keeps streaming for this long after its last reader has left.
pub const LINGER: Duration = Duration::from_secs(2);
/// After so long without samples, the channels that the pool placed look for another receiver.
const FAILOVER_DELAY: Duration = Duration::from_secs(2);
/// Takes the place of [`FAILOVER_DELAY`] during the start of a receiver whose family is slow to start.
const SLOW_START_FAILOVER_DELAY: Duration = Duration::from_secs(3);
/// After a stream has run this long, its next fault starts again with the mildest remedy.
const STABLE_AFTER: Duration = Duration::from_secs(5);
/// The waits in milliseconds after successive failures. When they run out the receiver has `failed`.
const BACKOFF: [u64; 12] = [0, 50, 100, 250, 500, 1000, 1000, 2000, 2000, 2000, 2000, 2000];
const FAILED_RETRY: Duration = Duration::from_secs(10);
const ACCESS_RETRY: Duration = Duration::from_secs(1);
/// Long enough for udev to confirm that a receiver which seems gone is.
const GONE_RETRY: Duration = Duration::from_millis(500);

/// What the pool wants of a receiver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    Stream,
    Rest,
    /// Switch the bias tee off and keep away.
    Leave,
}

#[derive(Debug, Default, PartialEq)]
enum UsbState {
    #[default]
    Closed,
    Open,
    Streaming {
        written: Settings,
        since: BootTime,
        /// When the receiver was started or last retuned.
        tuned_at: BootTime,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Remedy {
    #[default]
    Restart,
    Reopen,
    ResetPort,
}

/// What is known of the receiver since it was plugged in. A replug resets all of it.
#[derive(Debug, Default)]
struct Attachment {
    /// Whether the receiver has streamed, rested or failed yet. Before that it counts as absent.
    is_identified: bool,
    /// The bias tee as it was last written, or `None` if it has not been.
    bias_tee: Option<bool>,
    /// Whether a job has been sent to switch the bias tee on, and none since has surely switched it off.
    may_be_powered: bool,
    fault: Option<Fault>,
    failures: usize,
    remedy: Remedy,
    retry_at: Option<BootTime>,
    silent_since: Option<BootTime>,
}

/// The run of the receiver that readers expect the next one to continue.
#[derive(Clone, Copy, Debug)]
struct LastRun {
    rate: Option<SampleRate>,
    /// Why the run stopped, unless the stop was planned or the run goes on.
    interrupted_by: Option<GapCause>,
}

#[derive(Debug, Default)]
pub struct Lifecycle {
    plug: Option<Plug>,
    attachment: Attachment,
    usb: UsbState,
    job: Option<Job>,
    /// Whether the USB handle, and any job under way, date from before the last replug.
    stale: bool,
    restart_asked: bool,
    /// Whether the USB thread has waited longer for a transfer than any that is working takes.
    is_overdue: bool,
    /// Whether the last stream broke because the daemon was held up, which is no fault of the receiver's.
    was_held_up: bool,
    /// A receiver that is to be left is opened only once to switch its bias tee off, even if that fails.
    has_tried_to_leave: bool,
    linger_until: Option<BootTime>,
    last_run: Option<LastRun>,
    arrivals: u64,
}

impl Lifecycle {
    pub fn sighted(&mut self, plug: Option<Plug>) {
        if plug == self.plug {
            if matches!(self.attachment.fault, Some(Fault::Busy | Fault::Denied)) {
                self.attachment.retry_at = None;
            }
            return;
        }
        self.arrivals += u64::from(plug.is_some());
        self.plug = plug;
        self.attachment = Attachment::default();
        self.stale = self.job.is_some() || self.usb != UsbState::Closed;
        self.interrupt(GapCause::Unplug);
    }

    pub fn note_overdue(&mut self, is_overdue: bool) {
        self.is_overdue = is_overdue;
    }

    /// No reader is about to come back, so a receiver that is not wanted stops at once.
    pub fn skip_linger(&mut self, now: BootTime) {
        self.linger_until = Some(now);
    }

    /// Tries again at once, from a fresh open.
    pub fn restart(&mut self) {
        self.restart_asked = true;
    }

    /// Returns the epoch if this report is of a stream that started.
    pub fn take_report(&mut self, now: BootTime, report: &Report) -> Option<u64> {
        let job = if matches!(report, Report::Broke { .. }) { None } else { self.job.take() };
        if !matches!(report, Report::Opened(_) | Report::Done) {
            self.was_held_up = matches!(report, Report::Broke { was_held_up: true, .. });
        }
        match (report, job) {
            (Report::Opened(_), _) => self.usb = UsbState::Open,
            (Report::Done, Some(Job::Start { settings, epoch, .. })) => {
                self.succeed(settings.is_on(Key::BiasTee), self.attachment.failures);
                let interrupted_by = self.stale.then_some(GapCause::Unplug);
                self.last_run = Some(LastRun { rate: settings.rate(), interrupted_by });
                self.usb = UsbState::Streaming { written: settings, since: now, tuned_at: now };
                return Some(epoch);
            }
            // If the stream broke while this job was queued, nothing was written.
            (Report::Done, Some(Job::Adjust { settings })) => {
                if let UsbState::Streaming { written, tuned_at, .. } = &mut self.usb {
                    if settings.changed_since(Some(written)).any(Key::retunes) {
                        *tuned_at = now;
                    }
                    self.attachment.bias_tee = (!self.stale).then(|| settings.is_on(Key::BiasTee));
                    self.attachment.may_be_powered = self.attachment.bias_tee == Some(true);
                    *written = settings;
                }
            }
            (Report::Done, Some(Job::Close { bias_tee })) => {
                self.usb = UsbState::Closed;
                if let Some(on) = bias_tee {
                    self.succeed(on, 0);
                }
            }
            (Report::Done, _) => {}
            (Report::Failed(fault), job) => {
                self.fail(now, fault, now);
                if matches!(job, Some(Job::Open { .. } | Job::Close { .. })) {
                    self.usb = UsbState::Closed;
                }
            }
            (Report::Broke { fault, last_samples, .. }, _) => self.fail(now, fault, *last_samples),
        }
        None
    }

    fn succeed(&mut self, bias_tee: bool, failures: usize) {
        if !self.stale {
            self.attachment = Attachment {
                is_identified: true,
                bias_tee: Some(bias_tee),
                may_be_powered: bias_tee,
                failures,
                ..Attachment::default()
            };
        }
    }

    fn fail(&mut self, now: BootTime, fault: &Fault, last_samples: BootTime) {
        let was_stable =
            matches!(self.usb, UsbState::Streaming { since, .. } if now.since(since) >= STABLE_AFTER);
        if self.usb != UsbState::Closed {
            self.usb = UsbState::Open;
        }
        if self.stale {
            return;
        }
        let earlier = if was_stable { 0 } else { self.attachment.failures };
        let (failures, wait, cause) = match fault {
            Fault::Busy | Fault::Denied => (0, ACCESS_RETRY, GapCause::Unavailable),
            Fault::Gone => (earlier + 1, backoff(earlier).max(GONE_RETRY), GapCause::Unplug),
            Fault::Broken(_) => (earlier + 1, backoff(earlier), GapCause::Stall),
        };
        self.interrupt(cause);
        let is_unreachable = self.has_tried_to_leave && matches!(fault, Fault::Gone | Fault::Busy);
        self.attachment = Attachment {
            is_identified: true,
            bias_tee: self.attachment.bias_tee,
            may_be_powered: self.attachment.may_be_powered && !is_unreachable,
            remedy: match (fault, failures) {
                (Fault::Broken(_), 1) => Remedy::Restart,
                (Fault::Broken(_), _) if failures % 2 == 1 => Remedy::ResetPort,
                _ => Remedy::Reopen,
            },
            fault: Some(fault.clone()),
            failures,
            retry_at: Some(now + wait),
            silent_since: self.attachment.silent_since.or(Some(last_samples)),
        };
    }

    /// Notes why the run stopped. The first cause is kept, except that an unplug replaces any other.
    fn interrupt(&mut self, cause: GapCause) {
        if let Some(LastRun { interrupted_by: noted, .. }) = &mut self.last_run {
            *noted = Some(noted.filter(|_| cause != GapCause::Unplug).unwrap_or(cause));
        }
    }

    pub fn next_job(
        &mut self,
        now: BootTime,
        target: Target,
        settings: &Settings,
        next_epoch: u64,
    ) -> Option<Job> {
        let streaming = matches!(self.usb, UsbState::Streaming { .. });
        self.linger_until =
            (streaming && target == Target::Rest).then(|| self.linger_until.unwrap_or(now + LINGER));
        if self.job.is_none() {
            self.job = self.choose_job(now, target, settings, next_epoch);
            self.attachment.may_be_powered |= self.job.as_ref().is_some_and(Job::switches_bias_tee_on);
            if target == Target::Stream && self.is_starting() {
                self.attachment.silent_since.get_or_insert(now);
            }
            return self.job.clone();
        }
        None
    }

    fn choose_job(&mut self, now: BootTime, target: Target, settings: &Settings, epoch: u64) -> Option<Job> {
        if self.stale && self.usb != UsbState::Closed {
            return Some(Job::Close { bias_tee: None });
        }
        self.stale = false;
        let restart = std::mem::take(&mut self.restart_asked);
        if target == Target::Rest && self.linger_until.is_none_or(|until| until <= now) {
            self.last_run = None;
        }
        let plug = self.plug.clone()?;
        if target == Target::Leave {
            return self.leave(plug);
        }
        self.has_tried_to_leave = false;
        if restart {
            self.interrupt(GapCause::Restart);
            (self.attachment.failures, self.attachment.retry_at, self.attachment.remedy) =
                (0, None, Remedy::Restart);
            return Some(Job::Open { plug, reset_port: false });
        }
        if self.attachment.retry_at.is_some_and(|at| at > now) {
            return None;
        }
        let bias_tee = settings.is_on(Key::BiasTee);
        let remedy = std::mem::take(&mut self.attachment.remedy);
        match &self.usb {
            UsbState::Closed
                if target == Target::Rest
                    && self.attachment.fault.is_none()
                    && self.attachment.bias_tee == Some(bias_tee) =>
            {
                None
            }
            usb if *usb == UsbState::Closed || remedy != Remedy::Restart => {
                Some(Job::Open { plug, reset_port: remedy == Remedy::ResetPort })
            }
            _ if target == Target::Rest && self.linger_until.is_none_or(|until| until <= now) => {
                Some(Job::Close { bias_tee: Some(bias_tee) })
            }
            UsbState::Streaming { written, .. }
                if !settings.changed_since(Some(written)).any(Key::restarts_stream) =>
            {
                (written != settings).then(|| Job::Adjust { settings: settings.clone() })
            }
            _ => {
                let planned =
                    |rate| if rate == settings.rate() { GapCause::Restart } else { GapCause::RateChange };
                let gap = self.last_run.map(|run| run.interrupted_by.unwrap_or(planned(run.rate)));
                Some(Job::Start { settings: settings.clone(), epoch, gap })
            }
        }
    }

    fn leave(&mut self, plug: Plug) -> Option<Job> {
        self.interrupt(GapCause::Unavailable);
        if self.usb != UsbState::Closed {
            return Some(Job::Close { bias_tee: Some(false) });
        }
        // The next program may change anything, so nothing is assumed when the receiver is taken back.
        let may_be_powered = self.attachment.may_be_powered;
        let is_first_try = !std::mem::replace(&mut self.has_tried_to_leave, true);
        self.attachment = Attachment { is_identified: true, may_be_powered, ..Attachment::default() };
        (may_be_powered && is_first_try).then_some(Job::Open { plug, reset_port: false })
    }

    pub fn deadlines(&self) -> impl Iterator<Item = BootTime> {
        [self.linger_until, self.attachment.retry_at, self.gives_up_at()].into_iter().flatten()
    }

    fn is_starting(&self) -> bool {
        matches!(self.job, Some(Job::Open { .. } | Job::Start { .. }))
    }

    /// When streams should stop waiting for the receiver, if it stays silent.
    fn gives_up_at(&self) -> Option<BootTime> {
        let is_slow =
            self.is_starting() && self.plug.as_ref().is_some_and(|plug| plug.family.facts().is_slow_to_start);
        Some(self.attachment.silent_since? + if is_slow { SLOW_START_FAILOVER_DELAY } else { FAILOVER_DELAY })
    }

    fn has_stayed_silent(&self, now: BootTime) -> bool {
        self.gives_up_at().is_some_and(|at| at <= now)
    }

    /// Whether streams should stop waiting for the receiver. They wait out silence, but no other fault.
    pub fn is_lost(&self, now: BootTime) -> bool {
        self.plug.is_none()
            || matches!(self.fault(), Some(Fault::Gone | Fault::Busy | Fault::Denied))
            || self.has_stayed_silent(now)
    }

    /// Whether samples have come since the receiver was last plugged in or started.
    pub fn is_delivering(&self) -> bool {
        self.is_streaming() && !self.stale && !self.is_starting()
    }

    /// Whether the receiver has stalled, or has had a transfer or a start fail, and is not delivering again yet.
    pub fn is_silent(&self) -> bool {
        match self.fault() {
            Some(Fault::Broken(_) | Fault::Gone) => !self.was_held_up,
            _ => self.is_overdue && self.is_delivering(),
        }
    }

    /// Since when samples have been coming at the tuning of `settings`.
    pub fn delivering_since(&self, settings: &Settings) -> Option<BootTime> {
        let UsbState::Streaming { written, tuned_at, .. } = &self.usb else { return None };
        let is_tuned =
            !settings.changed_since(Some(written)).any(|key| key.retunes() || key.restarts_stream());
        (is_tuned && self.is_delivering() && !self.is_overdue).then_some(*tuned_at)
    }

    pub fn state(&self, released: bool) -> State {
        match (&self.attachment.fault, self.attachment.failures) {
            _ if self.plug.is_none() || !self.attachment.is_identified => State::Absent,
            _ if released && self.usb == UsbState::Closed => State::Released,
            (Some(Fault::Gone), 1) => State::Absent,
            (Some(Fault::Busy), _) => State::Busy,
            (Some(Fault::Denied), _) => State::Denied,
            (Some(_), failures) if failures > BACKOFF.len() => State::Failed,
            (Some(_), _) => State::Recovering,
            // A restart on request passes through `Open`, but still counts as streaming.
            (None, _) if self.is_streaming() || (self.usb == UsbState::Open && self.last_run.is_some()) => {
                State::Streaming
            }
            (None, _) => State::Idle,
        }
    }

    /// Why readers get nothing, unless samples are flowing or about to.
    pub fn pause(&self, released: bool) -> Option<GapCause> {
        match &self.attachment.fault {
            _ if self.is_streaming() => None,
            _ if self.plug.is_none() => Some(GapCause::Unplug),
            _ if released => Some(GapCause::Unavailable),
            Some(Fault::Gone) => Some(GapCause::Unplug),
            Some(Fault::Busy | Fault::Denied) => Some(GapCause::Unavailable),
            Some(Fault::Broken(_)) => Some(GapCause::Stall),
            None => None,
        }
    }

    /// Whether we may have left the receiver's bias tee on.
    pub fn may_be_powered(&self) -> bool {
        self.attachment.may_be_powered
    }

    pub fn is_streaming(&self) -> bool {
        matches!(self.usb, UsbState::Streaming { .. })
    }

    /// Whether the receiver's runner has no USB handle and no job.
    pub fn is_closed(&self) -> bool {
        self.usb == UsbState::Closed && self.is_settled()
    }

    pub fn is_settled(&self) -> bool {
        self.job.is_none()
    }

    pub fn plug(&self) -> Option<&Plug> {
        self.plug.as_ref()
    }

    pub fn fault(&self) -> Option<&Fault> {
        self.attachment.fault.as_ref()
    }

    pub fn replugs(&self) -> u64 {
        self.arrivals.saturating_sub(1)
    }
}

fn backoff(earlier_failures: usize) -> Duration {
    BACKOFF.get(earlier_failures).copied().map_or(FAILED_RETRY, Duration::from_millis)
}
