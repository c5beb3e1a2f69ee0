//! One simulated receiver as the USB bus sees it. Nothing here blocks.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::{
    BLOCK, Fault, RecordingError, Spec,
    air::Air,
    firmware::{Controls, DataStage, Firmware, Identity, RECEIVER_MODE, Refusal},
    hf_plus::HfPlus,
    noise::Noise,
    r2_mini::R2Mini,
    spec::Model,
};
use crate::{
    model::Serial,
    usb::{Setup, UsbError},
};

const FIRST_SERIAL: u64 = 0x5100_0000_0000_0001;

/// What a test can see of a simulated receiver. The counts run on across replugs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct State {
    /// How it has been set.
    #[serde(flatten)]
    pub controls: Controls,
    /// Whether the receiver mode is on.
    pub streaming: bool,
    /// How often the receiver mode was switched on.
    pub starts: u32,
    /// How often its interface was claimed.
    pub claims: u32,
    /// How often its port was reset.
    pub port_resets: u32,
    /// Optional requests that this firmware lacks. Asking is no mistake.
    pub unsupported: u32,
    /// Requests that no firmware would take.
    pub refused: u32,
    /// Requests that could harm a real receiver.
    pub forbidden: u32,
}

/// What it takes to make data flow again, weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cure {
    Restart,
    Reopen,
    Reset,
    Replug,
}

#[derive(Default)]
struct Ailments {
    wedge: Option<Cure>,
    halted: bool,
    garbage: Option<Noise>,
    short_replies: bool,
}

struct Stream {
    began: Instant,
    sent: u64,
}

/// A simulated receiver with its cable in.
pub struct Device {
    model: Model,
    serial: Serial,
    clock_speed: f64,
    firmware: Box<dyn Firmware>,
    air: Box<Air>,
    ailments: Ailments,
    stream: Option<Stream>,
    /// The latest block as wire bytes, of which `taken` have been sent.
    block: Vec<u8>,
    taken: usize,
    counts: State,
}

fn boot(model: Model, serial: Serial) -> Box<dyn Firmware> {
    match model {
        Model::R2Mini(options) => Box::new(R2Mini::new(options, serial)),
        Model::HfPlus(options) => Box::new(HfPlus::new(options, serial)),
    }
}

impl Device {
    /// Opens and checks the recordings. Without a serial in `spec`, `ordinal` picks one.
    pub fn new(spec: Spec, ordinal: usize) -> Result<Self, RecordingError> {
        let serial = spec.serial.unwrap_or(Serial::new(FIRST_SERIAL + ordinal as u64));
        Ok(Self {
            model: spec.model,
            serial,
            clock_speed: 1.0 + spec.clock_ppm / 1e6,
            firmware: boot(spec.model, serial),
            air: Box::new(Air::new(&spec, serial.get())?),
            ailments: Ailments::default(),
            stream: None,
            block: Vec::with_capacity(4 * BLOCK),
            taken: 0,
            counts: State::default(),
        })
    }

    /// Its serial.
    pub fn serial(&self) -> Serial {
        self.serial
    }

    /// What its descriptors say.
    pub fn identity(&self) -> Identity {
        self.firmware.identity()
    }

    /// Its settings, and what has been done to it.
    pub fn state(&self) -> State {
        State { controls: self.firmware.controls(), streaming: self.stream.is_some(), ..self.counts }
    }

    /// Makes it misbehave.
    pub fn inject(&mut self, fault: Fault) {
        let ailments = &mut self.ailments;
        match fault {
            Fault::Stall => ailments.wedge = ailments.wedge.max(Some(Cure::Restart)),
            Fault::WedgeUntilReopen => ailments.wedge = ailments.wedge.max(Some(Cure::Reopen)),
            Fault::WedgeUntilReset => ailments.wedge = ailments.wedge.max(Some(Cure::Reset)),
            Fault::WedgeUntilReplug => ailments.wedge = Some(Cure::Replug),
            Fault::Halt => ailments.halted = true,
            Fault::GarbageReplies => ailments.garbage = Some(Noise::new(self.serial.get())),
            Fault::ShortReplies => ailments.short_replies = true,
        }
    }

    /// A wedge that is cured still leaves the stream to be started again.
    fn apply(&mut self, cure: Cure) {
        if self.ailments.wedge.is_some_and(|needed| needed <= cure) {
            self.ailments.wedge = (cure != Cure::Restart).then_some(Cure::Restart);
        }
    }

