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
    pub outlets: Vec<RingOutput>,
    pub meter: Meter,
    /// A new tuning, and when the receiver took it.
    pub retune: Option<(BootTime, Tuning)>,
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
        (rate, transfer_samples): (SampleRate, usize),
        tuning: Tuning,
        (epoch, gap): (u64, Option<GapCause>),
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

    /// Runs until the pump is gone and all that it handed over is in the rings.
    pub fn run(&mut self, mut filled: rtrb::Consumer<Transfer>, mut emptied: rtrb::Producer<Box<[u8]>>) {
        /// Only so that the heartbeat goes on while the receiver is silent.
        const LONGEST_NAP: Duration = Duration::from_millis(250);
        let shared = self.shared.clone();
        while !(filled.is_abandoned() && filled.is_empty()) {
            shared.dsp_heartbeat.beat();
            let Ok(transfer) = filled.pop() else {
                thread::park_timeout(LONGEST_NAP);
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
        let Outputs { outlets, meter, retune } = outputs;
        if let Some((_, tuning)) = retune.take_if(|(at, _)| *at <= transfer.completed) {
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
            for outlet in outlets.iter_mut() {
                let per_iq_sample = if outlet.encoding.format == Format::Raw { 2 } else { 1 };
                outlet.interrupt(cause, counted.map(|counted| counted * per_iq_sample));
            }
        }
        let stamp = Stamp {
            time,
            utc_offset: utc_offset(),
            frequency: self.centre,
            rate: self.rate,
            epoch: self.epoch,
        };
        let of_iq = self.write_iq(&transfer.buffer, outlets, stamp);
        let of_codes = self.write_codes(&transfer.buffer, outlets, stamp, of_iq.is_none());
        meter.count_block(transfer.completed, count, of_iq.or(of_codes).unwrap_or_default());
        meter.last_end = time + self.rate.duration_of(count);
        (meter.measured_rate, meter.shortfall) = (self.clock.measured_rate(), self.clock.shortfall());
    }

    /// Returns the levels, unless nobody reads IQ.
    fn write_iq(&mut self, wire: &[u8], outlets: &mut [RingOutput], mut stamp: Stamp) -> Option<Levels> {
        let wanted = outlets.iter().any(|outlet| outlet.encoding.format != Format::Raw);
        if !std::mem::replace(&mut self.decoder_is_warm, wanted) && wanted {
            self.decoder.reset();
        }
        if !wanted {
            return None;
        }
        stamp.time = stamp.time.shifted((-1e9 * self.decoder.delay() / f64::from(self.rate.get())) as i64);
        // The cf32 ring goes first, as the samples are decoded into it and read from there.
        let float_at = outlets.iter().position(|outlet| outlet.encoding.format == Format::Cf32);
        outlets.swap(0, float_at.unwrap_or(0));
        let (float, others) = outlets.split_at_mut(usize::from(float_at.is_some()));
        let count = self.scratch.len();
        let room = match float.first_mut() {
            Some(outlet) => bytemuck::try_cast_slice_mut(outlet.writer.reserve(count)).ok()?,
            None => &mut *self.scratch,
        };
        let room = room.get_mut(..count)?;
        let decoded = self.decoder.decode(wire, room);
        for outlet in others.iter_mut().filter(|outlet| outlet.encoding.format != Format::Raw) {
            outlet.write(&room[..decoded], stamp);
        }
        float.iter_mut().for_each(|outlet| outlet.publish(decoded, stamp));
        Some(self.decoder.take_levels())
    }

    fn write_codes(
        &mut self,
        wire: &[u8],
        outlets: &mut [RingOutput],
        stamp: Stamp,
        measure: bool,
    ) -> Option<Levels> {
        let outlet = outlets.iter_mut().find(|outlet| outlet.encoding.format == Format::Raw)?;
        let rate = SampleRate::new(2 * self.rate.get())?;
        let count = 2 * self.scratch.len();
        let room = bytemuck::try_cast_slice_mut(outlet.writer.reserve(count)).ok()?.get_mut(..count)?;
        let written = self.decoder.codes(wire, room);
        let levels = measure.then(|| Levels::of_codes(&room[..written]));
        if written > 0 {
            outlet.publish(written, Stamp { rate, ..stamp });
        }
        levels
    }
}
