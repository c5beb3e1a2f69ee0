//! A [`Session`] is one epoch of a receiver: its buffers, and its USB and DSP threads from start to stop.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread::JoinHandle,
    time::Duration,
};

use airspyd_dsp::MAX_INPUT;
use airspyd_model::{BootTime, Fault, Serial, Settings};

use super::{
    runner::Alert,
    shared::Shared,
    spawn,
    time::{RealTime, Time},
    transfer_decoder::{self, Opening, TransferDecoder, Transfers},
    usb_reader::{self, Breakdown, Queueing, UsbReader},
};
use crate::{
    driver::{Driver, Tuned, Wire},
    usb::BulkQueue,
};

/// The duration of a transfer is short enough for low latency, and long enough that wake-ups cost little.
const TRANSFER_TIME: Duration = Duration::from_millis(5);
/// The most bytes in flight for one receiver. usbfs allows 16 MiB for the whole machine, which is enough for ten.
const MOST_IN_FLIGHT: usize = 1536 * 1024;
const DEEPEST_QUEUE: usize = 16;
/// How long the DSP thread may be held up without loss.
const SLACK: Duration = Duration::from_millis(300);
/// How often a slow start checks whether it is still wanted.
const ABANDON_CHECK: Duration = Duration::from_millis(50);

/// How a stream is divided into transfers.
struct TransferPlan {
    samples: usize,
    bytes: usize,
    depth: usize,
    buffers: usize,
}

impl TransferPlan {
    fn of(wire: &Wire) -> Self {
        let samples_in = |time| wire.rate.samples_in(time) as usize;
        let quanta = (samples_in(TRANSFER_TIME).min(MAX_INPUT) / wire.quantum_samples).max(1);
        let (samples, bytes) = (quanta * wire.quantum_samples, quanta * wire.quantum_bytes);
        let depth = (MOST_IN_FLIGHT / bytes).min(DEEPEST_QUEUE);
        Self { samples, bytes, depth, buffers: depth + samples_in(SLACK).div_ceil(samples) }
    }
}

/// Builds the state of the USB thread and of the DSP thread, joined by their pool of buffers.
pub fn connect<T: Time + Clone>(
    time: T,
    shared: &Shared,
    wire: Wire,
    queue: Box<dyn BulkQueue>,
    tuning: Tuned,
    opening: Opening,
) -> (UsbReader<T>, TransferDecoder<T>) {
    let TransferPlan { samples, bytes, depth, buffers } = TransferPlan::of(&wire);
    let Wire { rate, stale_bytes, decoder, alignment, pauses, .. } = wire;
    let spare = (0..buffers).map(|_| vec![0; bytes].into()).collect();
    let (to_decoder, from_reader) = rtrb::RingBuffer::new(buffers);
    let (to_reader, from_decoder) = rtrb::RingBuffer::new(buffers);

    let transfers = Transfers { rate, samples, depth, can_overrun: queue.is_time_critical() };
    let buffers = transfer_decoder::Buffers { filled: from_reader, emptied: to_reader };
    let decoder = TransferDecoder::new(time.clone(), buffers, shared, decoder, transfers, tuning, opening);

    let transfer_time = rate.duration_of(samples as u64);
    let queueing = Queueing { depth, transfer_time, stale: stale_bytes.div_ceil(bytes), alignment, pauses };
    let buffers = usb_reader::Buffers { spare, filled: to_decoder, emptied: from_decoder };
    (UsbReader::new(time, queue, queueing, buffers), decoder)
}

/// Gives the calling thread a large share of its core, if the limits allow it. If a sample thread falls
/// behind, every reader loses samples, so busy readers must not keep it waiting. Real-time priority could
/// starve the control loop on a machine that is too slow for the rate.
fn lower_niceness() {
    const NICENESS: i32 = -15;
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
}

/// How a stream broke, and when its last samples came.
pub struct Ending {
    pub fault: Fault,
    pub last_samples: BootTime,
    /// Whether the daemon or the machine was held up, so that the receiver is not to blame.
    pub was_held_up: bool,
}

