//! [`Libudev`] gives udev's events and enumeration as the tracker's plain data.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
};

use airspyd_model::{Plug, printable};

use super::tracker::{Event, Udev, UsbReceiver};

pub struct Libudev(udev::MonitorSocket);

impl Libudev {
    pub fn listen() -> io::Result<Self> {
        Ok(Self(udev::MonitorBuilder::new()?.match_subsystem_devtype("usb", "usb_device")?.listen()?))
    }
}

impl AsFd for Libudev {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Udev for Libudev {
    fn next_event(&self) -> Option<Event> {
        let Some(event) = self.0.iter().next() else {
            // libudev also ends the iteration on an error, and only errno shows that the socket overflowed.
            return (io::Error::last_os_error().raw_os_error() == Some(libc::ENOBUFS))
                .then_some(Event::Overflow);
        };
        Some(match event.event_type() {
            udev::EventType::Remove => Event::Removed(event.syspath().to_owned()),
            udev::EventType::Unbind => Event::Other,
            _ => identify(&event).map_or(Event::Other, Event::Present),
        })
    }

    fn scan(&self) -> io::Result<Vec<UsbReceiver>> {
        let mut enumerator = udev::Enumerator::new()?;
        enumerator.match_subsystem("usb")?;
        Ok(enumerator.scan_devices()?.filter_map(|device| identify(&device)).collect())
    }
}

fn identify(device: &udev::Device) -> Option<UsbReceiver> {
    let text = |name: &str| Some(printable(device.attribute_value(name)?.to_string_lossy().trim()));
    let plug = Plug::read(printable(&device.sysname().to_string_lossy()), text)?;
    let serial = plug.serial().ok_or_else(|| plug.serial_string.clone());
    Some(UsbReceiver { path: device.syspath().to_owned(), serial, plug })
}
