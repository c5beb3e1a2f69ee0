//! The DSP thread. Its [`TransferDecoder`] gives each transfer its time, frequency and any gap, and
//! decodes it straight into the rings that have readers.

use std::{collections::VecDeque, thread, time::Duration};

use airspyd_dsp::Levels;
use airspyd_model::{Format, Frequency, Gap, GapCause, SampleRate};
use airspyd_ring::Stamp;
use num_complex::Complex32;
use parking_lot::MutexGuard;

use super::{
    clock::SampleClock,
    continuity::{
        Arrival, GapCounts,
        silence::{Lost, MOST_HELD, Queue, SilenceJudge, Timing, Verdict},
    },
    ring_output::RingOutput,
    shared::{Outputs, Shared},
    time::Time,
    usb_reader::Transfer,
    utc_offset,
};
use crate::driver::{Decoder, Tuned};

/// How often the thread wakes up while the receiver is silent, so that its heartbeat goes on.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(250);
/// How often the thread wakes up while a reader with a latency has yet to be woken.
const WAKE_INTERVAL: Duration = Duration::from_millis(20);

/// How a session begins.
pub struct Opening {
    pub epoch: u64,
    /// Why the last session ended, if readers have been waiting since then.
    pub gap: Option<GapCause>,
}

/// The size, rate and number of a session's transfers.
#[derive(Clone, Copy)]
pub struct Transfers {
    pub rate: SampleRate,
    /// The samples in each transfer.
    pub samples: usize,
    /// How many transfers are in flight.
    pub depth: usize,
    pub can_overrun: bool,
}

/// The DSP thread's end of the pool of buffers.
pub struct Buffers {
    pub filled: rtrb::Consumer<Transfer>,
    /// This queue has room for all the buffers, so a push cannot fail.
    pub emptied: rtrb::Producer<Box<[u8]>>,
}

pub struct TransferDecoder<T> {
    time: T,
    buffers: Buffers,
    decoder: Box<dyn Decoder>,
    /// Whether the decoder saw the previous transfer.
    decoded_previous: bool,
    clock: SampleClock,
    /// Room for the samples of one transfer, used while there is no `cf32` ring to decode into.
    scratch: Box<[Complex32]>,
    rate: SampleRate,
    centre: Frequency,
    epoch: u64,
    silence: SilenceJudge,
    /// Late transfers that wait for the [`SilenceJudge`]'s verdict, oldest first.
    held: VecDeque<Transfer>,
    /// The samples that were lost or left out since the last transfer that was delivered.
    missing: u64,
    /// Whether a reader has yet to be woken for what is in its ring.
    has_pending_wake: bool,
}

impl<T: Time> TransferDecoder<T> {
    pub fn new(
        time: T,
        buffers: Buffers,
        shared: &Shared,
        mut decoder: Box<dyn Decoder>,
        Transfers { rate, samples, depth, can_overrun }: Transfers,
        tuning: Tuned,
        Opening { epoch, gap }: Opening,
    ) -> Self {
        decoder.retune(tuning);
        let mut outputs = shared.outputs.lock();
        (outputs.retune, outputs.tuning) = (None, None);
        match gap {
            Some(cause) => outputs.continuity.set_restart_cause(cause),
            // The time for which a receiver was idle is no loss.
            None if outputs.rings.iter().all(|ring| ring.writer.last().is_none()) => {
                outputs.continuity.forget()
            }
            None => {}
        }
        drop(outputs);
        Self {
            clock: SampleClock::new(rate, time.now()),
            time,
            buffers,
            decoder,
            decoded_previous: true,
            scratch: vec![Complex32::ZERO; samples].into(),
            rate,
            centre: tuning.centre,
            epoch,
            silence: SilenceJudge::new(Queue {
                depth,
                transfer: rate.duration_of(samples as u64),
                can_overrun,
            }),
            held: VecDeque::with_capacity(MOST_HELD),
            missing: 0,
            has_pending_wake: false,
        }
    }

