//! A [`Receiver`] is one open handle of a stand-in: a virtual tuner, and the thread that calls the
//! program's callback.

use std::{
    cell::Cell,
    ops::ControlFlow::{self, Break, Continue},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
    time::Duration,
};

use airspyd_client::{
    Device, Error,
    virtual_tuner::{Content, Options, Placement, Reader, VirtualTuner},
};
use airspyd_model::{Failover, Family, Key, SampleRate, Value};

use crate::{
    Dial, Failure, ForkSafeTuner, Layout, discovery,
    framer::{Delivery, Framer, Sink},
    lock, notice,
};

/// A callback is written for a C thread, and may keep whole blocks on its stack.
const CALLBACK_STACK: usize = 8 << 20;

thread_local! {
    /// On a callback's thread, what its receiver shares with it. A callback that stops its own stream
    /// must not wait for itself.
    static CALLING_BACK: Cell<*const Mutex<Layout>> = const { Cell::new(std::ptr::null()) };
}

/// Opening one changes nothing in the daemon. Its settings take effect from the start of the stream.
pub struct Receiver {
    device: Device,
    is_unseen: bool,
    tuner: ForkSafeTuner,
    layout: Arc<Mutex<Layout>>,
    /// Held throughout a start or a stop.
    callback_thread: Mutex<Option<JoinHandle<()>>>,
    dial: Mutex<Dial>,
}

impl Receiver {
    /// Unless it `is_tied` to this receiver, the program may be served by another of the family.
    pub(crate) fn open(
        client: crate::Connection,
        device: &Device,
        family: Family,
        is_tied: bool,
        layout: Layout,
    ) -> Result<Self, Failure> {
        let is_unseen = discovery::is_unseen(device);
        let device = discovery::with_usual_capabilities(device, family);
        let rate = discovery::first_rate(&device).ok_or(Failure::NotFound)?;
        let failover = if is_tied { Failover::Tied } else { Failover::Family(family) };
        let options =
            Options { placement: Placement::Receiver(device.serial, failover), ..Options::default() };
        let tuner =
            ForkSafeTuner::new(client, options, rate, |line| notice::say(line)).or(Err(Failure::Thread))?;
        tuner.get().or(Err(Failure::Thread))?.set_format(layout.format).map_err(rejected)?;
        Ok(Self {
            device,
            is_unseen,
            tuner,
            layout: Arc::new(Mutex::new(layout)),
            callback_thread: Mutex::default(),
            dial: Mutex::default(),
        })
    }

    /// The receiver as it was when it was opened.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// The IQ rate that the program gets.
    pub fn rate(&self) -> Result<SampleRate, Failure> {
        Ok(self.tuner()?.rate())
    }

    /// A rate that the receiver does not have is resampled from a higher one.
    pub fn set_rate(&self, rate: SampleRate) -> Result<(), Failure> {
        self.tuner()?.set_rate(rate).map_err(rejected)
    }

    /// What the callback's blocks are made from.
    pub fn layout(&self) -> Layout {
        *lock(&self.layout)
    }

    /// Changes the layout, from the next block on.
    pub fn set_layout(&self, layout: Layout) -> Result<(), Failure> {
        let tuner = self.tuner()?;
        *lock(&self.layout) = layout;
        tuner.set_format(layout.format).map_err(rejected)
    }

    /// Tunes the receiver, or else moves the window. What cannot be served gives zeros and no error:
    /// the vendor's libraries check nothing, and gr-osmosdr throws on any error.
    pub fn tune(&self, hertz: f64) -> Result<(), Failure> {
        if !(hertz.is_finite() && hertz >= 0.0) {
            return Err(Failure::Invalid);
        }
        self.turn_dial(|dial| dial.hertz = Some(hertz))
    }

    /// The correction that this program has set, in parts per billion.
    pub fn correction(&self) -> i32 {
        lock(&self.dial).correction_ppb as i32
    }

    /// Tunes so many parts per billion higher than asked. No other program is affected.
    pub fn set_correction(&self, ppb: i32) -> Result<(), Failure> {
        self.turn_dial(|dial| dial.correction_ppb = ppb.into())
    }

