//! All that the pool knows of one receiver, plugged in or not.

use serde::{Deserialize, Serialize};

use super::lifecycle::{Lifecycle, Target};
use crate::{
    job::{Job, Report},
    model::{
        BootTime, Capabilities, Choices, ErrorKind, Fault, GapCause, Key, Mode, Plug, Profile, Refusal,
        SampleRate, Serial, Settings, State,
    },
};

/// What `LockedBy` says of a receiver that is `locked` in the configuration file.
const CONFIGURATION: &str = "configuration";
/// No receiver lists a higher rate, so rings made before first sight are sized for it.
const HIGHEST_RATE: SampleRate = SampleRate::literal(10_000_000);

/// What outlives a restart of the daemon.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PersistentState {
    pub capabilities: Option<Capabilities>,
    /// The configuration file's choices, to tell which have been edited since.
    pub configured: Choices,
    /// Run-time choices, on top of the file's.
    pub changes: Choices,
    pub epoch: u64,
    pub released: bool,
    /// The unique bus name that holds the lock.
    pub lock: Option<String>,
}

/// A receiver as D-Bus shows it.
#[derive(Clone, Debug, PartialEq)]
pub struct DeviceView {
    pub alias: String,
    pub port: String,
    pub state: State,
    pub reason: String,
    pub locked_by: String,
    pub ignored: bool,
    pub epoch: u64,
    pub settings: Settings,
    pub capabilities: Option<Capabilities>,
}

pub struct Receiver {
    serial: Serial,
    pub(super) persistent: PersistentState,
    pub(super) profile: Profile,
    pub(super) lifecycle: Lifecycle,
    settings: Settings,
    /// Choices that this receiver turned out unable to take.
    misfits: Vec<(Key, Refusal)>,
    shortfall: Option<f64>,
}

impl Receiver {
    pub(super) fn new(serial: Serial, persistent: PersistentState) -> Self {
        let (profile, lifecycle, settings, misfits) = Default::default();
        let mut receiver =
            Self { serial, persistent, profile, lifecycle, settings, misfits, shortfall: None };
        receiver.resolve();
        receiver
    }

    fn resolve(&mut self) {
        let choices = self.persistent.configured.then(&self.persistent.changes);
        (self.settings, self.misfits) = Settings::resolve(&choices, self.capabilities());
    }

    pub(super) fn adopt(&mut self, profile: Profile) {
        self.persistent.changes.yield_to_edit(&self.persistent.configured, &profile.choices);
        self.persistent.configured = profile.choices.clone();
        self.profile = profile;
        self.resolve();
    }

    /// Makes all of `change` or none of it.
    pub(super) fn change(&mut self, change: &Choices) -> Result<(), Refusal> {
        let mut changes = self.persistent.changes.clone();
        changes.record(&self.persistent.configured, change);
        let (_, misfits) = Settings::resolve(&self.persistent.configured.then(&changes), self.capabilities());
        // A new rate can put the old frequency out of range.
        let is_new = |key: Key| change.get(key).is_some() || self.misfits.iter().all(|(old, _)| *old != key);
        if let Some((_, refusal)) = misfits.into_iter().find(|(key, _)| is_new(*key)) {
            return Err(refusal);
        }
        self.persistent.changes = changes;
        self.resolve();
        Ok(())
    }

    pub(super) fn hear(&mut self, now: BootTime, report: Report) {
        if let Some(epoch) = self.lifecycle.hear(now, &report) {
            (self.persistent.epoch, self.shortfall) = (epoch, None);
        }
        if let Report::Opened(capabilities) = report {
            self.persistent.capabilities = Some(capabilities);
            self.resolve();
        }
    }

    /// The figure is kept until it halves or doubles, so that the reason does not change at every measurement.
    pub(super) fn note_shortfall(&mut self, share: f64) {
        let earlier = self.shortfall.filter(|earlier| (0.5..2.0).contains(&(share / earlier)));
        self.shortfall = (share > 0.0).then(|| earlier.unwrap_or(share));
    }

    pub(super) fn next_job(&mut self, now: BootTime, has_readers: bool, shutting_down: bool) -> Option<Job> {
        let target = if shutting_down || self.is_released() {
            Target::Leave
        } else if has_readers || self.settings.is_on(Key::KeepRunning) {
            Target::Stream
        } else {
            Target::Rest
        };
        self.lifecycle.next_job(now, target, &self.settings, self.persistent.epoch + 1)
    }

