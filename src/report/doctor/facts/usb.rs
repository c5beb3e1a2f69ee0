//! The receivers that are [`Attached`] to USB. It reads `/sys` and `/proc` itself, so it works without udev too.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use airspyd_model::{Plug, Serial};
use nix::unistd::{Group, User};

use crate::terminal;

const SERVICE_ACCOUNT: &str = "airspyd";

/// A receiver on USB.
pub struct Attached {
    pub plug: Plug,
    pub serial: Option<Serial>,
    /// The speed of its link, in Mbit/s.
    pub speed: Option<f64>,
    /// Whether whoever runs the daemon may open it, as far as can be told from here.
    pub may_open: Option<bool>,
    /// Whether a program has claimed its interface. Merely having it open does not block others.
    pub is_claimed: bool,
    /// The processes that have it open, of those that this user may look into.
    pub holders: Vec<Holder>,
}

pub struct Holder {
    pub pid: u32,
    /// Its id and name.
    pub label: String,
}

/// The daemon is taken to run as the service's account if it `is_installed`, or else as this user.
pub fn attached(is_installed: bool) -> Vec<Attached> {
    let mut attached = Vec::from_iter(entries("/sys/bus/usb/devices").filter_map(|directory| {
        let text = |name: &str| attribute(&directory.join(name));
        let plug = Plug::read(directory.file_name()?.to_string_lossy().into_owned(), text)?;
        let node = PathBuf::from(plug.node());
        let driver = fs::read_link(directory.join(format!("{}:1.0/driver", plug.port)));
        Some(Attached {
            is_claimed: driver.is_ok_and(|driver| driver.ends_with("usbfs")),
            serial: plug.serial(),
            speed: text("speed").and_then(|speed| speed.parse().ok()),
            holders: holders(&node),
            may_open: if is_installed { service_may_open(&node) } else { we_may_open(&node) },
            plug,
        })
    }));
    attached.sort_by(|a, b| a.plug.port.cmp(&b.plug.port));
    attached
}

pub fn allowance_mib() -> Option<u32> {
    attribute(Path::new("/sys/module/usbcore/parameters/usbfs_memory_mb"))?.parse().ok()
}

fn attribute(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).trim().to_owned())
}

fn entries(directory: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn holders(node: &Path) -> Vec<Holder> {
    let target = fs::read_link(node).unwrap_or_else(|_| node.to_owned());
    let holder = |process: PathBuf| {
        let pid = process.file_name()?.to_str()?.parse().ok()?;
        let holds =
            entries(process.join("fd")).any(|link| fs::read_link(link).is_ok_and(|file| file == target));
        holds.then(|| Holder { pid, label: terminal::process(pid) })
    };
    entries("/proc").filter_map(holder).collect()
}

/// Opening the node claims no interface, so it does not disturb a program that uses the receiver.
fn we_may_open(node: &Path) -> Option<bool> {
    match fs::File::options().read(true).write(true).open(node) {
        Ok(_) => Some(true),
        Err(error) => (error.kind() == io::ErrorKind::PermissionDenied).then_some(false),
    }
}

/// By the node's owner, group and mode.
fn service_may_open(node: &Path) -> Option<bool> {
    let (node, account) = (fs::metadata(node).ok()?, User::from_name(SERVICE_ACCOUNT).ok()??);
    let is_member = |group: Group| group.gid == account.gid || group.mem.contains(&account.name);
    let read_and_write = if node.uid() == account.uid.as_raw() {
        0o600
    } else if Group::from_gid(node.gid().into()).ok()?.is_some_and(is_member) {
        0o060
    } else {
        0o006
    };
    Some(node.mode() & read_and_write == read_and_write)
}