    /// Changes a setting, if this program controls the receiver.
    pub fn set(&self, key: Key, value: impl Into<Value>) -> Result<(), Failure> {
        if self.device.setting(key.name()).is_none() && !self.is_unseen {
            return Err(Failure::Rejected);
        }
        self.tuner()?.set(key, value).map_err(rejected)
    }

    /// Calls `callback` from a thread of its own, until it breaks or the stream is stopped.
    pub(crate) fn start(&self, mut callback: impl Sink + Send + 'static) -> Result<(), Failure> {
        let tuner = self.tuner()?;
        if self.is_in_callback() {
            return Err(Failure::Busy);
        }
        let mut thread = lock(&self.callback_thread);
        if tuner.is_running() {
            return Err(Failure::Busy);
        }
        self.join(&mut thread);
        let (reader, layout) = (tuner.start().map_err(rejected)?, self.layout.clone());
        let call_back = move || {
            CALLING_BACK.set(Arc::as_ptr(&layout));
            // One chunk may hold many blocks, and none may come after a stop from inside the callback.
            let sink =
                |delivery: Delivery<'_>| if tuner.is_running() { callback(delivery) } else { Break(()) };
            let _ = deliver(reader, &layout, sink);
        };
        let builder = thread::Builder::new().name("airspyd-samples".to_owned()).stack_size(CALLBACK_STACK);
        *thread = Some(builder.spawn(call_back).or(Err(Failure::Thread))?);
        self.tuner.set_started(true);
        Ok(())
    }

    /// True through any outage.
    pub fn is_streaming(&self) -> bool {
        self.tuner.get_own().is_some_and(|tuner| tuner.is_running())
    }

    /// Returns once the callback has returned for the last time, and the receiver is free for others.
    pub fn stop(&self) {
        let Some(tuner) = self.tuner.get_own() else { return };
        if self.is_in_callback() {
            return tuner.stop();
        }
        let mut thread = lock(&self.callback_thread);
        tuner.stop();
        self.join(&mut thread);
    }

    fn join(&self, thread: &mut Option<JoinHandle<()>>) {
        if let Some(thread) = thread.take() {
            let _ = thread.join();
        }
        self.tuner.set_started(false);
    }

    fn is_in_callback(&self) -> bool {
        CALLING_BACK.get() == Arc::as_ptr(&self.layout)
    }

    fn turn_dial(&self, turn: impl FnOnce(&mut Dial)) -> Result<(), Failure> {
        let tuner = self.tuner()?;
        let mut dial = lock(&self.dial);
        turn(&mut dial);
        dial.apply(&tuner).map_err(rejected)
    }

    fn tuner(&self) -> Result<Arc<VirtualTuner>, Failure> {
        self.tuner.get().map_err(notice::say_once).or(Err(Failure::Rejected))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        if self.tuner.get_own().is_some() {
            return self.stop();
        }
        // The thread is the parent's, and cannot be joined or detached from here.
        std::mem::forget(self.callback_thread.get_mut().ok().and_then(Option::take));
    }
}

/// Runs until the tuner is stopped, or `sink` has had enough. Dropping the reader stops the tuner.
fn deliver(mut reader: Reader, layout: &Mutex<Layout>, mut sink: impl Sink) -> ControlFlow<()> {
    let (mut framer, mut rate) = (Framer::new(*lock(layout)), None);
    while let Ok(chunk) = reader.read(Duration::from_secs(1)) {
        let layout = *lock(layout);
        let Some(chunk) = chunk.filter(|chunk| chunk.format == layout.format) else { continue };
        // No block mixes two rates or layouts.
        if rate.replace(chunk.rate) != Some(chunk.rate) || layout != framer.layout() {
            framer = Framer::new(layout);
        }
        match chunk.content {
            Content::Signal(bytes) => framer.push(bytes, &mut sink)?,
            Content::Zeros => framer.push_silence(chunk.samples, &mut sink)?,
            Content::Dropped(_) => framer.lose(chunk.samples),
        }
    }
    Continue(())
}

/// Drops the message, since the tuner has already told the user why it failed.
fn rejected(_: Error) -> Failure {
    Failure::Rejected
}
