//! One open receiver, as a program sees it.

use std::{
    cell::Cell,
    ops::ControlFlow,
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
};

use airspyd::{
    Band, BootTime, Frequency, SampleRate, Value,
    client::{Device, blocking::Client},
};

use crate::{
    Delivery, Failure, Layout,
    desk::{Desk, Outcome, lock},
    keeper::Keeper,
    notice::Notices,
    pump,
    wishes::Wishes,
};

thread_local! {
    /// On a pump's thread, its desk. A callback that stops its own stream must not wait for itself.
    static PUMPING: Cell<*const Desk> = const { Cell::new(std::ptr::null()) };
}

/// Opening one changes nothing in the daemon. Its settings take effect from the start of the stream.
pub struct Receiver {
    device: Device,
    desk: Arc<Desk>,
    /// Held throughout a start or a stop.
    pump: Mutex<Option<JoinHandle<()>>>,
    /// The centre as the program gave it, in Hz, and the correction that it gave, in parts per billion.
    dial: Mutex<(Option<f64>, i32)>,
    notices: Mutex<Notices>,
}

impl Receiver {
    pub(crate) fn open(client: Client, device: Device, layout: Layout) -> Result<Self, Failure> {
        let rate = device.sample_rate.filter(|_| !device.sample_rates.is_empty()).ok_or(Failure::NotFound)?;
        let desk = Arc::new(Desk::new(Wishes::new(layout, rate)));
        let keeper = Keeper::new(desk.clone(), client, &device);
        spawn("airspyd-keeper", || keeper.work())?;
        let (pump, dial, notices) = Default::default();
        Ok(Self { device, desk, pump, dial, notices })
    }

    /// The receiver as it was when it was opened.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// The IQ rate that the program gets.
    pub fn rate(&self) -> SampleRate {
        self.desk.papers().wishes.rate
    }

    /// A rate that the receiver does not list is resampled from the next higher one.
    pub fn set_rate(&self, rate: SampleRate) -> Result<(), Failure> {
        self.ask(|wishes| wishes.set_rate(rate)).map(drop)
    }

    /// What the callback's blocks are made from.
    pub fn layout(&self) -> Layout {
        self.desk.papers().wishes.layout
    }

    /// Changes that, from the next block on.
    pub fn set_layout(&self, layout: Layout) -> Result<(), Failure> {
        self.ask(|wishes| wishes.layout = layout).map(drop)
    }

    /// Tunes the receiver, or else moves the window. One outside the band is an error, and stands.
    /// A frequency outside `range` changes nothing.
    ///
    /// Until the stream starts there is no band to be outside of. gr-osmosdr relies on that: it
    /// begins by tuning to the middle of the range, and throws if that fails.
    pub fn tune(&self, hertz: f64, range: Band) -> Result<(), Failure> {
        if !(range.low.hz() as f64..=range.high.hz() as f64).contains(&hertz) {
            // SoapySDR drops the error, and shows the old station under the new frequency.
            lock(&self.notices).say(format_args!("cannot tune to {hertz} Hz; use {range}"));
            return Err(Failure::Invalid);
        }
        self.turn_dial(|dial| dial.0 = Some(hertz))
    }

    /// The correction that this program has set, in parts per billion.
    pub fn correction(&self) -> i32 {
        lock(&self.dial).1
    }

    /// Tunes so many parts per billion higher than asked. No other program is affected.
    pub fn set_correction(&self, ppb: i32) -> Result<(), Failure> {
        self.turn_dial(|dial| dial.1 = ppb)
    }

    /// Changes a setting, by its key in `airspyctl set`, if this program controls the receiver.
    /// `replacing` names the earlier settings that this one undoes.
    pub fn set(&self, key: &'static str, value: impl Into<Value>, replacing: &[&str]) -> Result<(), Failure> {
        self.device.setting(key).ok_or(Failure::Rejected)?;
        self.ask(|wishes| wishes.set(key, value.into(), replacing)).map(drop)
    }

    /// Calls `callback` from a thread of its own, until it breaks or the stream is stopped.
    pub fn start(
        &self,
        callback: impl FnMut(Delivery<'_>) -> ControlFlow<()> + Send + 'static,
    ) -> Result<(), Failure> {
        if self.is_in_callback() {
            return Err(Failure::Busy);
        }
        let mut pump = lock(&self.pump);
        if self.is_streaming() {
            return Err(Failure::Busy);
        }
        self.wind_down(&mut pump);
        let (run, was_tuned) =
            self.desk.wish(|wishes| (*wishes.run.insert(wishes.revision), wishes.centre.is_some()));
        let desk = self.desk.clone();
        let started = match self.desk.outcome() {
            Outcome::Refused => Err(Failure::Rejected),
            _ => spawn("airspyd-pump", move || {
                PUMPING.set(Arc::as_ptr(&desk));
                pump::work(&desk, run, was_tuned, callback);
            }),
        };
        *pump = Some(started.inspect_err(|_| self.desk.end(run))?);
        Ok(())
    }

    /// True through any outage.
    pub fn is_streaming(&self) -> bool {
        self.desk.papers().wishes.run.is_some()
    }

    /// Returns once the callback has returned for the last time, and the receiver is free for others.
    pub fn stop(&self) {
        if self.is_in_callback() {
            return self.desk.wish(|wishes| wishes.run = None);
        }
        self.wind_down(&mut lock(&self.pump));
    }

    fn wind_down(&self, pump: &mut Option<JoinHandle<()>>) {
        self.desk.wish(|wishes| wishes.run = None);
        if let Some(thread) = pump.take() {
            let _ = thread.join();
            self.desk.outcome();
        }
        self.desk.write(|papers| papers.feed.take());
    }

    fn is_in_callback(&self) -> bool {
        PUMPING.get() == Arc::as_ptr(&self.desk)
    }

    fn turn_dial(&self, turn: impl FnOnce(&mut (Option<f64>, i32))) -> Result<(), Failure> {
        let mut dial = lock(&self.dial);
        turn(&mut dial);
        let (Some(hertz), ppb) = *dial else { return Ok(()) };
        let centre = Frequency::from_hz((hertz * (1.0 + f64::from(ppb) * 1e-9)).round() as u64);
        match self.ask(|wishes| wishes.tune(centre, BootTime::now()))? {
            Outcome::OutOfBand => Err(Failure::Invalid),
            _ => Ok(()),
        }
    }

    fn ask(&self, change: impl FnOnce(&mut Wishes)) -> Result<Outcome, Failure> {
        self.desk.wish(change);
        match if self.is_streaming() { self.desk.outcome() } else { Outcome::Served } {
            Outcome::Refused => Err(Failure::Rejected),
            outcome => Ok(outcome),
        }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.stop();
        self.desk
            .write(|papers| (papers.closed, papers.wishes.revision) = (true, papers.wishes.revision + 1));
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Failure> {
    // A callback is written for a C thread, and may keep whole blocks on its stack.
    const C_STACK: usize = 8 << 20;
    thread::Builder::new().name(name.to_owned()).stack_size(C_STACK).spawn(work).map_err(|_| Failure::Thread)
}
