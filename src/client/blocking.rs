//! The client for programs without an async runtime.
//!
//! A client has one thread of its own, which runs the D-Bus connection. Samples do not pass through it: a read
//! waits in `poll` on the caller's thread. Its calls may panic inside an async task, where
//! [`super::Client`] belongs.

use std::{
    collections::BTreeMap,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use airspyd_model::{
    BeaconStatus, Bus, ChannelStatistics, ErrorKind, Frequency, PowerSpectrum, SampleRate, Serial,
    Statistics, StreamRequest, Value,
};
use tokio::{
    runtime::Handle,
    sync::{oneshot, watch},
};

use super::{
    Change, Device, Error, Event, Options, SettingDescription, StreamInfo, ring_end::RingEnd, stream::Ready,
};

struct Runtime {
    handle: Handle,
    /// Its sender is dropped as the thread ends.
    is_running: watch::Receiver<()>,
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Runtime {
    fn start() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let (running, is_running) = watch::channel(());
        let thread = thread::Builder::new().name("airspyd-client".to_owned()).spawn(move || {
            runtime.block_on(async {
                let _running = running;
                let _ = stopped.await;
            });
            runtime.shutdown_background();
        })?;
        Ok(Self { handle, is_running, thread: Some((stop, thread)) })
    }

    /// Fails if the thread has panicked. Without it a call would wait for ever, or panic in the caller.
    fn wait_for<T>(&self, call: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let mut is_running = self.is_running.clone();
        self.handle.block_on(async {
            tokio::select! {
                biased;
                _ = is_running.changed() => Err(Error::of_panic("the client's thread")),
                outcome = call => outcome,
            }
        })
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Methods that wait for their namesakes in the async type.
macro_rules! forward {
    ($of:literal; $(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("See [`", $of, "::", stringify!($name), "`](super::", $of, "::", stringify!($name), ").")]
        pub fn $name(&self, $($argument: $type),*) -> Result<$output, Error> {
            self.runtime.wait_for(self.inner.$name($($argument),*))
        }
    )*};
}

/// A connection to the daemon. Its clones and its streams share it, and its locks with it.
#[derive(Clone)]
pub struct Client {
    inner: super::Client,
    runtime: Arc<Runtime>,
}

impl Client {
    /// Connects on the bus that `AIRSPYD_BUS` names, or else on the system bus.
    pub fn connect() -> Result<Self, Error> {
        Self::connect_with(Options::new(Bus::from_env()))
    }

    /// Connects as `options` say.
    pub fn connect_with(options: Options) -> Result<Self, Error> {
        let no_thread =
            |error| Error::new(ErrorKind::Failed, format!("cannot start the client's thread: {error}"));
        let runtime = Arc::new(Runtime::start().map_err(no_thread)?);
        Ok(Self { inner: runtime.wait_for(super::Client::connect_with(options))?, runtime })
    }

    forward! { "Client";
        fn devices() -> Vec<Device>;
        fn device(name: &str) -> Device;
        fn streams() -> Vec<StreamInfo>;
        fn statistics(device: Serial) -> Statistics;
        fn channel_statistics(device: Serial) -> BTreeMap<u64, ChannelStatistics>;
        fn beacons() -> Vec<BeaconStatus>;
        fn cover(device: Serial) -> Vec<Serial>;
        fn configure(device: Serial, settings: &[(&str, Value)]) -> ();
        fn describe_settings(device: Serial) -> Vec<SettingDescription>;
        fn lock(device: Serial) -> ();
        fn unlock(device: Serial) -> ();
        fn release(device: Serial, released: bool) -> ();
        fn restart(device: Serial) -> ();
        fn spectrum(device: Serial, bins: u32, average: Duration) -> PowerSpectrum;
    }

    /// See [`Client::watch`](super::Client::watch).
    pub fn watch(&self) -> Result<Watcher, Error> {
        Ok(Watcher { inner: self.runtime.wait_for(self.inner.watch())?, runtime: self.runtime.clone() })
    }

    /// See [`Client::open`](super::Client::open).
    pub fn open(&self, request: &StreamRequest) -> Result<Stream, Error> {
        let inner = self.runtime.wait_for(self.inner.open(request))?;
        let tuner = Tuner { inner: inner.tuner().clone(), runtime: self.runtime.clone() };
        Ok(Stream { inner, tuner })
    }

    /// Runs what only the async client offers.
    pub(super) fn call<T>(
        &self,
        call: impl AsyncFnOnce(&super::Client) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.runtime.wait_for(call(&self.inner))
    }
}

/// See [`Watcher`](super::Watcher).
pub struct Watcher {
    inner: super::Watcher,
    runtime: Arc<Runtime>,
}

impl Watcher {
    /// Waits for the next change.
    pub fn read(&mut self) -> Result<Change, Error> {
        self.runtime.wait_for(self.inner.read())
    }

    /// As [`read`](Self::read), but `None` if nothing happens within `timeout`.
    pub fn read_timeout(&mut self, timeout: Duration) -> Result<Option<Change>, Error> {
        self.runtime
            .wait_for(async { tokio::time::timeout(timeout, self.inner.read()).await.ok().transpose() })
    }
}

/// Controls a stream while another thread reads it. It does not keep the stream open.
#[derive(Clone)]
pub struct Tuner {
    inner: super::Tuner,
    runtime: Arc<Runtime>,
}

impl Tuner {
    forward! { "Tuner";
        fn tune(frequency: Frequency) -> ();
        fn set_bandwidth(bandwidth: Frequency) -> ();
        fn info() -> StreamInfo;
    }
}

/// Samples from one receiver or channel. Dropping it closes the stream.
pub struct Stream {
    inner: super::Stream,
    tuner: Tuner,
}

impl Stream {
    /// Waits for the next event, through any unplug or restart.
    ///
    /// The ring holds 640 ms. A reader that falls further behind loses samples, and is told how many.
    pub fn read(&mut self) -> Result<Event<'_>, Error> {
        loop {
            if let Some(ready) = self.next_within(Duration::from_secs(3600))? {
                return Ok(self.inner.event(ready));
            }
        }
    }

    /// As [`read`](Self::read), but `None` if nothing happens within `timeout`.
    pub fn read_timeout(&mut self, timeout: Duration) -> Result<Option<Event<'_>>, Error> {
        Ok(self.next_within(timeout)?.map(|ready| self.inner.event(ready)))
    }

    /// See [`Stream::sample_rate`](super::Stream::sample_rate).
    pub fn sample_rate(&self) -> Option<SampleRate> {
        self.inner.sample_rate()
    }

    /// See [`Stream::refusal`](super::Stream::refusal).
    pub fn refusal(&self) -> Option<&Error> {
        self.inner.refusal()
    }

    /// What moves the stream, and describes it.
    pub fn tuner(&self) -> &Tuner {
        &self.tuner
    }

    fn next_within(&mut self, timeout: Duration) -> Result<Option<Ready>, Error> {
        let began = Instant::now();
        loop {
            let left = timeout.saturating_sub(began.elapsed());
            if let Some(ready) =
                self.inner.step(if left.is_zero() { RingEnd::poll } else { RingEnd::look })?
            {
                return Ok(Some(ready));
            }
            match self.inner.ring() {
                Some(_) if left.is_zero() => return Ok(None),
                Some(ring) => ring.wait(left),
                None => {
                    let wait = async { tokio::time::timeout(left, self.inner.wait()).await.ok().transpose() };
                    if self.tuner.runtime.wait_for(wait)?.is_none() {
                        return Ok(None);
                    }
                }
            }
        }
    }
}
