//! What the kernel does behind `/dev/bus/usb/BBB/DDD`, as far as libusb asks for it.
//!
//! Each open descriptor has a thread, and the device's clock has one. None holds the lock while it
//! talks to a program, so a stopped program holds up nobody else.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, Read, Write},
    os::fd::{AsRawFd, RawFd},
    sync::Arc,
    thread,
};

use airspyd_daemon::sim::Setup;
use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::io::Errno;

use crate::{
    gadget::{Gadget, Stall},
    preload::Caller,
};

// The low bytes of the request numbers in <linux/usbdevice_fs.h>.
const SET_INTERFACE: u8 = 4;
const SET_CONFIGURATION: u8 = 5;
const GET_DRIVER: u8 = 8;
const SUBMIT_URB: u8 = 10;
const DISCARD_URB: u8 = 11;
const REAP_URB_NOW: u8 = 13;
const CLAIM_INTERFACE: u8 = 15;
const RELEASE_INTERFACE: u8 = 16;
const DRIVER_IOCTL: u8 = 18;
const RESET: u8 = 20;
const CLEAR_HALT: u8 = 21;
const GET_CAPABILITIES: u8 = 26;
const DISCONNECT_AND_CLAIM: u8 = 27;

/// With scatter-gather among them, libusb sends one URB for each transfer.
const CAPABILITIES: u32 = 0x1F;

// Offsets in `struct usbdevfs_urb`.
const URB_ENDPOINT: usize = 1;
const URB_STATUS: usize = 4;
const URB_BUFFER: usize = 12usize.next_multiple_of(size_of::<usize>());
const URB_LENGTH: usize = URB_BUFFER + size_of::<usize>();
const URB_ACTUAL_LENGTH: usize = URB_LENGTH + 4;

const SETUP_BYTES: usize = 8;
const USBFS_MEMORY: usize = 16 << 20;

/// An open descriptor, known by our end of its socket.
type Client = RawFd;

/// A transfer, by its addresses in the client's memory.
pub struct Urb {
    client: Client,
    address: usize,
    data_address: usize,
}

type Outcome = Result<Vec<u8>, Errno>;

/// libusb polls the node until it is writable. Ours is a FIFO, kept full while there is nothing to reap.
struct PollState {
    fifo: File,
    open: bool,
}

impl PollState {
    fn set(&mut self, open: bool) {
        let mut page = [0; 4096];
        if open != self.open {
            while if open { self.fifo.read(&mut page) } else { self.fifo.write(&page) }.is_ok() {}
        }
        self.open = open;
    }
}

pub struct Kernel {
    pub gadget: Gadget<Urb>,
    pub owner: Option<Client>,
    present: bool,
    finished: VecDeque<(Urb, Outcome)>,
    poll_state: PollState,
}

impl Kernel {
    fn abort_all(&mut self, errno: Errno) {
        self.gadget.device.transfers_cancelled();
        self.finished.extend(self.gadget.queue.drain(..).map(|(urb, _)| (urb, Err(errno))));
    }

    fn claim(&mut self, client: Client) -> Result<(), Errno> {
        if self.owner.is_none() {
            self.gadget.device.claimed();
        }
        if *self.owner.get_or_insert(client) == client { Ok(()) } else { Err(Errno::BUSY) }
    }

    fn release(&mut self, client: Client) -> Result<(), Errno> {
        self.owner.take_if(|owner| *owner == client).ok_or(Errno::INVAL)?;
        self.abort_all(Errno::NOENT);
        self.gadget.alternate = 0;
        Ok(())
    }

