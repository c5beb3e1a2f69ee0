//! [`Device`] is one simulated receiver as the USB bus sees it, and [`State`] is what a test can see
//! of it. Nothing here blocks.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use airspyd_model::{Frequency, Serial};
use serde::Serialize;

use super::{
    air::{Air, Passband},
    block::BLOCK,
    condition::Condition,
    fault::Fault,
    firmware::{Controls, DataStage, Firmware, Identity, RECEIVER_MODE, Refusal},
    hf_plus::HfPlus,
    noise::Noise,
    quirk::Quirk,
    r2_mini::R2Mini,
    recording::RecordingError,
    spec::{Model, Spec},
};
use crate::usb::{PACKET_BYTES, Setup, UsbError};

const FIRST_SERIAL: u64 = 0x5100_0000_0000_0001;
/// How long the tuner takes to follow a request.
const TUNER_DELAY: Duration = Duration::from_millis(1);
/// More changes than this can be waiting only while no data flows. The oldest then takes effect at once.
const MOST_WAITING_CHANGES: usize = 256;

/// What a test can see of a simulated receiver. The counts run on across replugs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct State {
    #[serde(flatten)]
    pub controls: Controls,
    /// Whether the receiver mode is on.
    pub streaming: bool,
    /// How often the receiver mode was switched on.
    pub starts: u32,
    /// How often the interface was claimed.
    pub claims: u32,
    /// How often the port was reset.
    pub port_resets: u32,
    /// The number of optional requests that this firmware lacks. A driver may send these.
    pub unsupported: u32,
    /// Requests that no firmware would take.
    pub refused: u32,
    /// Requests that could harm a real receiver.
    pub forbidden: u32,
}

/// The action that makes data flow again, weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cure {
    Restart,
    Reopen,
    Reset,
    Replug,
}

#[derive(Default)]
struct ActiveFaults {
    wedge: Option<Cure>,
    halted: bool,
    loses_packet: bool,
    garbage: Option<Noise>,
    short_replies: bool,
}

struct Stream {
    /// When the first byte was or will be made. Every pause moves this time later by its length.
    began: Instant,
    sent: u64,
    /// How many bytes of an earlier stream's block have yet to be sent ahead of this one.
    leftover: usize,
    /// Changes of frequency or gain that have yet to reach the bytes that are sent, oldest first.
    changes: VecDeque<Change>,
    /// Losses that lie ahead of the bytes sent so far, oldest first.
    overruns: VecDeque<Overrun>,
}

struct Change {
    /// Bytes that are due from this time on have the new tuning.
    from: Instant,
    tuning: Passband,
}

struct Overrun {
    /// How many bytes are sent before the loss.
    after: u64,
    length: Duration,
}

impl Stream {
    /// When the first `bytes` of the stream are all due.
    fn due_at(&self, bytes: u64, bytes_per_second: f64) -> Instant {
        let earlier = self.overruns.iter().filter(|overrun| overrun.after < bytes);
        let lost: Duration = earlier.map(|overrun| overrun.length).sum();
        self.began + lost + Duration::from_secs_f64(bytes as f64 / bytes_per_second)
    }
}

/// A simulated receiver with its cable in.
pub struct Device {
    model: Model,
    serial: Serial,
    quirks: Vec<Quirk>,
    clock_speed: f64,
    firmware: Box<dyn Firmware>,
    air: Box<Air>,
    faults: ActiveFaults,
    stream: Option<Stream>,
    /// The sizes of the blocks that the firmware still wants to send.
    held_blocks: Vec<usize>,
    silent_until: Instant,
    /// The latest block as wire bytes, of which `taken` have been sent.
    block: Vec<u8>,
    taken: usize,
    counts: State,
}

