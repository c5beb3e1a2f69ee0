//! [`Receiver`] is a simulated device with a cable to pull, shared by the threads of one process.
//! Opening it gives a [`Transport`], as opening a real one does.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use airspyd_model::{Family, Frequency, Serial};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{
    condition::Condition,
    device::{Device, State},
    fault::Fault,
    firmware::Identity,
    recording::RecordingError,
    spec::Spec,
};
use crate::usb::{BulkQueue, Completion, PACKET_BYTES, SAMPLE_ENDPOINT, Setup, Transport, UsbError};

/// A handle to a simulated receiver. Its clones are the same receiver.
#[derive(Clone)]
pub struct Receiver(Arc<Shared>);

struct Shared {
    port: Mutex<Port>,
    /// Signalled by every change that could end a transfer sooner.
    changed: Condvar,
}

struct Port {
    device: Device,
    plugged: bool,
    /// Connections are numbered; those below `first_live` date from before the last unplug.
    connections: u64,
    first_live: u64,
    claimed_by: Option<u64>,
}

impl Receiver {
    /// A receiver that is plugged in. Without a serial in `spec`, `ordinal` picks one.
    pub fn new(spec: Spec, ordinal: usize) -> Result<Self, RecordingError> {
        let device = Device::new(spec, ordinal)?;
        Ok(Self(Arc::new(Shared {
            port: Mutex::new(Port { device, plugged: true, connections: 0, first_live: 0, claimed_by: None }),
            changed: Condvar::new(),
        })))
    }

    pub fn family(&self) -> Family {
        self.identity().family
    }

    pub fn serial(&self) -> Serial {
        self.0.port.lock().device.serial()
    }

    pub fn identity(&self) -> Identity {
        self.0.port.lock().device.identity()
    }

    pub fn is_plugged(&self) -> bool {
        self.0.port.lock().plugged
    }

    pub fn state(&self) -> State {
        self.0.port.lock().device.state()
    }

    /// Plugs the receiver in, in its power-on state, unless it is plugged in already.
    pub fn plug(&self) {
        self.0.port.lock().plugged = true;
    }

    /// Pulls the cable. Whatever was open fails with [`UsbError::Gone`], at once and for good.
    pub fn unplug(&self) {
        let mut port = self.0.port.lock();
        (port.plugged, port.first_live, port.claimed_by) = (false, port.connections, None);
        port.device.power_cycle();
        self.0.changed.notify_all();
    }

    /// Makes the receiver misbehave, if it is plugged in.
    pub fn inject(&self, fault: Fault) {
        let mut port = self.0.port.lock();
        if port.plugged {
            port.device.inject(fault);
            self.0.changed.notify_all();
        }
    }

    /// See [`Device::stage`].
    pub fn stage(&self, condition: Condition) {
        self.0.port.lock().device.stage(condition);
        self.0.changed.notify_all();
    }

    /// See [`Device::set_transmitter`].
    pub fn set_transmitter(&self, frequency: Frequency, decibels: f64) -> bool {
        self.0.port.lock().device.set_transmitter(frequency, decibels)
    }

    /// Opens the receiver. It can be open any number of times, but only one transport can claim it.
    pub fn open(&self) -> Result<Box<dyn Transport>, UsbError> {
        let mut port = self.0.port.lock();
        if !port.plugged {
            return Err(UsbError::Gone);
        }
        let connection = Arc::new(Connection { shared: self.0.clone(), number: port.connections });
        port.connections += 1;
        Ok(Box::new(Handle { connection, has_endpoint: false }))
    }
}

/// One opening of the receiver. Its claim lasts until the transport and its queues are dropped.
struct Connection {
    shared: Arc<Shared>,
    number: u64,
}

impl Connection {
    fn port(&self) -> Result<MutexGuard<'_, Port>, UsbError> {
        let port = self.shared.port.lock();
        if self.number < port.first_live { Err(UsbError::Gone) } else { Ok(port) }
    }

    fn change<T>(&self, change: impl FnOnce(&mut Device) -> T) -> Result<T, UsbError> {
        let outcome = change(&mut self.port()?.device);
        self.shared.changed.notify_all();
        Ok(outcome)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.shared.port.lock().claimed_by.take_if(|holder| *holder == self.number);
    }
}

struct Handle {
    connection: Arc<Connection>,
    /// Whether the claimed alternate setting has the sample endpoint.
    has_endpoint: bool,
}

impl Transport for Handle {
    fn claim(&mut self, alternate_setting: u8) -> Result<(), UsbError> {
        let mut port = self.connection.port()?;
        let endpoints =
            *port.device.identity().endpoints.get(usize::from(alternate_setting)).ok_or(UsbError::Io)?;
        match port.claimed_by {
            Some(holder) if holder != self.connection.number => return Err(UsbError::Busy),
            Some(_) => {}
            None => port.device.claimed(),
        }
        port.claimed_by = Some(self.connection.number);
        self.has_endpoint = endpoints.contains(&SAMPLE_ENDPOINT);
        Ok(())
    }

    fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError> {
        self.connection.change(|device| device.control_in(setup, reply))?
    }

    fn control_out(&mut self, setup: Setup, data: &[u8]) -> Result<(), UsbError> {
        self.connection.change(|device| device.control_out(setup, data))?
    }

    fn clear_halt(&mut self) -> Result<(), UsbError> {
        self.connection.change(Device::clear_halt)?
    }

    fn reset_port(&mut self) -> Result<(), UsbError> {
        self.connection.change(Device::reset_port)
    }

    fn bulk_queue(&mut self, depth: usize) -> Result<Box<dyn BulkQueue>, UsbError> {
        drop(self.connection.port()?);
        if !self.has_endpoint {
            return Err(UsbError::Io);
        }
        Ok(Box::new(Queue {
            connection: self.connection.clone(),
            buffers: VecDeque::with_capacity(depth),
            depth,
        }))
    }
}

struct Queue {
    connection: Arc<Connection>,
    buffers: VecDeque<Box<[u8]>>,
    depth: usize,
}

impl Drop for Queue {
    fn drop(&mut self) {
        // A receiver that is gone has nothing to cancel.
        let _ = self.connection.change(Device::transfers_cancelled);
    }
}

impl BulkQueue for Queue {
    fn submit(&mut self, buffer: Box<[u8]>) -> Result<(), UsbError> {
        let mut port = self.connection.port()?;
        if self.buffers.len() == self.depth || !buffer.len().is_multiple_of(PACKET_BYTES) {
            return Err(UsbError::Io);
        }
        port.device.transfer_queued(self.buffers.iter().map(|buffer| buffer.len()).sum());
        self.buffers.push_back(buffer);
        Ok(())
    }

    fn reap(&mut self, timeout: Duration) -> Option<Completion> {
        let Connection { shared, number } = &*self.connection;
        let began = Instant::now();
        let mut port = shared.port.lock();
        let result = loop {
            if *number < port.first_live {
                break Err(UsbError::Gone);
            }
            let due_in = self.buffers.front().and_then(|buffer| port.device.due_in(buffer.len()));
            if due_in == Some(Duration::ZERO) {
                break port.device.transfer(self.buffers.front_mut()?);
            }
            let time_left = timeout.checked_sub(began.elapsed())?;
            shared.changed.wait_for(&mut port, due_in.map_or(time_left, |due_in| due_in.min(time_left)));
        };
        // A reader that is catching up must not keep control requests waiting.
        MutexGuard::unlock_fair(port);
        Some(Completion { buffer: self.buffers.pop_front()?, result })
    }

    fn is_time_critical(&self) -> bool {
        self.connection.shared.port.lock().device.can_overrun()
    }
}
