//! The D-Bus side of a stream. A [`Tuner`] opens it, moves it, and opens it again after a restart of
//! the daemon. Each opening yields a new [`RingEnd`] to read from.

use std::{sync::Arc, time::Duration};

use airspyd_model::{ErrorKind, Frequency, StreamRequest};
use tokio::{sync::Mutex, time::sleep};
use zbus::OwnedObjectPath;

use super::{
    Error, StreamInfo,
    link::{Daemon, Link},
    proxies::StreamProxy,
    ring_end::RingEnd,
};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);

/// Controls a stream while another task reads it. It does not keep the stream open.
#[derive(Clone)]
pub struct Tuner {
    link: Arc<Link>,
    binding: Arc<Mutex<Binding>>,
}

struct Binding {
    /// What would open the stream as it is now.
    request: StreamRequest,
    daemon: Daemon,
    path: OwnedObjectPath,
}

impl Binding {
    async fn open(daemon: Daemon, request: StreamRequest) -> Result<(Self, RingEnd), Error> {
        let (path, ring, wake) =
            daemon.call(daemon.manager().await?.open_stream(&request.to_options())).await?;
        let ring = RingEnd::greeted(ring.into(), wake.into())?;
        Ok((Self { request: request.rewind(Duration::ZERO), daemon, path }, ring))
    }

    async fn info(&self) -> Result<StreamInfo, Error> {
        StreamInfo::parse(&self.path, &self.daemon.properties(&self.path).await?)
    }
}

impl Tuner {
    /// Moves a channel, in the same stream. A full-rate stream takes its receiver along, unless
    /// others read that too and this client holds no lock on it.
    pub async fn tune(&self, frequency: Frequency) -> Result<(), Error> {
        let Binding { request, daemon, path } = &mut *self.binding.lock().await;
        let stream: StreamProxy<'_> = daemon.proxy(path).await?;
        daemon.call(stream.tune(frequency.hz())).await?;
        if request.channel.is_some() || request.rate.is_some() || request.bandwidth.is_some() {
            request.channel = Some(frequency);
        }
        Ok(())
    }

    /// Changes a channel's width within its rate, in the same stream, with at most one gap.
    pub async fn set_bandwidth(&self, bandwidth: Frequency) -> Result<(), Error> {
        let mut binding = self.binding.lock().await;
        // Without a rate of its own, the request would be given one to suit the new width.
        let rate = match binding.request.rate {
            Some(rate) => Some(rate),
            None => binding.info().await?.sample_rate,
        };
        let Binding { request, daemon, path, .. } = &mut *binding;
        let stream: StreamProxy<'_> = daemon.proxy(path).await?;
        daemon.call(stream.set_bandwidth(u32::try_from(bandwidth.hz()).unwrap_or(u32::MAX))).await?;
        (request.rate, request.bandwidth) = (rate, Some(bandwidth));
        Ok(())
    }

    /// The stream as it is now.
    pub async fn info(&self) -> Result<StreamInfo, Error> {
        self.binding.lock().await.info().await
    }

    pub(super) async fn open(link: Arc<Link>, request: &StreamRequest) -> Result<(Self, RingEnd), Error> {
        StreamRequest::check_name(&request.name).map_err(Error::of_refusal)?;
        let (mut binding, ring) = Binding::open(link.daemon()?, request.clone()).await?;
        // An alias, or "the only receiver", may mean another one after a restart.
        if request.device.is_some() || request.channel.is_none() {
            binding.request.device = Some(binding.info().await?.device.unambiguous());
        }
        Ok((Self { link, binding: Arc::new(Mutex::new(binding)) }, ring))
    }

    pub(super) fn is_intact(&self) -> bool {
        self.link.check_intact().is_ok()
    }

    /// After a hang-up: a daemon that still answers has closed the stream on purpose.
    pub(super) async fn was_closed(&self) -> bool {
        let daemon = self.binding.lock().await.daemon.clone();
        daemon.ping().await.is_ok()
    }

    /// Waits for the daemon and opens the stream again. Returns an error only if it is news: a refusal
    /// other than `last_refusal`, or the daemon going away after one.
    pub(super) async fn reopen(&self, last_refusal: Option<Error>) -> Result<RingEnd, Error> {
        let mut pause = FIRST_RETRY;
        loop {
            let attempt = async {
                let daemon = match last_refusal {
                    Some(_) => self.link.daemon()?,
                    None => self.link.daemon_back().await?,
                };
                let mut binding = self.binding.lock().await;
                // After a refusal has been reported, the stream waits in the daemon, where `doctor` sees it.
                let request = binding.request.clone();
                let mut reopening = request.clone();
                reopening.reopen = last_refusal.is_some();
                let (reopened, ring) = match Binding::open(daemon.clone(), reopening).await {
                    // An older daemon has only `wait`.
                    Err(error) if error.kind() == ErrorKind::Invalid && last_refusal.is_some() => {
                        Binding::open(daemon, request.clone().wait(true)).await?
                    }
                    outcome => outcome?,
                };
                *binding = Binding { request, ..reopened };
                Ok::<_, Error>(ring)
            };
            let error = match attempt.await {
                Ok(ring) => return Ok(ring),
                Err(error) => error,
            };
            sleep(pause).await;
            let is_known = match &last_refusal {
                Some(last) => last.to_string() == error.to_string(),
                None => error.kind() == ErrorKind::NotRunning,
            };
            if !is_known {
                return Err(error);
            }
            pause = (pause * 2).min(SLOWEST_RETRY);
        }
    }
}