    /// Runs until the USB thread has ended and all its transfers are in the rings. Transfers that still wait
    /// for a verdict are left out, and become part of the gap that follows.
    pub fn run(&mut self, shared: &Shared) {
        while !(self.buffers.filled.is_abandoned() && self.buffers.filled.is_empty()) {
            shared.dsp_heartbeat.beat();
            if self.step(shared) {
                continue;
            }
            thread::park_timeout(if self.has_pending_wake { WAKE_INTERVAL } else { HEARTBEAT_INTERVAL });
            if self.has_pending_wake && self.buffers.filled.is_empty() {
                self.wake(&mut shared.outputs.lock().rings);
            }
        }
        let mut outputs = shared.outputs.lock();
        outputs.rings.iter_mut().for_each(RingOutput::wake_all);
        outputs.meter.stop();
        shared.dsp_heartbeat.rest();
    }

    /// Takes the next transfer from the USB thread. Returns whether there was one.
    pub fn step(&mut self, shared: &Shared) -> bool {
        let Ok(transfer) = self.buffers.filled.pop() else { return false };
        self.held.push_back(transfer);
        self.release(shared);
        true
    }

    /// Delivers the held transfers, up to the first for which it is not yet known whether samples were lost
    /// before it.
    fn release(&mut self, shared: &Shared) {
        while !self.held.is_empty() {
            let (samples, margin) =
                (self.transfer_samples(), self.silence.queue.margin(self.clock.uncertainty()));
            let (mut timings, mut before) = ([Timing::default(); MOST_HELD], self.missing);
            for (timing, transfer) in timings.iter_mut().zip(&self.held) {
                before += transfer.dropped * samples;
                timing.overdue = self.clock.lateness(transfer.queued + margin, before);
                before += samples;
                timing.late = self.clock.lateness(transfer.completed, before);
            }
            match self.silence.judge(&timings[..self.held.len().min(MOST_HELD)], margin) {
                Verdict::Undecided => return,
                Verdict::Continuous => self.deliver_next(shared),
                Verdict::Lost(Lost { cause, straddling, length }) => {
                    for transfer in self.held.drain(..straddling) {
                        self.missing += (transfer.dropped + 1) * samples;
                        let _ = self.buffers.emptied.push(transfer.buffer);
                    }
                    self.missing += self.rate.samples_in(length);
                    shared.outputs.lock().continuity.lose(cause);
                }
            }
        }
    }

    fn deliver_next(&mut self, shared: &Shared) {
        let Some(transfer) = self.held.pop_front() else { return };
        let mut outputs = shared.outputs.lock();
        self.deliver(&transfer, &mut outputs, &shared.gaps);
        // The mutex is unlocked fairly, or the control loop would starve just when this thread is overloaded.
        MutexGuard::unlock_fair(outputs);
        let _ = self.buffers.emptied.push(transfer.buffer);
    }

    fn deliver(&mut self, transfer: &Transfer, outputs: &mut Outputs, counts: &GapCounts) {
        let (samples, completed) = (self.transfer_samples(), transfer.completed);
        let dropped = transfer.dropped * samples;
        if dropped > 0 {
            outputs.continuity.lose_exactly(GapCause::Overload, dropped);
        }
        let time = self.clock.stamp(completed, dropped + std::mem::take(&mut self.missing), samples);
        let arrival = Arrival {
            first: time,
            uncertainty: self.clock.uncertainty(),
            completed,
            samples,
            rate: self.rate,
        };
        let unsettled = self.follow_retune(outputs, arrival);
        let stamp = Stamp {
            time,
            utc_offset: utc_offset(),
            frequency: self.centre,
            rate: self.rate,
            epoch: self.epoch,
            unsettled,
        };
        let Outputs { rings, continuity, meter, .. } = outputs;
        let gap = continuity.judge(&stamp, samples, counts);
        let of_iq = self.write_iq(&transfer.buffer, rings, stamp, gap);
        let of_codes = self.write_codes(&transfer.buffer, rings, stamp, gap, of_iq.is_none());
        self.wake(rings);
        meter.count_block(completed, samples, of_iq.or(of_codes).unwrap_or_default());
        (meter.measured_rate, meter.shortfall) = (self.clock.measured_rate(), self.clock.shortfall());
    }

