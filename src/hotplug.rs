//! udev's events and enumeration, turned into which receiver is plugged in where.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    path::{Path, PathBuf},
};

use crate::{
    model::{Family, Plug, Serial, printable},
    watched::Watched,
};

/// Where a receiver is now. It may repeat what was said before: a change of permissions does.
pub type Sighting = (Serial, Option<Plug>);

/// Watches udev. It is not `Send`, as libudev is not.
pub struct Monitor {
    socket: Watched<udev::MonitorSocket>,
    /// In the order of arrival, so that of two with one serial the first stays in charge.
    attached: Vec<(PathBuf, Serial, Plug)>,
    news: VecDeque<Serial>,
}

impl Monitor {
    /// Listens first and enumerates second, so that nothing can slip between the two.
    pub fn new() -> io::Result<Self> {
        let socket = udev::MonitorBuilder::new()?.match_subsystem_devtype("usb", "usb_device")?.listen()?;
        let socket = Watched::new(socket)?;
        let mut monitor = Self { socket, attached: Vec::new(), news: VecDeque::new() };
        monitor.rescan()?;
        Ok(monitor)
    }

    /// Catches up with sysfs, whatever events were lost.
    pub fn rescan(&mut self) -> io::Result<()> {
        let mut enumerator = udev::Enumerator::new()?;
        enumerator.match_subsystem("usb")?;
        let present: BTreeMap<PathBuf, udev::Device> =
            enumerator.scan_devices()?.map(|device| (device.syspath().to_owned(), device)).collect();
        let known: Vec<PathBuf> = self.attached.iter().map(|(path, ..)| path.clone()).collect();
        known.iter().filter(|path| !present.contains_key(*path)).for_each(|path| self.remove(path));
        for device in present.values() {
            self.add(device);
        }
        Ok(())
    }

    /// A sighting that is waiting already.
    pub fn pending(&mut self) -> Option<Sighting> {
        let serial = self.news.pop_front()?;
        let plug = self.attached.iter().find(|(_, attached, _)| *attached == serial);
        Some((serial, plug.map(|(.., plug)| plug.clone())))
    }

    /// The next sighting. Cancel safe.
    pub async fn next(&mut self) -> io::Result<Sighting> {
        loop {
            if let Some(sighting) = self.pending() {
                return Ok(sighting);
            }
            let mut ready = self.socket.ready().await?;
            let Some(event) = self.socket.get().iter().next() else {
                // libudev ends the iteration on errors too. Only errno tells of an overflow.
                if io::Error::last_os_error().raw_os_error() == Some(libc::ENOBUFS) {
                    self.rescan()?;
                } else {
                    ready.clear_ready();
                }
                continue;
            };
            match event.event_type() {
                udev::EventType::Remove => self.remove(event.syspath()),
                udev::EventType::Unbind => {}
                _ => {
                    let again = self.add(&event);
                    self.news.extend(again);
                }
            }
        }
    }

    fn remove(&mut self, path: &Path) {
        let removed = self.attached.extract_if(.., |(attached, ..)| attached == path);
        self.news.extend(removed.map(|(_, serial, _)| serial));
    }

    /// Returns the serial if the device is a receiver that was known already.
    fn add(&mut self, device: &udev::Device) -> Option<Serial> {
        let (serial, plug) = identify(device)?;
        let entry = (device.syspath().to_owned(), serial, plug);
        if self.attached.contains(&entry) {
            return Some(serial);
        }
        self.remove(&entry.0);
        if let Some((.., first)) = self.attached.iter().find(|(_, attached, _)| *attached == serial) {
            let (first, second) = (&first.port, &entry.2.port);
            tracing::warn!(%serial, "ports {first} and {second} have the same serial; only the first is served");
        }
        self.attached.push(entry);
        self.news.push_back(serial);
        None
    }
}

fn identify(device: &udev::Device) -> Option<(Serial, Plug)> {
    let text = |name| Some(printable(device.attribute_value(name)?.to_string_lossy().trim()));
    let id = |name| u16::from_str_radix(&text(name)?, 16).ok();
    let plug = Plug {
        family: Family::with_usb_id(id("idVendor")?, id("idProduct")?)?,
        port: printable(&device.sysname().to_string_lossy()),
        bus: text("busnum")?.parse().ok()?,
        address: text("devnum")?.parse().ok()?,
        product: text("product").unwrap_or_default(),
    };
    let string = text("serial").unwrap_or_default();
    // Some HF+ units are said to spell the prefix otherwise, so only what follows it counts.
    let Ok(serial) = string.rsplit([':', ' ']).next()?.parse() else {
        tracing::warn!(
            "the receiver on port {} has no usable serial (\"{string}\"); update its firmware",
            plug.port
        );
        return None;
    };
    Some((serial, plug))
}
