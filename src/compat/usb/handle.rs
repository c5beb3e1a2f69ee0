//! A [`Handle`] is a receiver that a program has opened: its [`Firmware`] and its [`Endpoint`], over one virtual
//! tuner. Opening one changes nothing in the daemon.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, AtomicUsize, Ordering},
};

use airspyd_client::virtual_tuner::{Options, Placement};
use airspyd_compat::{ForkSafeTuner, ask_promptly, lock, say, say_once};
use airspyd_model::{Failover, protocol::SAMPLE_ENDPOINT};
use libusb1_sys::constants::*;

use crate::{
    Result,
    context::{Context, Event},
    endpoint::Endpoint,
    firmware::{Effect, Firmware, Setup, Stall},
    listing::{Device, Listed},
    pointer::Pointer,
    transfer::Transfer,
    wire::Encoding,
};

static OPEN: Mutex<Vec<Arc<Handle>>> = Mutex::new(Vec::new());

pub struct Handle {
    pub pointer: Pointer,
    pub device: Device,
    pub endpoint: Arc<Endpoint>,
    firmware: Mutex<Firmware>,
    /// Changed only under the lock of [`OPEN`].
    has_claimed: AtomicBool,
    has_explained_registers: AtomicBool,
}

impl Handle {
    pub fn open(device: Device) -> Result<Pointer> {
        static OPENED: AtomicUsize = AtomicUsize::new(0);
        let Listed { ref receiver, family, is_unseen, is_tied, .. } = *device.listed;
        let failover = if is_tied { Failover::Tied } else { Failover::Family(family) };
        let options =
            Options { placement: Placement::Receiver(receiver.serial, failover), ..Options::default() };
        // Programs assume the rate that a receiver has when it is plugged in.
        let rate = *receiver.sample_rates.first().ok_or(LIBUSB_ERROR_NO_DEVICE)?;
        let encoding = Encoding::of(family);
        let tuner = ask_promptly(Ok).and_then(|connection| {
            let tuner = ForkSafeTuner::new(connection, options, rate, |line| say(line))?;
            tuner.get()?.set_format(encoding.format()).map_err(|error| error.to_string())?;
            Ok(tuner)
        });
        let tuner = tuner.map_err(say_once).or(Err(LIBUSB_ERROR_NO_DEVICE))?;
        let pointer = Pointer::ours(OPENED.fetch_add(1, Ordering::Relaxed));
        lock(&OPEN).push(Arc::new(Self {
            pointer,
            endpoint: Endpoint::new(tuner, device.context.clone(), pointer, encoding),
            firmware: Mutex::new(Firmware::new(receiver.clone(), family, is_unseen)),
            has_claimed: AtomicBool::new(false),
            has_explained_registers: AtomicBool::new(false),
            device,
        }));
        Ok(pointer)
    }

    pub fn find(pointer: Pointer) -> Result<Arc<Self>> {
        lock(&OPEN).iter().find(|handle| handle.pointer == pointer).cloned().ok_or(LIBUSB_ERROR_NO_DEVICE)
    }

    pub fn all() -> Vec<Arc<Self>> {
        lock(&OPEN).clone()
    }

    pub fn close(&self) {
        lock(&OPEN).retain(|other| other.pointer != self.pointer);
        self.endpoint.close();
        // Another thread may be in a synchronous transfer.
        self.context().wake();
    }

    pub fn context(&self) -> &Context {
        &self.device.context
    }

