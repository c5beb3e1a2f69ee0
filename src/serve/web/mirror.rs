//! The [`Mirror`] has the daemon's receivers and streams, as its signals tell of them.
//!
//! Asking for hundreds of streams every second would cost more than the rest of the page.

use std::collections::BTreeMap;

use airspyd_client::{Change, Device, StreamInfo};
use airspyd_model::Serial;

#[derive(Default)]
pub struct Mirror {
    pub devices: BTreeMap<Serial, Device>,
    pub streams: BTreeMap<u64, StreamInfo>,
    /// It rises with each change that `doctor` may have something to say about.
    pub revision: u64,
}

impl Mirror {
    pub fn apply(&mut self, change: &Change) {
        let mut matters = true;
        match change {
            Change::Device { new, .. } => drop(self.devices.insert(new.serial, (**new).clone())),
            Change::DeviceForgotten(device) => drop(self.devices.remove(&device.serial)),
            Change::Stream { old, new } => {
                matters = is_troubled(new) || old.as_ref().is_some_and(is_troubled);
                self.streams.insert(new.id, new.clone());
            }
            Change::StreamClosed(stream) => {
                matters = is_troubled(stream);
                self.streams.remove(&stream.id);
            }
            Change::DaemonLeft => (self.devices, self.streams) = Default::default(),
            _ => {}
        }
        self.revision += u64::from(matters);
    }
}

fn is_troubled(stream: &StreamInfo) -> bool {
    stream.paused.is_some()
        || stream.reader_stopped
        || stream.received_part.is_some()
        || !stream.state_reason.is_empty()
}