fn boot(model: Model, serial: Serial, quirks: &[Quirk]) -> Box<dyn Firmware> {
    match model {
        Model::R2Mini(options) => Box::new(R2Mini::new(options, serial, quirks)),
        Model::HfPlus(options) => Box::new(HfPlus::new(options, serial, quirks)),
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
            firmware: boot(spec.model, serial, &spec.quirks),
            air: Box::new(Air::new(&spec.scene, serial.get())?),
            faults: ActiveFaults::default(),
            quirks: spec.quirks,
            stream: None,
            held_blocks: Vec::new(),
            silent_until: Instant::now(),
            block: Vec::with_capacity(4 * BLOCK),
            taken: 0,
            counts: State::default(),
        })
    }

    pub fn serial(&self) -> Serial {
        self.serial
    }

    pub fn identity(&self) -> Identity {
        self.firmware.identity()
    }

    pub fn state(&self) -> State {
        State { controls: self.firmware.controls(), streaming: self.stream.is_some(), ..self.counts }
    }

    pub fn inject(&mut self, fault: Fault) {
        let faults = &mut self.faults;
        match fault {
            Fault::Stall => faults.wedge = faults.wedge.max(Some(Cure::Restart)),
            Fault::WedgeUntilReopen => faults.wedge = faults.wedge.max(Some(Cure::Reopen)),
            Fault::WedgeUntilReset => faults.wedge = faults.wedge.max(Some(Cure::Reset)),
            Fault::WedgeUntilReplug => faults.wedge = Some(Cure::Replug),
            Fault::Halt => faults.halted = true,
            Fault::LostPacket => faults.loses_packet = true,
            Fault::GarbageReplies => faults.garbage = Some(Noise::new(self.serial.get())),
            Fault::ShortReplies => faults.short_replies = true,
        }
    }

    /// Changes the receiver's surroundings. Unlike a fault, the change outlives a replug.
    pub fn stage(&mut self, condition: Condition) {
        match condition {
            Condition::Antenna { decibels } => self.air.set_antenna(decibels),
            Condition::TuningError { ppm } => self.air.set_tuning_error(ppm),
            Condition::ClockError { ppm } => {
                let old_speed = self.bytes_per_second();
                self.clock_speed = 1.0 + ppm / 1e6;
                let new_speed = self.bytes_per_second();
                // The start is moved, so that the bytes which have been sent stay due when they were.
                if let Some(stream) = &mut self.stream {
                    let [old, new] = [old_speed, new_speed].map(|speed| stream.due_at(stream.sent, speed));
                    stream.began = stream.began + old.duration_since(new) - new.duration_since(old);
                }
            }
        }
    }

    /// Sets the power of what is sent at `frequency`. Returns whether this receiver's air has such a signal.
    pub fn set_transmitter(&mut self, frequency: Frequency, decibels: f64) -> bool {
        self.air.set_transmitter(frequency, decibels)
    }

    /// Ends a wedge if `cure` is strong enough. The stream must still be started again afterwards.
    fn apply(&mut self, cure: Cure) {
        if self.faults.wedge.is_some_and(|needed| needed <= cure) {
            self.faults.wedge = (cure != Cure::Restart).then_some(Cure::Restart);
        }
    }

    /// Returns to the state at power-on.
    pub fn power_cycle(&mut self) {
        self.firmware = boot(self.model, self.serial, &self.quirks);
        (self.held_blocks, self.silent_until) = (Vec::new(), Instant::now());
        (self.faults, self.stream) = (ActiveFaults::default(), None);
    }

    /// A program has claimed the interface.
    pub fn claimed(&mut self) {
        self.counts.claims += 1;
        self.apply(Cure::Reopen);
    }

    /// Stops the stream. Settings survive.
    pub fn reset_port(&mut self) {
        self.counts.port_resets += 1;
        (self.stream, self.faults.halted) = (None, false);
        self.apply(Cure::Reset);
    }

    /// Clears a halt of the sample endpoint.
    pub fn clear_halt(&mut self) -> Result<(), UsbError> {
        let was_halted = std::mem::take(&mut self.faults.halted);
        if !was_halted && self.quirks.contains(&Quirk::NoClearHalt) { Err(UsbError::Stall) } else { Ok(()) }
    }

    /// The host has cancelled its last transfer.
    pub fn transfers_cancelled(&mut self) {
        let is_sending = self.stream.as_ref().is_some_and(|stream| stream.sent > 0);
        if is_sending && self.quirks.contains(&Quirk::HeldBlock) {
            self.held_blocks = vec![self.firmware.wire().block_bytes; 2];
        }
    }

    /// A vendor IN request. Returns the length of the reply.
    pub fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError> {
        let answer = self.request(setup, DataStage::In(reply.len()))?;
        let length = answer.len().min(reply.len()) / if self.faults.short_replies { 2 } else { 1 };
        reply[..length].copy_from_slice(&answer[..length]);
        if let Some(garbage) = &mut self.faults.garbage {
            reply[..length].fill_with(|| garbage.bits()[0] as u8);
        }
        Ok(length)
    }

    /// A vendor OUT request.
    pub fn control_out(&mut self, setup: Setup, data: &[u8]) -> Result<(), UsbError> {
        self.request(setup, DataStage::Out(data)).map(drop)
    }

    fn request(&mut self, setup: Setup, stage: DataStage<'_>) -> Result<Vec<u8>, UsbError> {
        let (wire, tuning) = (self.firmware.wire(), self.firmware.tuning());
        let answer = match (setup.request, setup.value) {
            (RECEIVER_MODE, on @ (0 | 1)) => {
                self.stream = None;
                let leftover = self.held_blocks.pop().unwrap_or(0);
                if on == 1 {
                    self.counts.starts += 1;
                    self.apply(Cure::Restart);
                    self.firmware.start();
                    self.start(leftover);
                }
                Ok(Vec::new())
            }
            (RECEIVER_MODE, _) => Err(Refusal::Invalid),
            _ => self.firmware.request(setup, stage),
        };
        match self.stream {
            Some(_) if self.firmware.wire() != wire => self.start(0),
            Some(_) if self.firmware.tuning() != tuning => self.schedule_change(),
            _ => {}
        }
        let pause = self.firmware.take_pause();
        if !pause.is_zero() {
            self.pause(pause);
        }
        answer.or_else(|refusal| self.refuse(refusal, stage))
    }

    /// Samples that have been made already keep the old tuning, whether or not the host has read them.
    fn schedule_change(&mut self) {
        let (from, tuning) = (Instant::now() + TUNER_DELAY + self.buffer_time(), self.firmware.tuning());
        let Some(stream) = &mut self.stream else { return };
        if stream.sent == 0 {
            // What is made before the first transfer is the firmware's stale bytes.
            return self.air.tune(tuning);
        }
        stream.changes.push_back(Change { from, tuning });
        if stream.changes.len() > MOST_WAITING_CHANGES
            && let Some(oldest) = stream.changes.pop_front()
        {
            self.air.tune(oldest.tuning);
        }
    }

    fn bytes_per_second(&self) -> f64 {
        f64::from(self.firmware.wire().bytes_per_second) * self.clock_speed
    }

    /// How long the receiver's own buffer lasts.
    fn buffer_time(&self) -> Duration {
        Duration::from_secs_f64(self.firmware.wire().buffer_bytes as f64 / self.bytes_per_second())
    }

    /// Whether samples are lost when the host's transfers run out.
    pub fn can_overrun(&self) -> bool {
        self.quirks.contains(&Quirk::Overrun)
    }

    /// The host has queued a transfer behind others that take `bytes_ahead`.
    pub fn transfer_queued(&mut self, bytes_ahead: usize) {
        let (bytes_per_second, buffer_time) = (self.bytes_per_second(), self.buffer_time());
        if self.can_overrun()
            && let Some(stream) = self.stream.as_mut()
        {
            let after = stream.sent + bytes_ahead as u64;
            let buffer_full = stream.due_at(after, bytes_per_second) + buffer_time;
            if let Some(length) = Instant::now().checked_duration_since(buffer_full) {
                stream.overruns.push_back(Overrun { after, length });
            }
        }
    }

    fn refuse(&mut self, refusal: Refusal, stage: DataStage<'_>) -> Result<Vec<u8>, UsbError> {
        match refusal {
            Refusal::Unsupported => self.counts.unsupported += 1,
            Refusal::Invalid => self.counts.refused += 1,
            Refusal::Forbidden => self.counts.forbidden += 1,
        }
        match (refusal, stage) {
            (Refusal::Unsupported, DataStage::In(_)) if self.quirks.contains(&Quirk::EmptyReplies) => {
                Ok(Vec::new())
            }
            (Refusal::Unsupported, DataStage::In(_)) if self.quirks.contains(&Quirk::NoReplies) => {
                Err(UsbError::Timeout)
            }
            _ => Err(UsbError::Stall),
        }
    }

    /// Sends nothing from now until `duration` has passed. The samples of that time are lost.
    fn pause(&mut self, duration: Duration) {
        let now = Instant::now();
        let added = (now + duration).saturating_duration_since(self.silent_until.max(now));
        self.silent_until = now + duration;
        if let Some(stream) = &mut self.stream {
            stream.began += added;
            self.air.skip(added);
        }
    }

    fn start(&mut self, leftover: usize) {
        let began = Instant::now().max(self.silent_until);
        self.air.start(self.firmware.tuning(), began);
        self.taken = self.block.len();
        self.stream =
            Some(Stream { began, sent: 0, leftover, changes: VecDeque::new(), overruns: VecDeque::new() });
    }

    /// How long until a transfer of `length` bytes ends; `None` while no data is coming.
    pub fn due_in(&self, length: usize) -> Option<Duration> {
        if self.faults.halted {
            return Some(Duration::ZERO);
        }
        let stream = self.stream.as_ref().filter(|_| self.faults.wedge.is_none())?;
        Some(
            stream
                .due_at(stream.sent + length as u64, self.bytes_per_second())
                .saturating_duration_since(Instant::now()),
        )
    }

    /// Ends a transfer with the next bytes of the stream, whether or not they are due.
    pub fn transfer(&mut self, buffer: &mut [u8]) -> Result<usize, UsbError> {
        if self.faults.halted {
            return Err(UsbError::Stall);
        }
        let bytes_per_second = self.bytes_per_second();
        let stream = self.stream.as_mut().ok_or(UsbError::Timeout)?;
        while let Some(overrun) = stream.overruns.pop_front_if(|overrun| overrun.after <= stream.sent) {
            stream.began += overrun.length;
            self.air.skip(overrun.length);
        }
        self.air.catch_up(stream.due_at(stream.sent, bytes_per_second));
        let stale = (self.firmware.wire().stale_bytes as u64).saturating_sub(stream.sent) as usize;
        let leftover = stream.leftover.min(buffer.len());
        stream.leftover -= leftover;
        stream.sent += buffer.len() as u64;
        if std::mem::take(&mut self.faults.loses_packet) {
            self.fill(&mut [0; PACKET_BYTES]);
        }
        self.fill(&mut buffer[leftover..]);
        let zeros = stale.max(leftover).min(buffer.len());
        buffer[..zeros].fill(0);
        Ok(buffer.len())
    }

    /// Applies the changes that hold for the block which starts `unfilled` bytes before the transfer's end.
    fn apply_changes(&mut self, unfilled: usize) {
        let bytes_per_second = self.bytes_per_second();
        let Some(stream) = self.stream.as_mut().filter(|stream| !stream.changes.is_empty()) else { return };
        let middle = stream.sent.saturating_sub(unfilled as u64) + self.block.len() as u64 / 2;
        let due = stream.due_at(middle, bytes_per_second);
        while let Some(change) = stream.changes.pop_front_if(|change| change.from <= due) {
            self.air.tune(change.tuning);
        }
    }

    fn fill(&mut self, buffer: &mut [u8]) {
        let mut filled = 0;
        while filled < buffer.len() {
            if self.taken == self.block.len() {
                self.apply_changes(buffer.len() - filled);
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
    }
}
