//! What a tuner tells its user. Zeros look like a quiet band, so each outage gets a line at either end.
//! [`Notices`] compares the tuner's state with what it has said before, and has no clock or bus.

use airspyd_model::{GapCause, Role, Serial};

use super::{
    desired::{Options, Placement, Revision},
    remote::Status,
    shared::{SharedState, Silence},
};

pub type Notify = Box<dyn FnMut(&str) + Send>;

/// How the tuner stands with the daemon.
pub enum Connection {
    /// It has no stream, because it is stopped or has only just been started.
    None,
    Open(Status),
    DaemonAway,
    Refused(String),
}

pub struct Notices {
    pub notify: Notify,
    pub connection: Connection,
    is_passive: bool,
    /// The receiver, unless the pool places the tuner as a channel.
    receiver: Option<Serial>,
    run: Option<Revision>,
    role: Option<Role>,
    refused_settings: Vec<String>,
    has_explained_sharing: bool,
    /// What it said of the outage that is under way.
    outage: Option<String>,
    /// Whether it has said that a part of the window is missing.
    is_partial: bool,
}

impl Notices {
    pub fn new(options: Options, notify: Notify) -> Self {
        let receiver = match options.placement {
            Placement::Channel => None,
            Placement::Receiver(serial, _) => Some(serial),
        };
        Self {
            notify,
            connection: Connection::None,
            is_passive: options.passive,
            receiver,
            run: None,
            role: None,
            refused_settings: Vec::new(),
            has_explained_sharing: false,
            outage: None,
            is_partial: false,
        }
    }

    pub fn follow_run(&mut self, run: Option<Revision>) {
        (self.run, self.connection, self.role, self.outage) = (run, Connection::None, None, None);
        self.is_partial = false;
    }

    /// Says the lines that the tuner's state calls for, and that have not been said yet.
    pub fn announce(&mut self, shared: &SharedState) {
        let mut state = shared.state();
        let (run, silence, read_error) = (state.desired.run, state.silence, state.read_error.take());
        drop(state);
        if let Some(error) = read_error {
            (self.notify)(&error.to_string());
        }
        // The connection is an earlier run's until the worker has seen the new one.
        if run.is_some() && run == self.run {
            self.announce_status();
            if let Some(line) = self.note_outage(silence) {
                (self.notify)(&line);
            }
            self.announce_part();
        }
    }

    /// A program that turns its dial changes the missing part all the time, so only its coming and going is said.
    fn announce_part(&mut self) {
        let Connection::Open(Status { stream, .. }) = &self.connection else { return };
        let is_partial = stream.received_part.is_some();
        match (std::mem::replace(&mut self.is_partial, is_partial), is_partial) {
            (false, true) => (self.notify)(&stream.state_reason),
            (true, false) if stream.paused.is_none() => (self.notify)("the whole window is received again"),
            _ => {}
        }
    }

    fn announce_status(&mut self) {
        let (Connection::Open(status), Some(former)) = (&self.connection, self.receiver) else { return };
        let (serial, say) = (status.stream.device, &mut self.notify);
        if serial != former {
            say(&format!("{former} cannot serve this program, so it moves to {serial}"));
        } else if (self.role, status.role) == (Some(Role::Guest), Some(Role::Controller)) {
            say(&format!("nobody else receives from {serial} now, so this program controls it"));
        }
        if status.role == Some(Role::Guest) && !self.is_passive && !self.has_explained_sharing {
            self.has_explained_sharing = true;
            say(&format!(
                "{serial} is shared: this program gets a window cut from its band, and its gain and bias \
                 settings have no effect"
            ));
        }
        for refusal in status.refused_settings.iter().filter(|new| !self.refused_settings.contains(new)) {
            say(refusal);
        }
        (self.receiver, self.role) = (Some(serial), status.role);
        self.refused_settings.clone_from(&status.refused_settings);
    }

    fn note_outage(&mut self, silence: Option<Silence>) -> Option<String> {
        let origin = match (self.receiver, &self.connection) {
            (Some(serial), _) => format!(" from {serial}"),
            (None, Connection::Open(status)) => format!(" at {}", status.stream.frequency),
            (None, _) => String::new(),
        };
        let pause = match &self.connection {
            Connection::Open(Status { stream, .. }) => {
                stream.paused.map(|cause| (cause, &stream.state_reason))
            }
            _ => None,
        };
        let reason = match (&self.connection, silence, pause) {
            (Connection::Refused(refusal), ..) => refusal.clone(),
            (_, None, _) => return self.outage.take().map(|_| format!("samples{origin} are coming again")),
            (Connection::DaemonAway, ..) => format!("no samples{origin} (restart)"),
            // The reason for a stall changes with every attempt at recovery.
            (.., Some((GapCause::Stall, _))) => format!("no samples{origin} (stall)"),
            (.., Some((cause, reason))) => format!("no samples{origin} ({cause}): {reason}"),
            (_, Some(Silence::Unexplained), None) if self.outage.is_none() => {
                format!("no samples{origin} (airspyd is silent)")
            }
            // The daemon's signal with the reason is on its way, or else the samples are.
            _ => return None,
        };
        let is_news = self.outage.as_ref() != Some(&reason);
        is_news.then(|| format!("{}; sending zeros meanwhile", self.outage.insert(reason)))
    }
}