    /// Other programs do not count, but this one does: programs count receivers by claiming them until none is left.
    pub fn claim(&self) -> Result<()> {
        let open = lock(&OPEN);
        let is_rival = |other: &&Arc<Self>| {
            other.pointer != self.pointer && other.device.listed.address == self.device.listed.address
        };
        if open.iter().filter(is_rival).any(|other| other.has_claimed()) {
            return Err(LIBUSB_ERROR_BUSY);
        }
        self.has_claimed.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn has_claimed(&self) -> bool {
        self.has_claimed.load(Ordering::Relaxed)
    }

    pub fn release(&self) -> Result<()> {
        if !self.has_claimed.swap(false, Ordering::Relaxed) {
            return Err(LIBUSB_ERROR_NOT_FOUND);
        }
        self.endpoint.cancel_all();
        Ok(())
    }

    /// Carries out a control request, and returns its reply. `data` is what a write sends.
    pub fn control(&self, setup: Setup, data: &[u8]) -> Result<Vec<u8>> {
        let outcome = lock(&self.firmware).answer(setup, data);
        if let Err(Stall::Refused(what)) = outcome {
            let serial = self.device.listed.receiver.serial;
            say_once(format_args!(
                "{what} is refused; use `airspyctl release {serial}`, and run the program without `--usb`"
            ));
        }
        let mut answer = outcome.or(Err(LIBUSB_ERROR_PIPE))?;
        if let Some(effect) = answer.effect {
            self.carry_out(effect)?;
        }
        answer.reply.truncate(setup.length.into());
        Ok(answer.reply)
    }

    fn carry_out(&self, effect: Effect) -> Result<()> {
        let tuner = self.endpoint.tuner.get().map_err(say_once).or(Err(LIBUSB_ERROR_IO))?;
        // The tuner tells the user why it has failed.
        let stall = |_| LIBUSB_ERROR_PIPE;
        match effect {
            Effect::Stream(is_on) => self.endpoint.switch(is_on),
            Effect::Pack(true) => self.endpoint.set_encoding(Encoding::Packed),
            Effect::Pack(false) => self.endpoint.set_encoding(Encoding::Unpacked),
            Effect::SetRate(rate) => tuner.set_rate(rate).map_err(stall)?,
            Effect::Tune(centre) => tuner.tune(centre).map_err(stall)?,
            Effect::Set(key, value) => tuner.set(key, value).map_err(stall)?,
            Effect::IgnoreRegister(register) => {
                if !self.has_explained_registers.swap(true, Ordering::Relaxed) {
                    say(format_args!(
                        "this program writes the tuner's register {register}, which never reaches {}: its IF filter \
                         stays wide, and its gains follow only the usual requests",
                        self.device.listed.receiver.serial
                    ));
                }
            }
        }
        Ok(())
    }

    pub fn submit(&self, transfer: Transfer) -> Result<()> {
        match (transfer.kind, transfer.endpoint) {
            (LIBUSB_TRANSFER_TYPE_CONTROL, _) => self.submit_control(transfer),
            (LIBUSB_TRANSFER_TYPE_BULK, SAMPLE_ENDPOINT) => self.endpoint.submit(transfer),
            _ => Err(LIBUSB_ERROR_IO),
        }
    }

    /// The request is carried out at once, and its callback is made with the next events.
    fn submit_control(&self, mut transfer: Transfer) -> Result<()> {
        const HEAD: usize = LIBUSB_CONTROL_SETUP_SIZE;
        if self.context().has_due(|other| other.address() == transfer.address()) {
            return Err(LIBUSB_ERROR_BUSY);
        }
        let setup = transfer.read(0, HEAD).and_then(|head| head.try_into().ok()).map(Setup::parse);
        let setup = setup.filter(|setup| HEAD + usize::from(setup.length) <= transfer.length);
        let setup = setup.ok_or(LIBUSB_ERROR_INVALID_PARAM)?;
        let (wanted, sent) =
            (usize::from(setup.length), if setup.is_read() { 0 } else { setup.length.into() });
        let (status, length) = match self.control(setup, transfer.read(HEAD, sent).unwrap_or_default()) {
            Ok(reply) => {
                transfer.write(HEAD, &reply);
                let length = sent + reply.len();
                let is_too_short = length < wanted && transfer.flags & LIBUSB_TRANSFER_SHORT_NOT_OK != 0;
                (if is_too_short { LIBUSB_TRANSFER_ERROR } else { LIBUSB_TRANSFER_COMPLETED }, length)
            }
            Err(LIBUSB_ERROR_PIPE) => (LIBUSB_TRANSFER_STALL, 0),
            Err(_) => (LIBUSB_TRANSFER_ERROR, 0),
        };
        self.context().post(Event::Completion { transfer, status, length });
        Ok(())
    }
}
