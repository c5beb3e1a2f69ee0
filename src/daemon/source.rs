//! Where receivers come from: udev and libusb, or the simulator.

use std::collections::{BTreeMap, VecDeque};

use anyhow::{Context, bail};

use crate::{
    bus::SimulatedFault,
    hotplug::{Monitor, Sighting},
    model::{ErrorKind, Plug, Refusal, Serial},
    sim::{self, Spec},
    stream::Opener,
    usb::{self, UsbError},
};

pub enum Source {
    Usb(Monitor),
    Simulator { receivers: BTreeMap<Serial, (sim::Receiver, Plug)>, news: VecDeque<Sighting> },
}

impl Source {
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
            let plug = Plug { family, port, bus: 0, address: 0, product: String::new() };
            if receivers.insert(serial, (receiver, plug)).is_some() {
                bail!("two simulated receivers have the serial {serial}; give each its own");
            }
        }
        let news = receivers.iter().map(|(&serial, (_, plug))| (serial, Some(plug.clone()))).collect();
        Ok(Self::Simulator { receivers, news })
    }

    /// A sighting that is waiting already.
    pub fn pending(&mut self) -> Option<Sighting> {
        match self {
            Self::Usb(monitor) => monitor.pending(),
            Self::Simulator { news, .. } => news.pop_front(),
        }
    }

    /// The next sighting that comes by itself. Cancel safe.
    pub async fn next(&mut self) -> anyhow::Result<Sighting> {
        match self {
            Self::Usb(monitor) => monitor.next().await.context("lost the connection to udev"),
            Self::Simulator { .. } => std::future::pending().await,
        }
    }

    /// Catches up, in case events were lost.
    pub fn rescan(&mut self) {
        if let Self::Usb(monitor) = self {
            // Failing to look is no worse than not having looked.
            let _ = monitor.rescan();
        }
    }

    pub fn opener(&self, serial: Serial) -> Opener {
        match self {
            Self::Usb(_) => Box::new(usb::open),
            Self::Simulator { receivers, .. } => {
                let receiver = receivers.get(&serial).map(|(receiver, _)| receiver.clone());
                Box::new(move |_| receiver.as_ref().ok_or(UsbError::Gone)?.open())
            }
        }
    }

    pub fn simulate(&mut self, serial: Serial, fault: SimulatedFault) -> Result<(), Refusal> {
        let unknown = || {
            Refusal::new(ErrorKind::NoSuchDevice, format!("{serial} is not simulated; name it in --simulate"))
        };
        let Self::Simulator { receivers, news } = self else { return Err(unknown()) };
        let (receiver, plug) = receivers.get(&serial).ok_or_else(unknown)?;
        match fault {
            SimulatedFault::Unplug => receiver.unplug(),
            SimulatedFault::Plug => receiver.plug(),
            SimulatedFault::Stall => receiver.inject(sim::Fault::Stall),
        }
        news.push_back((serial, receiver.is_plugged().then(|| plug.clone())));
        Ok(())
    }
}