    /// Returns to the state at power-on.
    pub fn power_cycle(&mut self) {
        self.firmware = boot(self.model, self.serial);
        (self.ailments, self.stream) = (Ailments::default(), None);
    }

    /// A program has claimed the interface.
    pub fn claimed(&mut self) {
        self.counts.claims += 1;
        self.apply(Cure::Reopen);
    }

    /// Stops the stream. Settings survive.
    pub fn reset_port(&mut self) {
        self.counts.port_resets += 1;
        (self.stream, self.ailments.halted) = (None, false);
        self.apply(Cure::Reset);
    }

    /// Clears a halt of the sample endpoint.
    pub fn clear_halt(&mut self) {
        self.ailments.halted = false;
    }

    /// A vendor IN request. Returns the length of the reply.
    pub fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError> {
        let answer = self.request(setup, DataStage::In(reply.len()))?;
        let length = answer.len().min(reply.len()) / if self.ailments.short_replies { 2 } else { 1 };
        reply[..length].copy_from_slice(&answer[..length]);
        if let Some(garbage) = &mut self.ailments.garbage {
            reply[..length].fill_with(|| garbage.bits()[0] as u8);
        }
        Ok(length)
    }

    /// A vendor OUT request.
    pub fn control_out(&mut self, setup: Setup, data: &[u8]) -> Result<(), UsbError> {
        self.request(setup, DataStage::Out(data)).map(drop)
    }

    fn request(&mut self, setup: Setup, stage: DataStage<'_>) -> Result<Vec<u8>, UsbError> {
        let wire = self.firmware.wire();
        let answer = match (setup.request, setup.value) {
            (RECEIVER_MODE, on @ (0 | 1)) => {
                self.stream = None;
                if on == 1 {
                    self.counts.starts += 1;
                    self.apply(Cure::Restart);
                    self.start();
                }
                Ok(Vec::new())
            }
            (RECEIVER_MODE, _) => Err(Refusal::Invalid),
            _ => self.firmware.request(setup, stage),
        };
        match self.stream {
            Some(_) if self.firmware.wire() != wire => self.start(),
            Some(_) => self.air.tune(self.firmware.tuning()),
            None => {}
        }
        answer.map_err(|refusal| {
            match refusal {
                Refusal::Unsupported => self.counts.unsupported += 1,
                Refusal::Invalid => self.counts.refused += 1,
                Refusal::Forbidden => self.counts.forbidden += 1,
            }
            UsbError::Stall
        })
    }

    fn start(&mut self) {
        self.air.start(self.firmware.tuning());
        self.taken = self.block.len();
        self.stream = Some(Stream { began: Instant::now(), sent: 0 });
    }

    /// How long until a transfer of `length` bytes ends; `None` while no data is coming.
    pub fn due_in(&self, length: usize) -> Option<Duration> {
        if self.ailments.halted {
            return Some(Duration::ZERO);
        }
        let stream = self.stream.as_ref().filter(|_| self.ailments.wedge.is_none())?;
        let bytes_per_second = f64::from(self.firmware.wire().bytes_per_second) * self.clock_speed;
        let end = Duration::from_secs_f64((stream.sent + length as u64) as f64 / bytes_per_second);
        Some(end.saturating_sub(stream.began.elapsed()))
    }

    /// Ends a transfer with the next bytes of the stream, whether or not they are due.
    pub fn transfer(&mut self, buffer: &mut [u8]) -> Result<usize, UsbError> {
        if self.ailments.halted {
            return Err(UsbError::Stall);
        }
        let stream = self.stream.as_mut().ok_or(UsbError::Timeout)?;
        let mut filled = 0;
        while filled < buffer.len() {
            if self.taken == self.block.len() {
                self.air.advance();
                self.block.clear();
                self.firmware.encode(&self.air.i, &self.air.q, &mut self.block);
                self.taken = 0;
            }
            let count = (self.block.len() - self.taken).min(buffer.len() - filled);
            buffer[filled..][..count].copy_from_slice(&self.block[self.taken..][..count]);
            self.taken += count;
            filled += count;
        }
        let stale = (self.firmware.wire().stale_bytes as u64).saturating_sub(stream.sent);
        buffer[..filled.min(stale as usize)].fill(0);
        stream.sent += filled as u64;
        Ok(filled)
    }
}