/// What the USB thread returns when it ends. Its transfers are cancelled only when this is dropped.
struct UsbOutcome {
    _queue: Box<dyn BulkQueue>,
    ending: Option<(Breakdown, BootTime)>,
}

pub struct Session {
    stop: Arc<AtomicBool>,
    usb: JoinHandle<UsbOutcome>,
    dsp: JoinHandle<()>,
}

impl Session {
    /// Writes every setting to a stopped receiver, starts it, and returns once samples flow.
    /// `broke` is called if the stream later ends by itself, and `alert` whenever `Shared::is_overdue` changes.
    pub fn start(
        serial: Serial,
        driver: &mut dyn Driver,
        shared: &Arc<Shared>,
        settings: &Settings,
        opening: Opening,
        broke: impl FnOnce() + Send + 'static,
        alert: Alert,
    ) -> Result<Self, Fault> {
        let no_thread = |error: io::Error| Fault::Broken(format!("could not start a thread: {error}"));
        let wire = driver.prepare(settings)?;
        let tuning = driver.adjust(settings, None)?;
        let queue = driver.control().bulk_queue(TransferPlan::of(&wire).depth)?;
        let (mut reader, mut decoder) = connect(RealTime, shared, wire, queue, tuning, opening);

        driver.start(settings)?;
        shared.is_overdue.store(false, Ordering::Relaxed);
        let dsp_shared = shared.clone();
        let dsp = spawn("dsp", serial, move || {
            lower_niceness();
            decoder.run(&dsp_shared);
        });
        let dsp = dsp.map_err(no_thread)?;
        let dsp_thread = dsp.thread().clone();
        let stop = Arc::new(AtomicBool::new(false));
        let (flowing, first_samples) = mpsc::sync_channel(1);
        let usb = spawn("usb", serial, {
            let (stop, shared) = (stop.clone(), shared.clone());
            move || {
                // Where real-time priority is refused, this thread must still not wait behind the DSP thread.
                lower_niceness();
                if reader.queue.is_time_critical() {
                    usb_reader::raise_priority();
                }
                let mut flowed = false;
                let handed_on = || {
                    flowed = flowed || flowing.try_send(()).is_ok();
                    dsp_thread.unpark();
                };
                let outcome = reader.run(&stop, &shared.usb_heartbeat, handed_on, |is_overdue| {
                    shared.is_overdue.store(is_overdue, Ordering::Relaxed);
                    alert.notify_one();
                });
                shared.usb_heartbeat.rest();
                if flowed && outcome.is_err() {
                    broke();
                }
                let ending = outcome.err().map(|breakdown| (breakdown, reader.last_completion));
                UsbOutcome { _queue: reader.queue, ending }
            }
        });
        let session = Self { stop, usb: usb.map_err(no_thread)?, dsp };
        while !shared.abandons_starts.load(Ordering::Relaxed) {
            match first_samples.recv_timeout(ABANDON_CHECK) {
                Ok(()) => return Ok(session),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => break,
            }
        }
        let abandoned = || Fault::Broken("its start was abandoned".to_owned());
        Err(session.finish(Some(driver)).map_or_else(abandoned, |ending| ending.fault))
    }

    /// Switches the receiver off if there is a `driver`, then cancels the transfers, and returns once all
    /// received samples are in the rings. If the transfers were cancelled first, the firmware would keep a
    /// block and send it in the next stream.
    pub fn finish(self, driver: Option<&mut (dyn Driver + '_)>) -> Option<Ending> {
        self.stop.store(true, Ordering::Relaxed);
        let outcome = self.usb.join().ok();
        if let Some(driver) = driver {
            // If the receiver does not answer, the next job finds out.
            let _ = driver.control().stop();
        }
        let ending = outcome.and_then(|outcome| outcome.ending);
        self.dsp.thread().unpark();
        let _ = self.dsp.join();
        ending.map(|(breakdown, last_samples)| Ending {
            fault: breakdown.into(),
            last_samples,
            was_held_up: matches!(breakdown, Breakdown::Slept),
        })
    }
}
