//! The DSP thread: it decodes each transfer straight into the rings that have readers.

use std::{sync::Arc, thread, time::Duration};

use num_complex::Complex32;
use parking_lot::{Mutex, MutexGuard};

use super::{
    clock::SampleClock, heartbeat::Heartbeat, meter::Meter, ring_output::RingOutput, usb_reader::Transfer,
    utc_offset,
};
use crate::{
    driver::{Decoder, Tuning},
    dsp::Levels,
    model::{BootTime, Format, Frequency, GapCause, SampleRate},
    ring::Stamp,
};

/// What a receiver's threads share with the control loop. It outlives them.
#[derive(Default)]
pub struct Shared {
    pub outputs: Mutex<Outputs>,
    pub runner_heartbeat: Heartbeat,
    pub usb_heartbeat: Heartbeat,
    pub dsp_heartbeat: Heartbeat,
}

#[derive(Default)]
pub struct Outputs {
    /// The full-rate rings, one for each encoding in use.
    pub rings: Vec<RingOutput>,
    pub meter: Meter,
    pub retune: Option<Retune>,
}

/// A new tuning, and when the receiver took it.
#[derive(Clone, Copy)]
pub struct Retune {
    pub at: BootTime,
    pub tuning: Tuning,
}

/// How a session begins.
pub struct Opening {
    pub epoch: u64,
    /// The gap before its first block.
    pub gap: Option<GapCause>,
}

pub struct TransferDecoder {
    shared: Arc<Shared>,
    decoder: Box<dyn Decoder>,
    /// Whether the decoder saw the previous transfer.
    decoder_is_warm: bool,
    clock: SampleClock,
    /// The samples of one transfer, for when no `cf32` ring holds them.
    scratch: Box<[Complex32]>,
    rate: SampleRate,
    centre: Frequency,
    epoch: u64,
    /// The gap before the first block.
    gap: Option<GapCause>,
}

impl TransferDecoder {
    pub fn new(
        shared: Arc<Shared>,
        mut decoder: Box<dyn Decoder>,
        rate: SampleRate,
        transfer_samples: usize,
        tuning: Tuning,
        Opening { epoch, gap }: Opening,
    ) -> Self {
        decoder.retune(tuning);
        shared.outputs.lock().retune = None;
        let scratch = vec![Complex32::ZERO; transfer_samples].into();
        let clock = SampleClock::new(rate);
        Self {
            shared,
            decoder,
            decoder_is_warm: true,
            clock,
            scratch,
            rate,
            centre: tuning.centre,
            epoch,
            gap,
        }
    }

    /// Runs until the USB thread is gone and all that it handed over is in the rings.
    pub fn run(&mut self, mut filled: rtrb::Consumer<Transfer>, mut emptied: rtrb::Producer<Box<[u8]>>) {
        /// Only so that the heartbeat goes on while the receiver is silent.
        const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(250);
        let shared = self.shared.clone();
        while !(filled.is_abandoned() && filled.is_empty()) {
            shared.dsp_heartbeat.beat();
            let Ok(transfer) = filled.pop() else {
                thread::park_timeout(HEARTBEAT_INTERVAL);
                continue;
            };
            let mut outputs = shared.outputs.lock();
            self.deliver(&transfer, &mut outputs);
            // Fairly, or the control loop would starve just when this thread is overloaded.
            MutexGuard::unlock_fair(outputs);
            // The queue has room for every buffer that there is.
            let _ = emptied.push(transfer.buffer);
        }
        shared.outputs.lock().meter.stop();
        shared.dsp_heartbeat.rest();
    }

    fn deliver(&mut self, transfer: &Transfer, outputs: &mut Outputs) {
        let Outputs { rings, meter, retune } = outputs;
        if let Some(Retune { tuning, .. }) = retune.take_if(|retune| retune.at <= transfer.completed) {
            self.decoder.retune(tuning);
            self.centre = tuning.centre;
        }
        let count = self.scratch.len() as u64;
        let skipped = transfer.dropped * count;
        let time = self.clock.stamp(transfer.completed, skipped, count);
        let opening = self.gap.take().map(|cause| (cause, None));
        if let Some((cause, counted)) =
            opening.or((skipped > 0).then_some((GapCause::Overload, Some(skipped))))
        {
            meter.count_gap(
                cause,
                counted.unwrap_or_else(|| self.rate.samples_in(time.since(meter.last_end))),
            );
            for ring in rings.iter_mut() {
                let per_iq_sample = if ring.encoding.format == Format::Raw { 2 } else { 1 };
                ring.interrupt(cause, counted.map(|counted| counted * per_iq_sample));
            }
        }
        let stamp = Stamp {
            time,
            utc_offset: utc_offset(),
            frequency: self.centre,
            rate: self.rate,
            epoch: self.epoch,
        };
        let of_iq = self.write_iq(&transfer.buffer, rings, stamp);
        let of_codes = self.write_codes(&transfer.buffer, rings, stamp, of_iq.is_none());
        meter.count_block(transfer.completed, count, of_iq.or(of_codes).unwrap_or_default());
        meter.last_end = time + self.rate.duration_of(count);
        (meter.measured_rate, meter.shortfall) = (self.clock.measured_rate(), self.clock.shortfall());
    }

    /// Returns the levels, unless nobody reads IQ.
    fn write_iq(&mut self, wire: &[u8], rings: &mut [RingOutput], mut stamp: Stamp) -> Option<Levels> {
        let wanted = rings.iter().any(|ring| ring.encoding.format != Format::Raw);
        if !std::mem::replace(&mut self.decoder_is_warm, wanted) && wanted {
            self.decoder.reset();
        }
        if !wanted {
            return None;
        }
        stamp.time = stamp.time.shifted((-1e9 * self.decoder.delay() / f64::from(self.rate.get())) as i64);
        // The cf32 ring goes first, as the samples are decoded into it and read from there.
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
            ring.write(&room[..decoded], stamp);
        }
        if let Some(ring) = float.first_mut() {
            ring.publish(decoded, stamp);
        }
        Some(self.decoder.take_levels())
    }

    fn write_codes(
        &mut self,
        wire: &[u8],
        rings: &mut [RingOutput],
        stamp: Stamp,
        measure: bool,
    ) -> Option<Levels> {
        let ring = rings.iter_mut().find(|ring| ring.encoding.format == Format::Raw)?;
        let rate = SampleRate::new(2 * self.rate.get())?;
        let count = 2 * self.scratch.len();
        let room = bytemuck::try_cast_slice_mut(ring.writer.reserve(count)).ok()?.get_mut(..count)?;
        let written = self.decoder.codes(wire, room);
        let levels = measure.then(|| Levels::of_codes(&room[..written]));
        if written > 0 {
            ring.publish(written, Stamp { rate, ..stamp });
        }
        levels
    }
}
