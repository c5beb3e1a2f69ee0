//! Finding the receivers that a program may open.

use std::{
    sync::{Mutex, mpsc},
    thread,
    time::Duration,
};

use airspyd::{
    Bus, Family, Serial, State,
    client::{Device, Error, LockHolder, Options, blocking::Client},
};

use crate::{Failure, desk::lock, notice::Notices};

/// For the whole of listing or opening, which must fail within a second.
const DEADLINE: Duration = Duration::from_millis(800);
/// For each answer after that. The daemon takes up to 2 s over a slow receiver.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

static NOTICES: Mutex<Notices> = Mutex::new(Notices::new());

/// The receivers of one family at one moment.
pub struct Survey {
    pub client: Client,
    devices: Vec<Device>,
    being_read: Vec<Serial>,
}

impl Survey {
    /// Says why on standard error, if it fails.
    pub fn take(family: Family) -> Result<Self, Failure> {
        let (sender, answer) = mpsc::channel();
        let asker = thread::Builder::new().name("airspyd-survey".to_owned());
        asker.spawn(move || drop(sender.send(Self::ask(family)))).map_err(|_| Failure::Thread)?;
        let complaint = match answer.recv_timeout(DEADLINE) {
            Ok(Ok(survey)) => {
                lock(&NOTICES).forget();
                return Ok(survey);
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!(
                "airspyd on {} did not answer within {DEADLINE:?}; see `systemctl status airspyd`",
                Bus::from_env()
            ),
        };
        lock(&NOTICES).say(complaint);
        Err(Failure::NotFound)
    }

    fn ask(family: Family) -> Result<Self, Error> {
        // Many programs look for every kind of radio as they start, which must not undo a `systemctl stop`.
        let options = Options::new(Bus::from_env()).start_service(false).timeout(ANSWER_TIMEOUT);
        let client = Client::connect_with(options)?;
        let mut devices = client.devices()?;
        devices.retain(|device| device.family == Some(family));
        let being_read = client.streams()?.iter().map(|stream| stream.device).collect();
        Ok(Self { client, devices, being_read })
    }

    pub fn listed(&self) -> impl Iterator<Item = &Device> {
        self.devices.iter().filter(|device| match device.state {
            State::Released => false,
            State::Absent => self.is_in_use(device),
            _ => true,
        })
    }

    /// The best receiver that is not among `taken`. Programs count receivers by opening them until
    /// none is left, and expect a free one before one that is in use.
    pub fn any(&self, taken: &[Serial]) -> Option<&Device> {
        let is_working = |device: &Device| matches!(device.state, State::Idle | State::Streaming);
        let candidates = self.listed().filter(|device| !taken.contains(&device.serial));
        candidates.min_by_key(|device| (!is_working(device), self.is_in_use(device)))
    }

    /// Says why on standard error, if the daemon knows the receiver and it cannot be had.
    pub fn named(&self, serial: Serial) -> Option<&Device> {
        let found = self.listed().find(|device| device.serial == serial);
        if found.is_none()
            && let Some(Device { state, state_reason, .. }) =
                self.devices.iter().find(|device| device.serial == serial)
        {
            let remedy = if state_reason.is_empty() { "plug it in" } else { state_reason };
            lock(&NOTICES).say(format_args!("{serial} is {state}; {remedy}"));
        }
        found
    }

    fn is_in_use(&self, device: &Device) -> bool {
        self.being_read.contains(&device.serial) || device.lock_holder() == Some(LockHolder::Program)
    }
}
