//! What a tuner tells its user. Zeros look like a quiet band, so each outage gets a line at either end.
//! [`Notices`] compares the tuner's state with what it has said before, and has no clock or bus.

use airspyd_model::{GapCause, Role, Serial};

use super::{
    desired::{Options, Placement, Revision},
    remote::Status,
    shared::Silence,
};

/// How the tuner stands with the daemon.
pub enum Connection {
    /// It has no stream, because it is stopped or has only just been started.
    None,
    Open(Status),
    DaemonAway,
    Refused(String),
}

pub struct Notices {
    is_passive: bool,
    /// The receiver, unless the pool places the tuner as a channel.
    receiver: Option<Serial>,
    run: Option<Revision>,
    role: Option<Role>,
    refused_settings: Vec<String>,
    has_explained_sharing: bool,
    /// What it said of the outage that is under way.
    outage: Option<String>,
}

impl Notices {
    pub fn new(options: Options) -> Self {
        let receiver = match options.placement {
            Placement::Channel => None,
            Placement::Receiver(serial, _) => Some(serial),
        };
        let (run, role, refused_settings, has_explained_sharing, outage) = Default::default();
        Self {
            is_passive: options.passive,
            receiver,
            run,
            role,
            refused_settings,
            has_explained_sharing,
            outage,
        }
    }

    /// The lines that this state calls for, and that have not been said yet.
    pub fn update(
        &mut self,
        run: Option<Revision>,
        silence: Option<Silence>,
        connection: &Connection,
    ) -> Vec<String> {
        if std::mem::replace(&mut self.run, run) != run {
            (self.role, self.outage) = (None, None);
        }
        let mut lines = Vec::new();
        if run.is_some() {
            if let Connection::Open(status) = connection {
                self.note_status(status, &mut lines);
            }
            lines.extend(self.note_outage(silence, connection));
        }
        lines
    }

    fn note_status(&mut self, status: &Status, lines: &mut Vec<String>) {
        let (serial, Some(former)) = (status.stream.device, self.receiver) else { return };
        if serial != former {
            lines.push(format!("{former} cannot serve this program, so it moves to {serial}"));
        } else if (self.role, status.role) == (Some(Role::Guest), Some(Role::Controller)) {
            lines.push(format!("nobody else receives from {serial} now, so this program controls it"));
        }
        if status.role == Some(Role::Guest) && !self.is_passive && !self.has_explained_sharing {
            self.has_explained_sharing = true;
            lines.push(format!(
                "{serial} is shared: this program gets a window cut from its band, and its gain and bias \
                 settings have no effect"
            ));
        }
        lines.extend(
            status.refused_settings.iter().filter(|new| !self.refused_settings.contains(new)).cloned(),
        );
        (self.receiver, self.role) = (Some(serial), status.role);
        self.refused_settings.clone_from(&status.refused_settings);
    }

    fn note_outage(&mut self, silence: Option<Silence>, connection: &Connection) -> Option<String> {
        let origin = match (self.receiver, connection) {
            (Some(serial), _) => format!(" from {serial}"),
            (None, Connection::Open(status)) => format!(" at {}", status.stream.frequency),
            (None, _) => String::new(),
        };
        let pause = match connection {
            Connection::Open(Status { stream, .. }) => {
                stream.paused.map(|cause| (cause, &stream.state_reason))
            }
            _ => None,
        };
        let reason = match (connection, silence, pause) {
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