    /// The requests whose arguments are at most two numbers.
    fn manage(&mut self, client: Client, request: u8, [first, second]: [u8; 2]) -> Result<(), Errno> {
        match request {
            CLAIM_INTERFACE | DISCONNECT_AND_CLAIM if first != 0 => return Err(Errno::NOENT),
            CLAIM_INTERFACE | DISCONNECT_AND_CLAIM => self.claim(client)?,
            RELEASE_INTERFACE => self.release(client)?,
            SET_CONFIGURATION if self.owner.is_some() => return Err(Errno::BUSY),
            SET_CONFIGURATION => self.gadget.configure(first).map_err(|Stall| Errno::INVAL)?,
            SET_INTERFACE => {
                self.claim(client)?;
                self.abort_all(Errno::NOENT);
                self.gadget.select(first, second).map_err(|Stall| Errno::INVAL)?;
            }
            CLEAR_HALT if !self.gadget.endpoints().contains(&first) => return Err(Errno::NOENT),
            CLEAR_HALT => {
                self.claim(client)?;
                self.gadget.device.clear_halt().map_err(|_| Errno::PIPE)?;
            }
            RESET => {
                self.abort_all(Errno::NOENT);
                self.gadget.reset();
            }
            // No kernel driver is ever bound.
            GET_DRIVER | DRIVER_IOCTL => return Err(Errno::NODATA),
            _ => return Err(Errno::NOTTY),
        }
        Ok(())
    }

    fn control(&mut self, urb: Urb, mut packet: Vec<u8>) -> Result<(), Errno> {
        let (head, data) = packet.split_first_chunk_mut::<SETUP_BYTES>().ok_or(Errno::INVAL)?;
        let word = |at: usize| u16::from_le_bytes([head[at], head[at + 1]]);
        let data = data.get_mut(..word(6).into()).ok_or(Errno::INVAL)?;
        let used =
            self.gadget.control(head[0], Setup { request: head[1], value: word(2), index: word(4) }, data);
        let urb = Urb { data_address: urb.data_address + SETUP_BYTES, ..urb };
        self.finished.push_back((urb, used.map(|used| data[..used].to_vec()).map_err(|Stall| Errno::PIPE)));
        Ok(())
    }

    fn bulk(&mut self, urb: Urb, endpoint: u8, length: usize) -> Result<(), Errno> {
        if !self.gadget.sends_samples_on(endpoint) {
            return Err(Errno::NOENT);
        }
        self.claim(urb.client)?;
        self.gadget.submit(urb, length);
        Ok(())
    }
}

/// The device node of one receiver, from its arrival until the last descriptor is closed.
pub struct Node {
    kernel: Mutex<Kernel>,
    changed: Condvar,
}

impl Node {
    /// `fifo` is the node itself, open for reading and writing without blocking.
    pub fn start(gadget: Gadget<Urb>, fifo: File) -> Arc<Self> {
        let mut poll_state = PollState { fifo, open: true };
        poll_state.set(false);
        let kernel = Kernel { gadget, owner: None, present: true, finished: VecDeque::new(), poll_state };
        let node = Arc::new(Self { kernel: Mutex::new(kernel), changed: Condvar::new() });
        let clock = node.clone();
        thread::spawn(move || clock.keep_time());
        node
    }

    pub fn with<T>(&self, change: impl FnOnce(&mut Kernel) -> T) -> T {
        let kernel = &mut *self.kernel.lock();
        let outcome = change(kernel);
        kernel.poll_state.set(!kernel.finished.is_empty());
        self.changed.notify_one();
        outcome
    }

    fn if_present(&self, change: impl FnOnce(&mut Kernel) -> Result<(), Errno>) -> Result<(), Errno> {
        self.with(|kernel| if kernel.present { change(kernel) } else { Err(Errno::NODEV) })
    }

    pub fn disconnect(&self) {
        self.with(|kernel| {
            kernel.present = false;
            kernel.abort_all(Errno::SHUTDOWN);
        });
    }

