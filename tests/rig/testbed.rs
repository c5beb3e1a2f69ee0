//! The directory that umockdev's preload library shows to programs as `/sys`, `/dev` and udev.

use std::{
    fs::{self, File},
    io,
    mem::MaybeUninit,
    os::unix::{
        fs::symlink,
        net::{UnixDatagram, UnixListener},
    },
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use rustix::fs::{CWD, Mode, OFlags, inotify};

use crate::gadget::Gadget;

/// No real machine has this bus. The library falls back on the real `/dev` for a node that we lack.
const BUS: usize = 99;
const USB_MAJOR: usize = 189;
pub const PORTS: usize = 16;
/// Like the kernel, we give a device a new address each time. Each port has its own in turn.
const ADDRESSES_PER_PORT: usize = 7;
/// Opening this to write fails with `EACCES` even for root, whom no file mode would stop.
const UNWRITABLE: &str = "/proc/sys/kernel/ostype";

/// Where a device is on the bus.
#[derive(Clone, Copy)]
pub struct Place {
    port: usize,
    address: usize,
}

impl Place {
    pub fn new(port: usize, arrivals: usize) -> Self {
        Self { port, address: 2 + port * ADDRESSES_PER_PORT + arrivals % ADDRESSES_PER_PORT }
    }

    /// The kernel's name for it.
    pub fn name(self) -> String {
        format!("{BUS}-{}", self.port + 1)
    }

    fn node(self) -> String {
        format!("dev/bus/usb/{BUS:03}/{:03}", self.address)
    }

    fn minor(self) -> usize {
        (BUS - 1) * 128 + self.address - 1
    }

    /// The links to its directory, and its entry in udev's database.
    fn references(self) -> [String; 3] {
        let number = format!("{USB_MAJOR}:{}", self.minor());
        [
            format!("sys/bus/usb/devices/{}", self.name()),
            format!("sys/dev/char/{number}"),
            format!("run/udev/data/c{number}"),
        ]
    }
}

pub struct Testbed {
    root: PathBuf,
    /// Numbers events and listeners.
    counter: AtomicU64,
}

impl Testbed {
    pub fn new(root: &Path) -> io::Result<Self> {
        let nodes = format!("dev/bus/usb/{BUS:03}");
        let sockets = format!("ioctl/{nodes}");
        let sysfs = ["sys/bus/usb/devices", "sys/class", "sys/dev/char", "sys/devices"];
        for directory in sysfs.into_iter().chain(["run/udev/data", "listeners", &nodes, &sockets]) {
            fs::create_dir_all(root.join(directory))?;
        }
        Ok(Self { root: root.to_owned(), counter: AtomicU64::new(1) })
    }

    /// The socket that takes the `ioctl`s of whatever is in a port. It outlives the devices,
    /// because the library ends a program that finds a socket and then cannot connect to it.
    pub fn listen(&self, port: usize) -> io::Result<UnixListener> {
        let socket = self.root.join(format!("port{port}"));
        for turn in 0..ADDRESSES_PER_PORT {
            symlink(&socket, self.root.join("ioctl").join(Place::new(port, turn).node()))?;
        }
        UnixListener::bind(socket)
    }

    fn fifo(&self, place: Place) -> PathBuf {
        self.root.join(format!("fifo{}", place.port))
    }

    /// A new FIFO to stand for the device node.
    pub fn make_fifo(&self, place: Place) -> io::Result<File> {
        let path = self.fifo(place);
        fs::remove_file(&path).ok();
        rustix::fs::mkfifoat(CWD, &path, Mode::RUSR | Mode::WUSR)?;
        Ok(rustix::fs::open(&path, OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?.into())
    }

    /// Decides whether the device node can be opened.
    pub fn set_access(&self, place: Place, allowed: bool) -> io::Result<()> {
        let draft = self.root.join("node");
        symlink(if allowed { self.fifo(place) } else { UNWRITABLE.into() }, &draft)?;
        fs::rename(draft, self.root.join(place.node()))
    }

    fn directory(&self, place: Place) -> PathBuf {
        self.root.join("sys/devices").join(place.name())
    }

    /// Puts a device into sysfs, all at once.
    pub fn add<Tag>(&self, place: Place, gadget: &Gadget<Tag>) -> io::Result<()> {
        let (vendor, product) = gadget.identity.usb_id;
        let [manufacturer, model, serial] = gadget.identity.strings.clone();
        let (address, minor) = (place.address, place.minor());
        let properties = [
            format!("MAJOR={USB_MAJOR}\nMINOR={minor}\nDEVNAME=/{}\nDEVTYPE=usb_device", place.node()),
            format!("PRODUCT={vendor:x}/{product:x}/100\nBUSNUM={BUS:03}\nDEVNUM={address:03}"),
            format!("ID_VENDOR_ID={vendor:04x}\nID_MODEL_ID={product:04x}"),
            format!("ID_SERIAL_SHORT={}", serial.replace(' ', "_")),
        ];
        let draft = self.root.join("device");
        fs::create_dir(&draft)?;
        for (attribute, value) in [
            ("uevent", properties.join("\n")),
            ("idVendor", format!("{vendor:04x}")),
            ("idProduct", format!("{product:04x}")),
            ("manufacturer", manufacturer),
            ("product", model),
            ("serial", serial),
            ("busnum", BUS.to_string()),
            ("devnum", address.to_string()),
            ("devpath", (place.port + 1).to_string()),
            ("dev", format!("{USB_MAJOR}:{minor}")),
            ("speed", "480".to_owned()),
            ("bConfigurationValue", "1".to_owned()),
        ] {
            fs::write(draft.join(attribute), value + "\n")?;
        }
        fs::write(
            draft.join("descriptors"),
            [gadget.device_descriptor(), gadget.configuration_descriptor()].concat(),
        )?;
        symlink("../../bus/usb", draft.join("subsystem"))?;
        fs::rename(draft, self.directory(place))?;
        let [on_bus, by_number, database] = place.references().map(|path| self.root.join(path));
        fs::write(database, "I:1\n")?;
        symlink(format!("../../devices/{}", place.name()), by_number)?;
        symlink(format!("../../../devices/{}", place.name()), on_bus)
    }

    /// Takes a device away, and then says so if it is to `announce` that.
    pub fn remove(&self, place: Place, announce: bool) -> io::Result<()> {
        let event = self.event("remove", place)?;
        for path in place.references().into_iter().chain([place.node()]) {
            fs::remove_file(self.root.join(path))?;
        }
        let leftovers = self.root.join("device");
        fs::rename(self.directory(place), &leftovers)?;
        fs::remove_dir_all(leftovers)?;
        if announce { self.broadcast(&event) } else { Ok(()) }
    }

    pub fn announce(&self, action: &str, place: Place) -> io::Result<()> {
        self.broadcast(&self.event(action, place)?)
    }

    /// A message as udevd sends it to libudev.
    fn event(&self, action: &str, place: Place) -> io::Result<Vec<u8>> {
        const MAGIC: u32 = 0xFEED_CAFE;
        const HEADER_BYTES: u32 = 40;
        /// For listeners' socket filters: MurmurHash2 of "usb" and "usb_device", and every tag.
        const FILTER_KEYS: [u32; 4] = [0x0577_C5E5, 0x27F8_F50C, u32::MAX, u32::MAX];
        let properties = format!(
            "ACTION={action}\nDEVPATH=/devices/{}\nSUBSYSTEM=usb\nSEQNUM={}\n{}",
            place.name(),
            self.counter.fetch_add(1, Relaxed),
            fs::read_to_string(self.directory(place).join("uevent"))?,
        );
        let mut message = b"libudev\0".to_vec();
        message.extend(MAGIC.to_be_bytes());
        message.extend(
            [HEADER_BYTES, HEADER_BYTES, properties.len() as u32].map(u32::to_ne_bytes).as_flattened(),
        );
        message.extend(FILTER_KEYS.map(u32::to_be_bytes).as_flattened());
        message.extend(properties.replace('\n', "\0").bytes());
        Ok(message)
    }

    fn broadcast(&self, message: &[u8]) -> io::Result<()> {
        self.adopt_listeners()?;
        let socket = UnixDatagram::unbound()?;
        // As with netlink, a listener that does not read loses events.
        socket.set_write_timeout(Some(Duration::from_millis(100)))?;
        for listener in fs::read_dir(self.root.join("listeners"))? {
            let path = listener?.path();
            if socket
                .send_to(message, &path)
                .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
            {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }

    /// The library names a udev listener's socket after its descriptor, so one program would
    /// replace another's. This moves each out of the way as soon as it appears, and never returns.
    pub fn watch_listeners(&self) -> io::Result<()> {
        let watcher = inotify::init(inotify::CreateFlags::CLOEXEC)?;
        inotify::add_watch(&watcher, &self.root, inotify::WatchFlags::CREATE)?;
        let mut buffer = [MaybeUninit::uninit(); 1024];
        let mut events = inotify::Reader::new(&watcher, &mut buffer);
        loop {
            self.adopt_listeners()?;
            while !events.next()?.file_name().is_some_and(|name| name.to_bytes().starts_with(b"event")) {}
        }
    }

    fn adopt_listeners(&self) -> io::Result<()> {
        for entry in fs::read_dir(&self.root)?.flatten() {
            if entry.file_name().as_encoded_bytes().starts_with(b"event") {
                let name = format!("listeners/{}", self.counter.fetch_add(1, Relaxed));
                // The other thread may have been quicker.
                fs::rename(entry.path(), self.root.join(name)).ok();
            }
        }
        Ok(())
    }
}
