//! A simulated receiver with the standard parts of a USB device: descriptors, settings and a
//! queue of bulk transfers, each known by a tag of the caller's.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use airspyd_daemon::sim::{Device, Identity, SAMPLE_ENDPOINT, Setup, Spec};

pub const PACKET_BYTES: u16 = 512;

/// Only a queue that stays empty for this long can overrun. On a busy machine the rig itself falls
/// behind and then empties the queue in a burst, which no real receiver does.
const HOST_HELD_UP: Duration = Duration::from_millis(50);

/// The device refused.
pub struct Stall;

pub struct Gadget<Tag> {
    pub device: Device,
    pub identity: Identity,
    pub configuration: u8,
    pub alternate: u8,
    /// Bulk transfers in flight, with their lengths.
    pub queue: VecDeque<(Tag, usize)>,
    /// When the last of them was completed, unless another has come since.
    ran_dry: Option<Instant>,
}

impl<Tag> Gadget<Tag> {
    pub fn new(spec: Spec, ordinal: usize) -> anyhow::Result<Self> {
        let device = Device::new(spec, ordinal)?;
        Ok(Self {
            identity: device.identity(),
            device,
            configuration: 1,
            alternate: 0,
            queue: VecDeque::new(),
            ran_dry: None,
        })
    }

    pub fn endpoints(&self) -> &'static [u8] {
        self.identity.endpoints[usize::from(self.alternate)]
    }

    pub fn sends_samples_on(&self, endpoint: u8) -> bool {
        endpoint == SAMPLE_ENDPOINT && self.endpoints().contains(&endpoint)
    }

    pub fn device_descriptor(&self) -> Vec<u8> {
        let (vendor, product) = self.identity.usb_id;
        [&[18, 1, 0, 2, 0, 0, 0, 64][..], &vendor.to_le_bytes(), &product.to_le_bytes(), &[0, 1, 1, 2, 3, 1]]
            .concat()
    }

    pub fn configuration_descriptor(&self) -> Vec<u8> {
        let mut bytes = vec![9, 2, 0, 0, 1, 1, 0, 0x80, 250];
        let [low, high] = PACKET_BYTES.to_le_bytes();
        for (alternate, endpoints) in (0..).zip(self.identity.endpoints) {
            bytes.extend([9, 4, 0, alternate, endpoints.len() as u8, 0xFF, 0xFF, 0xFF, 0]);
            bytes.extend(endpoints.iter().flat_map(|address| [7, 5, *address, 2, low, high, 0]));
        }
        bytes[2] = bytes.len() as u8;
        bytes
    }

    fn descriptor(&self, value: u16) -> Result<Vec<u8>, Stall> {
        match value.to_be_bytes() {
            [1, _] => Ok(self.device_descriptor()),
            [2, 0] => Ok(self.configuration_descriptor()),
            [3, 0] => Ok(vec![4, 3, 0x09, 0x04]),
            [3, number @ 1..=3] => {
                let text = &self.identity.strings[usize::from(number) - 1];
                let head = [2 + 2 * text.len() as u8, 3];
                Ok(head.into_iter().chain(text.encode_utf16().flat_map(u16::to_le_bytes)).collect())
            }
            _ => Err(Stall),
        }
    }

    pub fn configure(&mut self, configuration: u8) -> Result<(), Stall> {
        if configuration > 1 {
            return Err(Stall);
        }
        (self.configuration, self.alternate) = (configuration, 0);
        Ok(())
    }

    pub fn select(&mut self, interface: u8, alternate: u8) -> Result<(), Stall> {
        if interface != 0 || usize::from(alternate) >= self.identity.endpoints.len() {
            return Err(Stall);
        }
        self.alternate = alternate;
        Ok(())
    }

    pub fn reset(&mut self) {
        self.alternate = 0;
        self.device.reset_port();
    }

    /// One control transfer. `data` is as long as `wLength`; returns how much of it was used.
    pub fn control(&mut self, request_type: u8, setup: Setup, data: &mut [u8]) -> Result<usize, Stall> {
        const GET_STATUS: u8 = 0;
        const CLEAR_FEATURE: u8 = 1;
        const GET_DESCRIPTOR: u8 = 6;
        const GET_CONFIGURATION: u8 = 8;
        let reply = match (request_type, setup.request) {
            (0xC0, _) => return self.device.control_in(setup, data).map_err(|_| Stall),
            (0x40, _) => return self.device.control_out(setup, data).map(|()| data.len()).map_err(|_| Stall),
            (0x80..=0x82, GET_STATUS) => vec![0, 0],
            (0x80, GET_DESCRIPTOR) => self.descriptor(setup.value)?,
            (0x80, GET_CONFIGURATION) => vec![self.configuration],
            (0x02, CLEAR_FEATURE) => {
                self.device.clear_halt().map_err(|_| Stall)?;
                Vec::new()
            }
            _ => return Err(Stall),
        };
        let length = reply.len().min(data.len());
        data[..length].copy_from_slice(&reply[..length]);
        Ok(length)
    }

    /// Queues a bulk transfer.
    pub fn submit(&mut self, tag: Tag, length: usize) {
        if self.ran_dry.take().is_some_and(|at| at.elapsed() > HOST_HELD_UP) {
            self.device.transfer_queued(0);
        }
        self.queue.push_back((tag, length));
    }

    /// How long until the oldest transfer ends; `None` while none will.
    pub fn due_in(&self) -> Option<Duration> {
        self.device.due_in(self.queue.front()?.1)
    }

    /// Ends the oldest transfer, if it is due.
    pub fn complete(&mut self) -> Option<(Tag, Result<Vec<u8>, Stall>)> {
        self.due_in().filter(Duration::is_zero)?;
        let (tag, length) = self.queue.pop_front()?;
        self.ran_dry = self.queue.is_empty().then(Instant::now);
        let mut data = vec![0; length];
        Some((tag, self.device.transfer(&mut data).map(|_| data).map_err(|_| Stall)))
    }

    /// Takes a transfer out of the queue.
    pub fn cancel(&mut self, is_it: impl Fn(&Tag) -> bool) -> Option<Tag> {
        let place = self.queue.iter().position(|(tag, _)| is_it(tag))?;
        let (tag, _) = self.queue.remove(place)?;
        if self.queue.is_empty() {
            self.device.transfers_cancelled();
        }
        Some(tag)
    }
}
