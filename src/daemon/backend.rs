//! The [`Backend`] is where receivers come from: udev and libusb, or the simulator.

use std::collections::{BTreeMap, VecDeque};

use airspyd_model::{ErrorKind, Frequency, Plug, Refusal, Serial};
use anyhow::{Context, bail};

use crate::{
    bus::SimulatedEvent,
    hotplug::{Monitor, Sighting},
    sim::{self, Spec},
    stream::Opener,
    usb::{self, UsbError},
};

pub enum Backend {
    Usb(Monitor),
    Simulator { receivers: BTreeMap<Serial, Simulated>, sightings: VecDeque<Sighting> },
}

pub struct Simulated {
    receiver: sim::Receiver,
    plug: Plug,
}

impl Simulated {
    fn sighting(&self) -> Sighting {
        Sighting {
            serial: self.receiver.serial(),
            plug: self.receiver.is_plugged().then(|| self.plug.clone()),
        }
    }
}

impl Backend {
    /// The simulator if there are any `specs`.
    pub fn new(specs: Vec<Spec>) -> anyhow::Result<Self> {
        if specs.is_empty() {
            return Ok(Self::Usb(Monitor::new().context("cannot watch udev for receivers")?));
        }
        let mut receivers = BTreeMap::new();
        for (ordinal, spec) in specs.into_iter().enumerate() {
            let receiver = sim::Receiver::new(spec, ordinal)?;
            let (serial, family, port) =
                (receiver.serial(), receiver.family(), format!("sim-{}", ordinal + 1));
            let [_, product, serial_string] = receiver.identity().strings;
            let plug = Plug { family, port, bus: 0, address: 0, product, serial_string };
            if receivers.insert(serial, Simulated { receiver, plug }).is_some() {
                bail!("two simulated receivers have the serial {serial}; give each its own");
            }
        }
        let sightings = receivers.values().map(Simulated::sighting).collect();
        Ok(Self::Simulator { receivers, sightings })
    }

    /// A sighting that is waiting already.
    pub fn pending(&mut self) -> Option<Sighting> {
        match self {
            Self::Usb(monitor) => monitor.pending(),
            Self::Simulator { sightings, .. } => sightings.pop_front(),
        }
    }

    /// The next sighting that comes by itself. If a receiver `is_awaited`, it is also searched for
    /// now and then. Cancel safe.
    pub async fn next(&mut self, is_awaited: bool) -> anyhow::Result<Sighting> {
        match self {
            Self::Usb(monitor) => monitor.next(is_awaited).await.context("lost the connection to udev"),
            Self::Simulator { .. } => std::future::pending().await,
        }
    }

    /// Catches up, in case events were lost.
    pub fn rescan(&mut self) {
        if let Self::Usb(monitor) = self {
            monitor.rescan();
        }
    }

    pub fn opener(&self, serial: Serial) -> Opener {
        match self {
            Self::Usb(_) => Box::new(usb::open),
            Self::Simulator { receivers, .. } => {
                let receiver = receivers.get(&serial).map(|simulated| simulated.receiver.clone());
                Box::new(move |_| receiver.as_ref().ok_or(UsbError::Gone)?.open())
            }
        }
    }

    pub fn simulate(&mut self, serial: Serial, event: SimulatedEvent) -> Result<(), Refusal> {
        let unknown = || {
            Refusal::new(ErrorKind::NoSuchDevice, format!("{serial} is not simulated; name it in --simulate"))
        };
        let Self::Simulator { receivers, sightings } = self else { return Err(unknown()) };
        let simulated = receivers.get(&serial).ok_or_else(unknown)?;
        let receiver = &simulated.receiver;
        match event {
            SimulatedEvent::Unplug => receiver.unplug(),
            SimulatedEvent::Plug => receiver.plug(),
            SimulatedEvent::Fault(fault) => receiver.inject(fault),
            SimulatedEvent::Condition(condition) => receiver.stage(condition),
        }
        sightings.push_back(simulated.sighting());
        Ok(())
    }

    /// Sets the power of a simulated transmitter, for every receiver that can hear it.
    pub fn set_transmitter(&mut self, frequency: Frequency, decibels: f64) -> Result<(), Refusal> {
        let mut is_on_air = false;
        if let Self::Simulator { receivers, .. } = self {
            for Simulated { receiver, .. } in receivers.values() {
                is_on_air |= receiver.set_transmitter(frequency, decibels);
            }
        }
        let remedy = "give the frequency of a tone, or one within a file, as in --simulate";
        is_on_air
            .then_some(())
            .ok_or_else(|| Refusal::invalid(format!("nothing is sent at {frequency}; {remedy}")))
    }
}
