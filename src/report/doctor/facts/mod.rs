//! [`Facts`] are all that the checks are based on. Gathering them starts no service and no receiver.

mod service;
mod usb;

pub use service::{Daemon, Service, Unit};
pub use usb::Attached;

use airspyd_client::{Device, StreamInfo};
use airspyd_model::{Bus, Statistics};

pub struct Facts {
    pub bus: Bus,
    pub service: Service,
    /// What is wrong with the installed service's configuration file.
    pub config_fault: Option<String>,
    pub user: String,
    pub is_root: bool,
    /// The receivers that the kernel knows.
    pub attached: Vec<Attached>,
    /// Zero is no limit.
    pub usbfs_mib: Option<u32>,
}

impl Facts {
    pub fn gather(bus: &Bus) -> anyhow::Result<Self> {
        let uid = nix::unistd::Uid::effective();
        let user = nix::unistd::User::from_uid(uid).ok().flatten();
        let is_installed = *bus == Bus::System;
        Ok(Self {
            bus: bus.clone(),
            service: examine_service(bus)?,
            config_fault: is_installed.then(service::config_fault).flatten(),
            user: user.map_or_else(|| uid.to_string(), |user| user.name),
            is_root: uid.is_root(),
            attached: usb::attached(is_installed),
            usbfs_mib: usb::allowance_mib(),
        })
    }

    /// Asks the daemon again, which costs far less than gathering everything. The rest is gathered too if any
    /// receiver has changed its port or its state.
    pub fn refresh(&mut self) -> anyhow::Result<()> {
        let states =
            |facts: &Self| Vec::from_iter(facts.devices().map(|device| (device.port.clone(), device.state)));
        let before = states(self);
        self.service = examine_service(&self.bus)?;
        if states(self) != before {
            *self = Self::gather(&self.bus)?;
        }
        Ok(())
    }

    pub fn daemon(&self) -> Option<&Daemon> {
        if let Service::Running(daemon) = &self.service { Some(daemon) } else { None }
    }

    /// The receivers that the daemon knows, with their statistics.
    pub fn served(&self) -> &[(Device, Statistics)] {
        self.daemon().map_or(&[], |daemon| &daemon.devices)
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> {
        self.served().iter().map(|(device, _)| device)
    }

    pub fn streams(&self) -> &[StreamInfo] {
        self.daemon().map_or(&[], |daemon| &daemon.streams)
    }

    /// What the daemon says of an attached receiver.
    pub fn served_as(&self, attached: &Attached) -> Option<&Device> {
        self.devices().find(|device| device.port == attached.plug.port)
    }
}

fn examine_service(bus: &Bus) -> anyhow::Result<Service> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(service::examine(bus)))
}
