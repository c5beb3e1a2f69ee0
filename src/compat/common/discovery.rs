//! Finding the receivers that a program may open. An [`Inventory`] is the daemon's list at one moment,
//! narrowed and ordered by `AIRSPYD_DEVICES`.

use std::env;

use airspyd_client::{Device, Error, LockHolder, administration};
use airspyd_model::{ErrorKind, Family, SampleRate, Serial, State};

use crate::{Connection, ask_promptly, notice};

const DEVICES_VARIABLE: &str = "AIRSPYD_DEVICES";

/// The receivers that this program sees.
pub struct Inventory {
    /// The connection over which the daemon was asked.
    pub client: Connection,
    /// In the order of `AIRSPYD_DEVICES`, or else of their serials.
    pub devices: Vec<Device>,
    /// Whether they were chosen by `AIRSPYD_DEVICES`.
    pub is_restricted: bool,
    /// What is wrong with `AIRSPYD_DEVICES`.
    pub complaints: Vec<String>,
    being_read: Vec<Serial>,
    /// The pool's order of preference.
    ranking: Vec<Serial>,
}

impl Inventory {
    /// Asks the daemon, for less than a second. What is amiss goes to standard error, once.
    pub fn ask() -> Option<Self> {
        let inventory = ask_promptly(Self::read).map_err(notice::say_once).ok()?;
        match &inventory.complaints[..] {
            [] => notice::forget(),
            complaints => notice::say_once(complaints.join("; ")),
        }
        Some(inventory)
    }

    /// Asks the daemon.
    pub fn read(client: Connection) -> Result<Self, Error> {
        let names = env::var_os(DEVICES_VARIABLE).unwrap_or_default().to_string_lossy().into_owned();
        let names = Vec::from_iter(names.split(',').map(str::trim).filter(|name| !name.is_empty()));
        let (mut devices, mut complaints) = (Vec::<Device>::new(), Vec::new());
        for name in &names {
            match client.device(name) {
                Ok(device) if devices.iter().any(|known| known.serial == device.serial) => {}
                Ok(device) => devices.push(device),
                Err(error) if error.kind() == ErrorKind::NoSuchDevice => {
                    complaints.push(format!("{DEVICES_VARIABLE}: {error}"));
                }
                Err(error) => return Err(error),
            }
        }
        let is_restricted = !names.is_empty();
        if !is_restricted {
            devices = client.devices()?;
        }
        let streams = client.streams()?.into_iter().filter(|stream| !stream.passive);
        let being_read = streams.map(|stream| stream.device).collect();
        let ranking = administration::rank_devices(&client, false)?;
        Ok(Self { client, devices, is_restricted, complaints, being_read, ranking })
    }

    /// Whether a program is shown this receiver. One that is expected is, even while it is unplugged,
    /// so that a program can start at boot and wait for it.
    pub fn is_listed(&self, device: &Device) -> bool {
        match device.state {
            State::Released => false,
            State::Absent => self.is_restricted || device.configured || self.is_in_use(device),
            _ => true,
        }
    }

    /// The receivers that the library of this family lists.
    pub fn listed(&self, family: Family) -> impl Iterator<Item = &Device> {
        // A receiver that was named and has never been seen may be of either family.
        let is_ours = move |device: &Device| {
            device.expected_family == family || (self.is_restricted && is_unseen(device))
        };
        self.devices.iter().filter(move |device| is_ours(device) && self.is_listed(device))
    }

    /// The pool's choice among the receivers that are not `taken`. Programs count receivers by opening
    /// them until none is left.
    pub fn any(&self, family: Family, taken: &[Serial]) -> Option<&Device> {
        let candidates = self.listed(family).filter(|device| !taken.contains(&device.serial));
        candidates.min_by_key(|device| self.rank(device))
    }

    /// The lower, the sooner a program that takes any receiver should have this one.
    pub fn rank(&self, device: &Device) -> usize {
        let place = match self.is_restricted {
            true => self.devices.iter().position(|other| other.serial == device.serial),
            false => self.ranking.iter().position(|&serial| serial == device.serial),
        };
        place.unwrap_or(usize::MAX)
    }

    /// The receiver with this serial, or a line that says why it cannot be had.
    pub fn named(&self, family: Family, serial: Serial) -> Result<&Device, String> {
        let is_ours = |device: &&Device| device.expected_family == family || is_unseen(device);
        match self.devices.iter().filter(is_ours).find(|device| device.serial == serial) {
            Some(device) if self.is_listed(device) => Ok(device),
            Some(Device { state, state_reason, .. }) => {
                let remedy = if state_reason.is_empty() { "plug it in" } else { state_reason };
                Err(format!("{serial} is {state}; {remedy}"))
            }
            None => {
                let serials = Vec::from_iter(self.listed(family).map(|device| device.serial.to_string()));
                let among =
                    if self.is_restricted { format!(" in {DEVICES_VARIABLE}") } else { String::new() };
                let remedy = match &serials[..] {
                    [] => "there is none at all".to_owned(),
                    _ => format!("use {}", serials.join(" or ")),
                };
                Err(format!("there is no {family} with the serial {serial}{among}; {remedy}"))
            }
        }
    }

    fn is_in_use(&self, device: &Device) -> bool {
        self.being_read.contains(&device.serial) || device.lock_holder() == Some(LockHolder::Program)
    }
}

/// Whether the daemon knows it from the configuration file only.
pub fn is_unseen(device: &Device) -> bool {
    device.sample_rates.is_empty()
}

/// The rate that a program gets until it sets one.
pub fn first_rate(device: &Device) -> Option<SampleRate> {
    device.sample_rate.or(device.sample_rates.first().copied())
}

/// Fills in what the usual model of the family has, for a receiver that has never been seen.
pub fn with_usual_capabilities(device: &Device, family: Family) -> Device {
    let mut device = device.clone();
    if is_unseen(&device) {
        let board = family.facts().likely_board(device.sample_rate);
        let rates = |rates: &[u32]| rates.iter().copied().filter_map(SampleRate::new).collect();
        (device.sample_rates, device.unlisted_sample_rates) =
            (rates(board.listed_rates), rates(board.unlisted_rates));
        device.attenuation_steps = family.facts().attenuations.to_vec();
    }
    device
}