    /// Refuses anyone but the holder of a lock.
    pub(super) fn check_control(&self, caller: &str) -> Result<(), Refusal> {
        let force = "an administrator can change it with `airspyctl set --force`";
        let message = match self.locked_by() {
            Some(CONFIGURATION) => format!("{} is locked by the configuration file; {force}", self.name()),
            Some(holder) if holder != caller => {
                format!(
                    "{} is locked by the program at {holder}; close that program, or {force}",
                    self.name()
                )
            }
            _ => return Ok(()),
        };
        Err(Refusal::new(ErrorKind::Locked, message))
    }

    pub(super) fn locked_by(&self) -> Option<&str> {
        if self.profile.locked { Some(CONFIGURATION) } else { self.persistent.lock.as_deref() }
    }

    pub(super) fn is_released(&self) -> bool {
        self.persistent.released || self.profile.ignore
    }

    /// Why it is released, and how to get it back.
    pub(super) fn release_reason(&self) -> String {
        if self.profile.ignore {
            "the configuration file says `ignore = true`; remove that and reload to serve it".to_owned()
        } else {
            format!("handed to another program; take it back with `airspyctl release {} --undo`", self.serial)
        }
    }

    /// Whether it can be expected to deliver samples straight away.
    pub(super) fn is_available(&self) -> bool {
        self.lifecycle.plug().is_some() && self.lifecycle.fault().is_none() && !self.is_released()
    }

    /// Its serial, with its alias if it has one.
    pub(super) fn name(&self) -> String {
        match self.profile.alias.as_str() {
            "" => self.serial.to_string(),
            alias => format!("{alias} ({})", self.serial),
        }
    }

    pub(super) fn mode(&self) -> Option<&Mode> {
        self.capabilities()?.mode(self.settings.rate()?)
    }

    pub(super) fn capabilities(&self) -> Option<&Capabilities> {
        self.persistent.capabilities.as_ref()
    }

    pub fn persistent(&self) -> &PersistentState {
        &self.persistent
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The rate that its full-rate rings are sized for.
    pub fn highest_rate(&self) -> SampleRate {
        let listed = self.capabilities().and_then(|known| known.rates().max()).unwrap_or(HIGHEST_RATE);
        // Only a receiver that is set to an unlisted rate pays for it.
        self.settings.rate().map_or(listed, |rate| rate.max(listed))
    }

    pub fn plug(&self) -> Option<&Plug> {
        self.lifecycle.plug()
    }

    pub fn state(&self) -> State {
        self.lifecycle.state(self.is_released())
    }

    /// Why its readers get nothing, unless samples are flowing or about to.
    pub fn pause(&self) -> Option<GapCause> {
        self.lifecycle.pause(self.is_released())
    }

    /// Whether the receiver has been told all that it can be told for now.
    pub fn is_settled(&self) -> bool {
        self.lifecycle.is_settled()
    }

    pub fn replugs(&self) -> u64 {
        self.lifecycle.replugs()
    }

    pub fn view(&self) -> DeviceView {
        let state = self.state();
        let unmet = self.misfits.iter().map(|(_, refusal)| format!("a setting is not applied: {refusal}"));
        let caveats =
            self.capabilities().filter(|_| state != State::Absent).map(|known| known.caveats.clone());
        let unmet = unmet.chain(caveats.unwrap_or_default());
        DeviceView {
            alias: self.profile.alias.clone(),
            port: self
                .plug()
                .filter(|_| state != State::Absent)
                .map(|plug| plug.port.clone())
                .unwrap_or_default(),
            state,
            reason: self.reason(state).into_iter().chain(unmet).collect::<Vec<_>>().join("; "),
            locked_by: self.locked_by().unwrap_or_default().to_owned(),
            ignored: self.profile.ignore,
            epoch: self.persistent.epoch,
            settings: self.settings.clone(),
            capabilities: self.persistent.capabilities.clone(),
        }
    }

    fn reason(&self, state: State) -> Option<String> {
        let node = self.plug().map(Plug::node).unwrap_or_default();
        let fault = match self.lifecycle.fault() {
            Some(Fault::Broken(text)) => text,
            _ => "libusb does not find it, though udev lists it",
        };
        Some(match state {
            State::Released => self.release_reason(),
            State::Busy => format!("another program holds {node}; close it (`airspyctl doctor` names it)"),
            State::Denied => {
                format!("no permission to open {node}; install airspyd's udev rule and replug it")
            }
            State::Recovering => fault.to_owned(),
            State::Failed => {
                format!("{fault}, and resetting it does not help; check its cable and power, or replug it")
            }
            State::Streaming => format!(
                "shortfall: {:.1}% of its samples do not arrive; give it a USB bus of its own, or lower the rate",
                self.shortfall? * 100.0
            ),
            State::Absent | State::Idle | State::Unknown => return None,
        })
    }
}