    fn keep_time(&self) {
        let mut kernel = self.kernel.lock();
        while kernel.present {
            if let Some((urb, data)) = kernel.gadget.complete() {
                kernel.finished.push_back((urb, data.map_err(|Stall| Errno::PIPE)));
                kernel.poll_state.set(true);
                MutexGuard::bump(&mut kernel);
            } else if let Some(wait) = kernel.gadget.due_in() {
                self.changed.wait_for(&mut kernel, wait);
            } else {
                self.changed.wait(&mut kernel);
            }
        }
    }

    /// Serves one descriptor until it is closed or its program dies.
    pub fn serve(&self, mut caller: Caller) {
        while self.serve_ioctl(&mut caller).is_ok() {}
        let client = caller.0.as_raw_fd();
        self.with(|kernel| {
            kernel.release(client).ok();
            kernel.finished.retain(|(urb, _)| urb.client != client);
        });
    }

    fn serve_ioctl(&self, caller: &mut Caller) -> io::Result<()> {
        let client = caller.0.as_raw_fd();
        let (request, argument) = caller.next_ioctl()?;
        let result = match request as u8 {
            SUBMIT_URB => self.submit(caller, argument)?,
            REAP_URB_NOW => self.reap(caller, argument)?,
            DISCARD_URB => self.if_present(|kernel| {
                let urb = kernel.gadget.cancel(|urb| (urb.client, urb.address) == (client, argument));
                kernel.finished.push_back((urb.ok_or(Errno::INVAL)?, Err(Errno::NOENT)));
                Ok(())
            }),
            GET_CAPABILITIES => Ok(caller.write(argument, &CAPABILITIES.to_ne_bytes())?),
            request => {
                let numbers: [u32; 2] = match request {
                    SET_INTERFACE => caller.read_value(argument)?,
                    SET_CONFIGURATION | CLAIM_INTERFACE | DISCONNECT_AND_CLAIM | CLEAR_HALT => {
                        [caller.read_value(argument)?, 0]
                    }
                    _ => [0, 0],
                };
                self.if_present(|kernel| kernel.manage(client, request, numbers.map(|number| number as u8)))
            }
        };
        caller.finish(result)
    }

    fn submit(&self, caller: &mut Caller, address: usize) -> io::Result<Result<(), Errno>> {
        let fields = caller.read(address, URB_ACTUAL_LENGTH)?;
        let data_address = bytemuck::pod_read_unaligned(&fields[URB_BUFFER..URB_LENGTH]);
        let length = bytemuck::pod_read_unaligned::<u32>(&fields[URB_LENGTH..]) as usize;
        let urb = Urb { client: caller.0.as_raw_fd(), address, data_address };
        Ok(match fields[URB_ENDPOINT] {
            _ if length > USBFS_MEMORY => Err(Errno::NOMEM),
            0x00 | 0x80 => {
                let packet = caller.read(data_address, length)?;
                self.if_present(|kernel| kernel.control(urb, packet))
            }
            endpoint => self.if_present(|kernel| kernel.bulk(urb, endpoint, length)),
        })
    }

    fn reap(&self, caller: &mut Caller, result_address: usize) -> io::Result<Result<(), Errno>> {
        let client = caller.0.as_raw_fd();
        let oldest = self.with(|kernel| {
            let place = kernel.finished.iter().position(|(urb, _)| urb.client == client);
            let nothing = if kernel.present { Errno::AGAIN } else { Errno::NODEV };
            place.and_then(|place| kernel.finished.remove(place)).ok_or(nothing)
        });
        let (urb, status, data) = match oldest {
            Ok((urb, Ok(data))) => (urb, 0, data),
            Ok((urb, Err(errno))) => (urb, -errno.raw_os_error(), Vec::new()),
            Err(errno) => return Ok(Err(errno)),
        };
        caller.write(urb.data_address, &data)?;
        caller.write(urb.address + URB_STATUS, &status.to_ne_bytes())?;
        caller.write(urb.address + URB_ACTUAL_LENGTH, &(data.len() as u32).to_ne_bytes())?;
        caller.write(result_address, &urb.address.to_ne_bytes()).map(Ok)
    }
}
