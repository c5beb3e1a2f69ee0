//! A [`Trouble`] is what `status` and `doctor` say of a reader that gets no samples or poor ones, or takes none.

use airspyd_client::{Device, LockHolder, StreamInfo};
use airspyd_model::GapCause;

use super::terminal;

pub struct Trouble {
    /// Names the program and the cause.
    pub message: String,
    pub remedy: String,
}

impl Trouble {
    /// `device` is the stream's receiver, unless it waits while none is known.
    pub fn of(stream: &StreamInfo, device: Option<&Device>) -> Option<Self> {
        let (program, frequency) = (terminal::program(stream.client_pid), stream.frequency);
        let label = terminal::stream(stream);
        if stream.reader_stopped {
            let message = format!("{program} has stopped taking samples at {frequency} ({label})");
            let remedy =
                "restart that program, or whatever reads its output; samples are waiting for it".to_owned();
            return Some(Self { message, remedy });
        }
        let Some(cause) = stream.paused else {
            let message = format!("{program} gets poor samples at {frequency} ({label})");
            return (!stream.state_reason.is_empty())
                .then(|| Self { message, remedy: stream.state_reason.clone() });
        };
        let message = format!("{program} gets no samples at {frequency} ({label}): {cause}");
        let mut remedy = match (stream.state_reason.as_str(), cause) {
            ("", GapCause::Overload) => "close some channels, narrow them, or lower the machine's other load",
            ("", GapCause::OutOfBand) => "tune a receiver to cover it, or add one",
            ("", GapCause::Unplug) => "plug in a receiver",
            ("", _) => "see `journalctl -u airspyd`, if it does not pass within seconds",
            (reason, _) => reason,
        }
        .to_owned();
        if let Some(device) = device.filter(|device| device.lock_holder() == Some(LockHolder::Program))
            && cause == GapCause::OutOfBand
            && !remedy.contains(&device.locked_by_name)
        {
            remedy += &format!("; {} controls {}", device.locked_by_name, terminal::name(device));
        }
        Some(Self { message, remedy })
    }
}