    /// Switches to the new centre once a retune may have reached the samples. Returns how many samples are unsettled.
    fn follow_retune(&mut self, outputs: &mut Outputs, arrival: Arrival) -> u64 {
        let Some(retune) = outputs.retune else { return 0 };
        let Some(unsettled) = retune.unsettled(arrival) else { return 0 };
        self.centre = retune.centre;
        if let Some(tuning) = outputs.tuning.take() {
            self.decoder.retune(tuning);
        }
        if unsettled < arrival.samples {
            outputs.retune = None;
        }
        unsettled
    }

    fn wake(&mut self, rings: &mut [RingOutput]) {
        let now = self.time.now();
        self.has_pending_wake = false;
        for ring in rings {
            self.has_pending_wake |= ring.wake(now);
        }
    }

    fn transfer_samples(&self) -> u64 {
        self.scratch.len() as u64
    }

    /// Decodes a transfer into every IQ ring. Returns its levels, or `None` if there is no such ring.
    fn write_iq(
        &mut self,
        wire: &[u8],
        rings: &mut [RingOutput],
        mut stamp: Stamp,
        gap: Option<Gap>,
    ) -> Option<Levels> {
        let wanted = rings.iter().any(|ring| ring.encoding.format != Format::Raw);
        if !std::mem::replace(&mut self.decoded_previous, wanted) && wanted {
            self.decoder.reset();
        }
        if !wanted {
            return None;
        }
        stamp.time = stamp.time.shifted((-1e9 * self.decoder.delay() / f64::from(self.rate.get())) as i64);
        // The `cf32` ring is moved to the front: the samples are decoded into it, and encoded from there for
        // the others.
        let float_at = rings.iter().position(|ring| ring.encoding.format == Format::Cf32);
        rings.swap(0, float_at.unwrap_or(0));
        let (float, others) = rings.split_at_mut(usize::from(float_at.is_some()));
        let count = self.scratch.len();
        let room = match float.first_mut() {
            Some(ring) => bytemuck::try_cast_slice_mut(ring.writer.reserve(count)).ok()?,
            None => &mut *self.scratch,
        };
        let room = room.get_mut(..count)?;
        let decoded = self.decoder.decode(wire, room);
        for ring in others.iter_mut().filter(|ring| ring.encoding.format != Format::Raw) {
            ring.write(&room[..decoded], stamp, gap);
        }
        if let Some(ring) = float.first_mut() {
            ring.commit(decoded, stamp, gap);
        }
        Some(self.decoder.take_levels())
    }

    fn write_codes(
        &mut self,
        wire: &[u8],
        rings: &mut [RingOutput],
        stamp: Stamp,
        gap: Option<Gap>,
        measure: bool,
    ) -> Option<Levels> {
        let ring = rings.iter_mut().find(|ring| ring.encoding.format == Format::Raw)?;
        let codes = |samples: u64| samples * u64::from(Format::Raw.samples_per_iq_sample());
        let count = codes(self.transfer_samples()) as usize;
        let room = bytemuck::try_cast_slice_mut(ring.writer.reserve(count)).ok()?.get_mut(..count)?;
        let written = self.decoder.codes(wire, room);
        let levels = measure.then(|| Levels::of_codes(&room[..written]));
        if written > 0 {
            let stamp =
                Stamp { rate: Format::Raw.rate_at(self.rate), unsettled: codes(stamp.unsettled), ..stamp };
            ring.commit(written, stamp, gap.map(|gap| gap.with_samples(codes(gap.samples))));
        }
        levels
    }
}
