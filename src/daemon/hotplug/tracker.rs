//! The [`Tracker`] keeps the list of attached receivers in step with a [`Udev`], and queues a
//! [`Sighting`] for each change.

use std::{
    collections::VecDeque,
    io,
    path::{Path, PathBuf},
};

use airspyd_model::{Plug, Serial};

/// Where a receiver is now. A sighting may repeat the previous one, as after a change of permissions.
#[derive(Debug, PartialEq)]
pub struct Sighting {
    pub serial: Serial,
    /// `None` if it is not plugged in.
    pub plug: Option<Plug>,
}

/// A receiver in sysfs.
#[derive(Clone, Debug, PartialEq)]
pub struct UsbReceiver {
    pub path: PathBuf,
    /// The receiver's serial, or its serial string if that holds no valid serial.
    pub serial: Result<Serial, String>,
    pub plug: Plug,
}

pub enum Event {
    /// A receiver was added or changed.
    Present(UsbReceiver),
    Removed(PathBuf),
    /// Events were lost. Older ones may still be queued.
    Overflow,
    Other,
}

pub trait Udev {
    /// `None` if no event is queued.
    fn next_event(&self) -> Option<Event>;

    fn scan(&self) -> io::Result<Vec<UsbReceiver>>;
}

#[derive(Default)]
pub struct Tracker {
    /// The receivers in the order of their arrival, so that of two with the same serial the first is served.
    attached: Vec<UsbReceiver>,
    changed: VecDeque<Serial>,
}

impl Tracker {
    pub fn next_sighting(&mut self) -> Option<Sighting> {
        let serial = self.changed.pop_front()?;
        Some(Sighting { serial, plug: self.find(serial).map(|receiver| receiver.plug.clone()) })
    }

    /// Acts on one event. Returns false if none was queued.
    pub fn take_event(&mut self, udev: &impl Udev) -> io::Result<bool> {
        match udev.next_event() {
            None => return Ok(false),
            Some(Event::Present(receiver)) if self.attached.contains(&receiver) => {
                self.changed.extend(receiver.serial);
            }
            Some(Event::Present(receiver)) => self.add(receiver),
            Some(Event::Removed(path)) => self.remove(&path),
            Some(Event::Overflow) => {
                // The queued events are older than the lost ones, so they are discarded. After the rescan, a
                // stale removal would take away a receiver whose return was among the lost events.
                while udev.next_event().is_some() {}
                self.rescan(udev)?;
            }
            Some(Event::Other) => {}
        }
        Ok(true)
    }

    pub fn rescan(&mut self, udev: &impl Udev) -> io::Result<()> {
        let present = udev.scan()?;
        let gone = self.attached.extract_if(.., |known| !present.contains(known));
        self.changed.extend(gone.filter_map(|receiver| receiver.serial.ok()));
        for receiver in present {
            if !self.attached.contains(&receiver) {
                self.add(receiver);
            }
        }
        Ok(())
    }

    fn find(&self, serial: Serial) -> Option<&UsbReceiver> {
        self.attached.iter().find(|receiver| receiver.serial == Ok(serial))
    }

    fn remove(&mut self, path: &Path) {
        let removed = self.attached.extract_if(.., |receiver| receiver.path == path);
        self.changed.extend(removed.filter_map(|receiver| receiver.serial.ok()));
    }

    fn add(&mut self, receiver: UsbReceiver) {
        self.remove(&receiver.path);
        let port = &receiver.plug.port;
        match receiver.serial {
            Ok(serial) => {
                if let Some(first) = self.find(serial) {
                    let first = &first.plug.port;
                    tracing::warn!(%serial, "ports {first} and {port} have the same serial; only the first is served");
                }
                self.changed.push_back(serial);
            }
            Err(ref text) => {
                tracing::warn!(
                    "the receiver on port {port} has no usable serial (\"{text}\"); update its firmware"
                );
            }
        }
        self.attached.push(receiver);
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use airspyd_model::Family;

    use super::*;

    struct FakeUdev {
        queued: RefCell<VecDeque<Event>>,
        present: Vec<UsbReceiver>,
    }

    impl Udev for FakeUdev {
        fn next_event(&self) -> Option<Event> {
            self.queued.borrow_mut().pop_front()
        }

        fn scan(&self) -> io::Result<Vec<UsbReceiver>> {
            Ok(self.present.clone())
        }
    }

    fn receiver(address: u8) -> UsbReceiver {
        let plug = Plug::at(Family::R2Mini, address);
        UsbReceiver { path: "/sys/1-1".into(), serial: Ok(Serial::new(1)), plug }
    }

    /// The address in the last sighting, for a receiver that was at address 2 before these events.
    fn last_seen_at(queued: Vec<Event>, present: Vec<UsbReceiver>) -> Option<u8> {
        let (mut tracker, udev) =
            (Tracker::default(), FakeUdev { queued: RefCell::new(queued.into()), present });
        tracker.add(receiver(2));
        while tracker.take_event(&udev).unwrap() {}
        std::iter::from_fn(|| tracker.next_sighting()).last().unwrap().plug.map(|plug| plug.address)
    }

    #[test]
    fn a_removal_from_before_an_overflow_does_not_take_away_the_receiver_that_came_back() {
        let queued = vec![Event::Overflow, Event::Other, Event::Removed(receiver(2).path)];
        assert_eq!(last_seen_at(queued, vec![receiver(3)]), Some(3));
    }

    #[test]
    fn an_arrival_from_before_an_overflow_does_not_bring_back_the_receiver_that_left() {
        let queued = vec![Event::Overflow, Event::Overflow, Event::Present(receiver(3))];
        assert_eq!(last_seen_at(queued, Vec::new()), None);
    }

    #[test]
    fn a_rescan_that_finds_no_change_reports_none() {
        let (mut tracker, udev) =
            (Tracker::default(), FakeUdev { queued: RefCell::default(), present: vec![receiver(2)] });
        tracker.rescan(&udev).unwrap();
        assert!(tracker.next_sighting().is_some());
        tracker.rescan(&udev).unwrap();
        assert_eq!(tracker.next_sighting(), None);
    }
}
