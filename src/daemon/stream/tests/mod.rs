//! The USB reader, the transfer decoder and a channel worker, joined as in the daemon but run in turn on a
//! simulated clock. So a hold-up is exactly as long as the test says, on any machine.

mod auditor;
mod promises;
mod receiver;

use std::{collections::VecDeque, ops::Range, sync::Arc, time::Duration};

use airspyd_model::{BootTime, Encoding, Filter, Frequency, StreamId, StreamKind};
use airspyd_ring::wake;
use parking_lot::Mutex;

use self::{
    auditor::Auditor,
    receiver::{Queue, RATE, START, TestTime},
};
use super::{
    active_channel::Design,
    channel_ring::ChannelRing,
    full_rate_rings::FullRateRings,
    history::Input,
    mailbox::{ChannelHandle, Commands},
    ring_output::Subscriber,
    session,
    time::Time,
    transfer_decoder::{Opening, TransferDecoder},
    usb_reader::{Breakdown, UsbReader},
    worker_thread::WorkerThread,
};
use crate::driver::Tuned;

const TICK: Duration = Duration::from_millis(1);
const TRANSFER_TIME: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Thread {
    Usb,
    Dsp,
    Worker,
}

const EVERY_THREAD: &[Thread] = &[Thread::Usb, Thread::Dsp, Thread::Worker];

fn new_worker(time: &TestTime, rings: &mut FullRateRings) -> WorkerThread<TestTime> {
    let input = Input { rate: RATE, filter: Filter::default() };
    WorkerThread::new(time.clone(), rings.shared.clone(), rings.history().unwrap(), Some(input))
}

struct Pipeline {
    time: TestTime,
    receiver_pause: Arc<Mutex<Range<u64>>>,
    reader: UsbReader<TestTime>,
    breakdown: Option<Breakdown>,
    decoder: TransferDecoder<TestTime>,
    rings: FullRateRings,
    /// The worker has a clock of its own, which runs ahead of `time` while the worker is busy or asleep.
    worker_time: TestTime,
    worker: WorkerThread<TestTime>,
    handles: Vec<ChannelHandle>,
    /// The share of the worker's core that a unit of cost takes.
    load_per_cost: f64,
    band: Auditor,
    channels: Vec<Auditor>,
}

impl Pipeline {
    /// A receiver that has streamed for a second, with a reader of its whole band.
    fn new(can_overrun: bool) -> Self {
        let (time, worker_time, receiver_pause) = <(TestTime, TestTime, Arc<Mutex<_>>)>::default();
        let mut rings = FullRateRings::new(RATE);
        let (waker, listener) = wake::pair().unwrap();
        let ring = rings
            .subscribe(Encoding::default(), Subscriber::new(Arc::new(waker), Duration::ZERO))
            .unwrap()
            .file;
        let (pause, transfers) = (receiver_pause.clone(), VecDeque::with_capacity(16));
        let queue = Box::new(Queue { time: time.clone(), can_overrun, pause, transfers, next_sample: 0 });
        let tuning = Tuned { centre: Frequency::from_hz(10_000_000), residual: 0.0, lo_moved: true };
        let opening = Opening { epoch: 1, gap: None };
        let (mut reader, decoder) =
            session::connect(time.clone(), &rings.shared, receiver::wire(), queue, tuning, opening);
        reader.fill_queue().unwrap();
        let mut pipeline = Self {
            time,
            receiver_pause,
            reader,
            breakdown: None,
            decoder,
            worker: new_worker(&worker_time, &mut rings),
            worker_time,
            handles: Vec::new(),
            rings,
            load_per_cost: 1.0,
            band: Auditor::new(ring, listener),
            channels: Vec::new(),
        };
        pipeline.run(1000);
        pipeline
    }

    /// Adds a stream for the worker to serve, and its auditor.
    fn open(&mut self, kind: StreamKind, rewind_ms: u64, latency_ms: u64) {
        let (waker, listener) = wake::pair().unwrap();
        let rate = kind.channel().map_or(RATE, |params| params.rate);
        let latency = Duration::from_millis(latency_ms);
        let (ring, access) =
            ChannelRing::create(Encoding::default(), rate, Subscriber::new(Arc::new(waker), latency))
                .unwrap();
        let mut channel = ChannelHandle::new(StreamId(self.channels.len() as u64), kind, ring);
        let design = Design::new(kind, Encoding::default(), Some(RATE));
        let rewind = Duration::from_millis(rewind_ms);
        let cursor = Some(design.first_block(&self.rings.history().unwrap(), self.time.now(), rewind));
        channel.send(Commands { design: Some(design), cursor, ..Commands::default() });
        self.worker.mailbox.assign(&channel, self.handles.len() + 1);
        self.handles.push(channel);
        self.channels.push(Auditor::new(access.file, listener));
        self.exchange();
    }

    /// Hands every channel to a new worker, whose splitter has seen nothing yet.
    fn move_channels(&mut self) {
        let worker = new_worker(&self.worker_time, &mut self.rings);
        self.handles.iter().for_each(|channel| worker.mailbox.assign(channel, self.handles.len()));
        self.exchange();
        assert!(self.worker.set.channels.is_empty());
        self.worker = worker;
        self.exchange();
    }

    fn exchange(&mut self) {
        let allocations = allocation_counter::measure(|| self.worker.mailbox.exchange(&mut self.worker.set));
        assert_eq!(
            (allocations.count_total, allocations.bytes_current),
            (0, 0),
            "a worker allocated or freed"
        );
    }

    fn run(&mut self, milliseconds: u64) {
        self.hold_up(&[], milliseconds);
    }

    /// Lets time pass in which these threads do not run.
    fn hold_up(&mut self, held: &[Thread], milliseconds: u64) {
        for _ in 0..milliseconds {
            let now = self.time.now() + TICK;
            self.time.advance_to(now);
            let allocations = allocation_counter::measure(|| self.run_threads(held, now));
            assert_eq!(allocations.count_total, 0, "a sample thread allocated");
            self.channels.iter_mut().chain([&mut self.band]).for_each(Auditor::read_if_woken);
        }
    }

    fn run_threads(&mut self, held: &[Thread], now: BootTime) {
        while !held.contains(&Thread::Usb) && self.breakdown.is_none() {
            match self.reader.step(|| ()) {
                Ok(true) => {}
                Ok(false) => break,
                Err(breakdown) => self.breakdown = Some(breakdown),
            }
        }
        while !held.contains(&Thread::Dsp) && self.decoder.step(&self.rings.shared) {}
        self.worker_time.advance_to(now);
        while !held.contains(&Thread::Worker) && self.worker_time.now() < now + TICK {
            self.worker_time.charge(TRANSFER_TIME.mul_f64(self.load_per_cost * self.worker.set.cost()));
            let delay = self.worker.step();
            self.worker_time.charge(Duration::ZERO);
            let finished = self.worker_time.now();
            if delay != Some(Duration::ZERO) {
                self.worker.flush(finished);
            }
            match delay {
                Some(delay) => self.worker_time.advance_to(finished + delay),
                None => break,
            }
        }
    }

    fn seconds(&self) -> f64 {
        self.time.now().since(START).as_secs_f64()
    }
}
