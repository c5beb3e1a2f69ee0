//! A [`Trouble`] is what `status` and `doctor` say of a reader that gets no samples or poor ones, or takes none.

use std::net::SocketAddr;

use airspyd_client::{Device, LockHolder, StreamInfo};
use airspyd_model::{GapCause, Key, State};

use super::{settings::is_on, terminal};

/// The protocols of `airspyctl serve`. It names each client's stream by one of these and the client's address.
pub const RTL_TCP: &str = "rtl_tcp";
pub const SPYSERVER: &str = "SpyServer";

pub struct Trouble {
    /// Names the program and the cause.
    pub message: String,
    pub remedy: String,
}

impl Trouble {
    /// `devices` and `streams` are all that the station has.
    pub fn of<'a>(
        stream: &StreamInfo,
        devices: impl IntoIterator<Item = &'a Device>,
        streams: &[StreamInfo],
    ) -> Option<Self> {
        let (client, frequency) = (network_client(stream), stream.frequency);
        let (reader, label) = match &client {
            Some(client) => (client.clone(), format!("stream {}", stream.id)),
            None => (terminal::program(stream.client_pid), terminal::stream(stream)),
        };
        if stream.reader_stopped {
            let message = format!("{reader} has stopped taking samples at {frequency} ({label})");
            let remedy =
                "restart that program, or whatever reads its output; samples are waiting for it".to_owned();
            return Some(Self { message, remedy });
        }
        let message = match (stream.paused, stream.received_part) {
            (Some(cause), _) => format!("{reader} gets no samples at {frequency} ({label}): {cause}"),
            (None, Some(part)) if misses_centre(stream) => {
                format!("{reader} gets nothing at its centre, {frequency}, but only {part} ({label})")
            }
            (None, Some(part)) => format!("{reader} gets only {part} of its window at {frequency} ({label})"),
            (None, None) if stream.state_reason.is_empty() => return None,
            (None, None) => format!("{reader} gets poor samples at {frequency} ({label})"),
        };
        let mut remedy = match (stream.state_reason.as_str(), stream.paused) {
            ("", Some(GapCause::Overload)) => {
                "close some channels, narrow them, or lower the machine's other load"
            }
            ("", Some(GapCause::OutOfBand)) => "tune a receiver to cover it, or add one",
            ("", Some(GapCause::Unplug)) => "plug in a receiver",
            ("", _) => "see `journalctl -u airspyd`, if it does not pass within seconds",
            (reason, _) => reason,
        }
        .to_owned();
        if stream.paused == Some(GapCause::OutOfBand) || stream.received_part.is_some() {
            let devices = Vec::from_iter(devices);
            let own = devices.iter().find(|device| device.serial == stream.device);
            if let Some(own) = own.filter(|own| own.lock_holder() == Some(LockHolder::Program))
                && !remedy.contains(&own.locked_by_name)
            {
                remedy += &format!("; {} controls {}", own.locked_by_name, terminal::name(own));
            }
            if client.is_some() && stream.passive {
                remedy.extend(control_advice(stream, &devices, streams));
            }
        }
        Some(Self { message, remedy })
    }
}

/// Whether a stream gets a part of its window, but not the frequency that it is tuned to.
pub fn misses_centre(stream: &StreamInfo) -> bool {
    stream.received_part.is_some_and(|part| !part.contains(stream.frequency))
}

/// Whether the pool would give a program the control of this receiver: nobody has locked it, or listens to it.
fn is_free(device: &Device, streams: &[StreamInfo]) -> bool {
    let listens = |stream: &StreamInfo| {
        let is_in_band = stream.paused != Some(GapCause::OutOfBand) && stream.received_part.is_none();
        stream.device == device.serial && !stream.passive && is_in_band
    };
    device.lock_holder().is_none() && !streams.iter().any(listens)
}

fn network_client(stream: &StreamInfo) -> Option<String> {
    let (protocol, address) = stream.name.split_once(' ')?;
    let is_client = [RTL_TCP, SPYSERVER].contains(&protocol) && address.parse::<SocketAddr>().is_ok();
    is_client.then(|| format!("the {protocol} client {address}"))
}

/// Names the option that would let a network client tune a receiver, if one is free and can tune there.
fn control_advice(stream: &StreamInfo, devices: &[&Device], streams: &[StreamInfo]) -> Option<String> {
    let is_own = |device: &Device| device.serial == stream.device;
    let would_serve = |device: &&&Device| {
        matches!(device.state, State::Idle | State::Streaming)
            && (is_own(device) || !(is_on(device, Key::Standby) || is_on(device, Key::Drain)))
            && device.frequency_ranges.iter().any(|range| range.contains(stream.frequency))
            && is_free(device, streams)
    };
    let free = devices.iter().filter(would_serve).min_by_key(|device| !is_own(device))?;
    let port = if is_own(free) { "" } else { " on a port that names no receiver" };
    let name = terminal::name(free);
    Some(format!("; with `airspyctl serve --control-radio`{port}, this client could tune {name}"))
}
