//! A [`Session`] is one epoch of a receiver: its buffers, and its USB and DSP threads from start to stop.

use std::{
    collections::VecDeque,
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread::JoinHandle,
    time::Duration,
};

use super::{
    shared::Shared,
    spawn,
    transfer_decoder::{Opening, TransferDecoder, Transfers},
    usb_reader::{self, Breakdown, UsbReader},
};
use crate::{
    driver::{Driver, Wire},
    dsp::MAX_INPUT,
    model::{BootTime, Fault, Serial, Settings},
    usb::BulkQueue,
};

/// Short enough for latency, long enough that wake-ups cost next to nothing.
const TRANSFER_TIME: Duration = Duration::from_millis(5);
/// usbfs allows 16 MiB for the whole machine; this leaves room for ten receivers.
const MOST_IN_FLIGHT: usize = 1536 * 1024;
const DEEPEST_QUEUE: usize = 16;
/// How long the DSP thread may be held up without loss.
const SLACK: Duration = Duration::from_millis(300);

/// How a stream is divided into transfers.
#[derive(Debug, PartialEq)]
struct Budget {
    samples: usize,
    bytes: usize,
    depth: usize,
    buffers: usize,
}

impl Budget {
    fn of(wire: &Wire) -> Self {
        let samples_in = |time| wire.rate.samples_in(time) as usize;
        let quanta = (samples_in(TRANSFER_TIME).min(MAX_INPUT) / wire.quantum_samples).max(1);
        let (samples, bytes) = (quanta * wire.quantum_samples, quanta * wire.quantum_bytes);
        let depth = (MOST_IN_FLIGHT / bytes).min(DEEPEST_QUEUE);
        Self { samples, bytes, depth, buffers: depth + samples_in(SLACK).div_ceil(samples) }
    }
}

/// How a stream broke, and when its last samples came.
pub struct Ending {
    pub fault: Fault,
    pub last_samples: BootTime,
}

/// What the USB thread leaves behind. Its transfers are cancelled only when this is dropped.
struct Remains {
    _queue: Box<dyn BulkQueue>,
    ending: Option<(Breakdown, BootTime)>,
}

pub struct Session {
    stop: Arc<AtomicBool>,
    usb: JoinHandle<Remains>,
    dsp: JoinHandle<()>,
}

impl Session {
    /// Writes every setting to a stopped receiver, starts it, and returns once samples flow.
    /// `broke` is called if the stream later ends by itself.
    pub fn start(
        serial: Serial,
        driver: &mut dyn Driver,
        shared: &Arc<Shared>,
        settings: &Settings,
        opening: Opening,
        broke: impl FnOnce() + Send + 'static,
    ) -> Result<Self, Fault> {
        let no_thread = |error: io::Error| Fault::Broken(format!("could not start a thread: {error}"));
        let wire = driver.prepare(settings)?;
        let tuning = driver.adjust(settings, None)?;
        let Budget { samples, bytes, depth, buffers } = Budget::of(&wire);
        let stale = wire.stale_bytes.div_ceil(bytes);
        let queue = driver.control().bulk_queue(depth)?;
        let spare = (0..buffers).map(|_| vec![0; bytes].into()).collect();
        let (filled, to_decode) = rtrb::RingBuffer::new(buffers);
        let (decoded, emptied) = rtrb::RingBuffer::new(buffers);
        let transfers = Transfers { rate: wire.rate, samples, depth, can_overrun: queue.is_time_critical() };
        let mut decoder = TransferDecoder::new(shared.clone(), wire.decoder, transfers, tuning, opening);

        driver.start(settings)?;
        let dsp = spawn("dsp", serial, move || decoder.run(to_decode, decoded)).map_err(no_thread)?;
        let dsp_thread = dsp.thread().clone();
        let mut reader = UsbReader {
            queue,
            depth,
            queued: VecDeque::with_capacity(depth),
            transfer_time: wire.rate.duration_of(samples as u64),
            stale,
            spare,
            filled,
            emptied,
            dsp_thread,
            last_completion: BootTime::now(),
            alignment: wire.alignment,
            pauses: wire.pauses,
        };
        let stop = Arc::new(AtomicBool::new(false));
        let (flowing, first_samples) = mpsc::sync_channel(1);
        let usb = spawn("usb", serial, {
            let (stop, shared) = (stop.clone(), shared.clone());
            move || {
                if reader.queue.is_time_critical() {
                    usb_reader::raise_priority();
                }
                let mut flowed = false;
                let outcome =
                    reader.run(&stop, &shared.usb_heartbeat, || flowed = flowing.try_send(()).is_ok());
                shared.usb_heartbeat.rest();
                if flowed && outcome.is_err() {
                    broke();
                }
                let ending = outcome.err().map(|breakdown| (breakdown, reader.last_completion));
                Remains { _queue: reader.queue, ending }
            }
        });
        let session = Self { stop, usb: usb.map_err(no_thread)?, dsp };
        match first_samples.recv() {
            Ok(()) => Ok(session),
            Err(_) => Err(session.finish(Some(driver)).map_or(Fault::Gone, |ending| ending.fault)),
        }
    }

    /// Switches the receiver off if there is a `driver`, then cancels the transfers, and returns
    /// once all that came is in the rings. In the other order, the firmware keeps a block for the
    /// next stream.
    pub fn finish(self, driver: Option<&mut (dyn Driver + '_)>) -> Option<Ending> {
        self.stop.store(true, Ordering::Relaxed);
        let remains = self.usb.join().ok();
        if let Some(driver) = driver {
            // If the receiver does not answer, the next job finds out.
            let _ = driver.control().stop();
        }
        let ending = remains.and_then(|remains| remains.ending);
        self.dsp.thread().unpark();
        let _ = self.dsp.join();
        ending.map(|(breakdown, last_samples)| Ending { fault: breakdown.into(), last_samples })
    }
}
