//! The daemon's D-Bus methods, as typed zbus proxies.
//!
//! Properties are not declared here: they are always read all at once, in `objects`.

use std::collections::HashMap;

use airspyd_model::dbus::{Dictionary, Received};
use zbus::{OwnedFd, OwnedObjectPath, proxy};

use super::objects::Interfaces;

#[proxy(interface = "org.airspyd.Manager1", assume_defaults = false)]
pub trait Manager {
    fn find_device(&self, name: &str) -> zbus::Result<OwnedObjectPath>;

    /// Returns the stream's object, its ring and its wake socket.
    fn open_stream(&self, options: &Dictionary) -> zbus::Result<(OwnedObjectPath, OwnedFd, OwnedFd)>;

    /// Returns the tuner's object, its first ring and its wake socket.
    fn open_tuner(&self, options: &Dictionary) -> zbus::Result<(OwnedObjectPath, OwnedFd, OwnedFd)>;

    fn rank_devices(&self, options: &Dictionary) -> zbus::Result<Vec<OwnedObjectPath>>;

    fn preview_channels(
        &self,
        centres: &[u64],
        rates: &[u32],
        bandwidths: &[u32],
    ) -> zbus::Result<Vec<OwnedObjectPath>>;

    fn get_beacons(&self) -> zbus::Result<HashMap<String, Received>>;

    fn reload(&self) -> zbus::Result<()>;

    fn forget_device(&self, name: &str) -> zbus::Result<()>;
}

#[proxy(interface = "org.airspyd.Device1", assume_defaults = false)]
pub trait Device {
    fn configure(&self, settings: &Dictionary) -> zbus::Result<()>;

    fn lock(&self) -> zbus::Result<()>;

    fn unlock(&self) -> zbus::Result<()>;

    fn release(&self, released: bool) -> zbus::Result<()>;

    fn restart(&self) -> zbus::Result<()>;

    fn get_statistics(&self) -> zbus::Result<Received>;

    fn get_channel_statistics(&self) -> zbus::Result<HashMap<OwnedObjectPath, Received>>;

    fn get_cover(&self) -> zbus::Result<Vec<OwnedObjectPath>>;

    /// Returns the centre, the rate and the levels.
    fn get_spectrum(&self, options: &Dictionary) -> zbus::Result<(u64, u32, Vec<f64>)>;

    fn describe_settings(&self) -> zbus::Result<HashMap<String, Received>>;

    /// Returns its section of the file, and all its settings as its owner chose them.
    fn get_configuration(&self) -> zbus::Result<(Received, Received)>;
}

#[proxy(interface = "org.airspyd.Stream1", assume_defaults = false)]
pub trait Stream {
    fn tune(&self, frequency: u64) -> zbus::Result<()>;

    fn set_bandwidth(&self, bandwidth: u32) -> zbus::Result<()>;

    fn adjust(&self, options: &Dictionary) -> zbus::Result<()>;

    /// Returns the ring, its number, the reader's first block, and the index before that.
    fn get_ring(&self) -> zbus::Result<(OwnedFd, u32, u64, u64)>;

    fn close(&self) -> zbus::Result<()>;
}

#[proxy(interface = "org.airspyd.Simulator1", assume_defaults = false)]
pub trait Simulator {
    fn plug(&self, name: &str) -> zbus::Result<()>;

    fn unplug(&self, name: &str) -> zbus::Result<()>;

    fn stall(&self, name: &str) -> zbus::Result<()>;

    fn inject_fault(&self, name: &str, fault: &str) -> zbus::Result<()>;

    fn set_antenna(&self, name: &str, decibels: f64) -> zbus::Result<()>;

    fn set_tuning_error(&self, name: &str, ppm: f64) -> zbus::Result<()>;

    fn set_clock_error(&self, name: &str, ppm: f64) -> zbus::Result<()>;

    fn set_transmitter(&self, frequency: u64, decibels: f64) -> zbus::Result<()>;
}

#[proxy(interface = "org.freedesktop.DBus.ObjectManager", assume_defaults = false)]
pub trait ObjectManager {
    fn get_managed_objects(&self) -> zbus::Result<HashMap<OwnedObjectPath, Interfaces>>;
}

#[proxy(interface = "org.freedesktop.DBus.Properties", assume_defaults = false)]
pub trait Properties {
    fn get_all(&self, interface: &str) -> zbus::Result<Received>;
}
