//! [`Spectra`] serves `GetSpectrum` and `GetChannelStatistics`. Each call is measured on a thread of its own,
//! below the priority of those that carry samples, and that thread sends the reply.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::{Arc, Weak},
    thread,
    time::Duration,
};

use airspyd_dsp::ChannelLevels;
use airspyd_model::{
    Band, BootTime, ChannelStatistics, ErrorKind, Frequency, Refusal, SampleRate, Serial, SpectrumRequest,
    State, StreamId,
};
use airspyd_ring::Reader;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::receivers::Receivers;
use crate::{
    bus::{Answer, Reply},
    pool::{DeviceView, Pool},
    stream::{Analyser, ChannelMeter, Effort, NoSpectrum, OutputsBySerial},
};

/// A connection's calls are served in turn, so a user needs this many connections to reach the limit.
const MOST_CALLS_PER_USER: usize = 64;
/// A receiver's history is kept so long after its last call, so that the next need not make it anew.
const HISTORY_LINGER: Duration = Duration::from_secs(2);
/// How often the control loop looks whether the calls have ended.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// The memory that the calls under way may take, for one user and for all users.
const MOST_MIB_PER_USER: usize = 40;
const MOST_MIB: usize = 80;
/// The memory of finished calls' analysers that is kept for later calls with as many bins.
const MOST_SPARE_MIB: usize = 10;
/// Rust's default would be most of a call's address space.
const STACK_BYTES: usize = 256 << 10;
const NICENESS: i32 = 15;
/// How long channels wait for a history that has only just been started, or has just had a gap.
const HISTORY_WAIT: Duration = Duration::from_millis(400);
const HISTORY_POLL: Duration = Duration::from_millis(20);

/// A receiver's channels, each with its counts, and with its band if it gets samples.
pub struct Channels {
    pub channels: Vec<(StreamId, ChannelStatistics, Option<Band>)>,
    pub rate: SampleRate,
    pub usable: Frequency,
}

impl Channels {
    fn bands(&self) -> Vec<Band> {
        self.channels.iter().filter_map(|&(_, _, band)| band).collect()
    }
}

enum Measurement {
    Spectrum(SpectrumRequest),
    Channels(Channels),
}

impl Measurement {
    fn most_bytes(&self) -> usize {
        Analyser::most_bytes(match self {
            Self::Spectrum(request) => request.bins,
            Self::Channels(channels) => ChannelMeter::bins(channels.rate, &channels.bands()),
        })
    }
}

pub enum Admitted {
    Measuring(Arc<SpectrumCall>),
    /// There was nothing to measure.
    Answered(Answer),
}

/// What finished calls have left for later ones.
#[derive(Default)]
struct Spares {
    analysers: Vec<Analyser>,
    meters: Vec<ChannelMeter>,
}

/// A call that has been admitted. It counts as under way until it is dropped.
pub struct SpectrumCall {
    uid: u32,
    serial: Serial,
    measurement: Measurement,
    asked: BootTime,
    ring: Reader,
}

#[derive(Default)]
pub struct Spectra {
    calls: Vec<Weak<SpectrumCall>>,
    /// When each receiver last had a call under way, if that was lately.
    last_asked: BTreeMap<Serial, BootTime>,
    spares: Arc<Mutex<Spares>>,
}

impl Spectra {
    /// Checks a call, and has the receiver keep a history for it.
    pub fn admit(
        &mut self,
        pool: &Pool,
        receivers: &mut Receivers,
        serial: Serial,
        request: SpectrumRequest,
        uid: u32,
    ) -> Result<Arc<SpectrumCall>, Refusal> {
        if let Some(receiver) = pool.receivers().get(&serial) {
            check_available(serial, &pool.device_view(receiver))?;
        }
        self.add_call(receivers, serial, Measurement::Spectrum(request), uid)
    }

    /// As [`admit`](Self::admit), for the statistics of a receiver's channels.
    pub fn admit_channels(
        &mut self,
        receivers: &mut Receivers,
        serial: Serial,
        channels: Channels,
        uid: u32,
    ) -> Result<Admitted, Refusal> {
        if channels.bands().is_empty() {
            return Ok(Admitted::Answered(statistics(&channels, Vec::new())));
        }
        self.add_call(receivers, serial, Measurement::Channels(channels), uid).map(Admitted::Measuring)
    }

    fn add_call(
        &mut self,
        receivers: &mut Receivers,
        serial: Serial,
        measurement: Measurement,
        uid: u32,
    ) -> Result<Arc<SpectrumCall>, Refusal> {
        self.check_quota(measurement.most_bytes(), uid)?;
        let ring = receivers
            .outputs(serial)
            .and_then(|outputs| outputs.rings.history())
            .map_err(out_of_resources)?;
        let call = Arc::new(SpectrumCall { uid, serial, measurement, asked: BootTime::now(), ring });
        self.calls.push(Arc::downgrade(&call));
        self.last_asked.insert(serial, call.asked);
        Ok(call)
    }

    fn check_quota(&self, new: usize, uid: u32) -> Result<(), Refusal> {
        let calls = Vec::from_iter(self.under_way());
        let own = || calls.iter().filter(|call| call.uid == uid);
        let cost = |call: &Arc<SpectrumCall>| call.measurement.most_bytes();
        let total = new + calls.iter().map(cost).sum::<usize>();
        let excess = if own().count() >= MOST_CALLS_PER_USER {
            format!("user {uid} has {MOST_CALLS_PER_USER} spectra under way; wait for one of them")
        } else if new + own().map(cost).sum::<usize>() > MOST_MIB_PER_USER << 20 {
            format!(
                "the spectra of user {uid} would take over {MOST_MIB_PER_USER} MiB; wait, or ask for fewer bins"
            )
        } else if total > MOST_MIB << 20 {
            format!("the spectra under way would take over {MOST_MIB} MiB; wait, or ask for fewer bins")
        } else {
            // A failed allocation would end the daemon, so the room is tried for first. The earlier
            // calls count too, since their threads may have yet to allocate.
            let mut room = Vec::<u8>::new();
            let outcome = room.try_reserve_exact(total + (calls.len() + 1) * STACK_BYTES);
            // Without this the compiler may leave the allocation out.
            std::hint::black_box(&mut room);
            return outcome.map_err(|_| out_of_resources(io::ErrorKind::OutOfMemory.into()));
        };
        Err(Refusal::new(ErrorKind::LimitsExceeded, excess))
    }

    pub fn start(&self, call: Arc<SpectrumCall>, reply: Reply) {
        let spares = self.spares.clone();
        // The reply is handed over once there is a thread, so that a failure to start one can be told.
        let (hand_over, handed) = oneshot::channel::<Reply>();
        let measure = move || {
            // Where a lower priority is not allowed, the limits on each call still hold.
            let _ = rustix::process::nice(NICENESS);
            let outcome = match &call.measurement {
                Measurement::Spectrum(request) => measure_spectrum(&call, *request, &spares),
                Measurement::Channels(channels) => Ok(measure_channels(&call, channels, &spares)),
            };
            drop(call);
            if let Ok(reply) = handed.blocking_recv() {
                let _ = reply.send(outcome);
            }
        };
        match thread::Builder::new().name("spectrum".to_owned()).stack_size(STACK_BYTES).spawn(measure) {
            Ok(_) => drop(hand_over.send(reply)),
            Err(error) => drop(reply.send(Err(out_of_resources(error)))),
        }
    }

    /// Forgets the calls that have ended, and returns the receivers that still have one.
    pub fn watched(&mut self, now: BootTime) -> BTreeSet<Serial> {
        self.calls.retain(|call| call.strong_count() > 0);
        let watched = BTreeSet::from_iter(self.under_way().map(|call| call.serial));
        self.last_asked.extend(watched.iter().map(|&serial| (serial, now)));
        self.last_asked.retain(|_, last| now.since(*last) < HISTORY_LINGER);
        if self.last_asked.is_empty() {
            *self.spares.lock() = Spares::default();
        }
        watched
    }

    pub fn needs_history(&self, serial: Serial) -> bool {
        self.last_asked.contains_key(&serial)
    }

    pub fn deadline(&self, now: BootTime) -> Option<BootTime> {
        (!self.last_asked.is_empty()).then(|| now + CHECK_INTERVAL)
    }

    fn under_way(&self) -> impl Iterator<Item = Arc<SpectrumCall>> {
        self.calls.iter().filter_map(Weak::upgrade)
    }
}

fn measure_channels(
    SpectrumCall { asked, ring, .. }: &SpectrumCall,
    channels: &Channels,
    spares: &Mutex<Spares>,
) -> Answer {
    while !ChannelMeter::is_ready(ring, BootTime::now()) && BootTime::now().since(*asked) < HISTORY_WAIT {
        thread::sleep(HISTORY_POLL);
    }
    let bands = channels.bands();
    let bins = ChannelMeter::bins(channels.rate, &bands);
    let spare = spares.lock().meters.extract_if(.., |spare| spare.present_bins() == bins).next();
    let mut meter = spare.unwrap_or_default();
    let levels = meter.measure(ring, &bands, channels.usable, Effort::CHANNELS);
    keep(&mut spares.lock().meters, meter, ChannelMeter::present_bins);
    statistics(channels, levels.unwrap_or_default())
}

/// `levels` has an entry for each channel that has a band, or none at all.
fn statistics(channels: &Channels, levels: Vec<Option<ChannelLevels>>) -> Answer {
    let mut levels = levels.into_iter();
    let complete = |&(id, mut statistics, band): &(StreamId, ChannelStatistics, Option<Band>)| {
        if let Some(levels) = band.and_then(|_| levels.next().flatten()) {
            (statistics.level_dbfs, statistics.noise_dbfs) =
                (Some(levels.level_dbfs), Some(levels.noise_dbfs));
            (statistics.snr_db, statistics.offset_hz) = (Some(levels.snr_db()), levels.offset_hz);
        }
        (id, statistics)
    };
    Answer::ChannelStatistics(channels.channels.iter().map(complete).collect())
}

/// Keeps `newest` for a later call, and as many older ones as there is room for.
fn keep<T>(spares: &mut Vec<T>, newest: T, bins: impl Fn(&T) -> usize) {
    spares.insert(0, newest);
    let mut bytes = 0;
    spares.retain(|spare| {
        bytes += Analyser::most_bytes(bins(spare));
        bytes <= MOST_SPARE_MIB << 20
    });
}

fn measure_spectrum(
    call: &SpectrumCall,
    request: SpectrumRequest,
    spares: &Mutex<Spares>,
) -> Result<Answer, Refusal> {
    let SpectrumCall { serial, asked, ring, .. } = call;
    let spare = spares.lock().analysers.extract_if(.., |spare| spare.bins() == request.bins).next();
    let mut analyser = spare.unwrap_or_else(|| Analyser::new(request.bins));
    let outcome = analyser.measure(ring, request, *asked);
    keep(&mut spares.lock().analysers, analyser, Analyser::bins);
    outcome.map(Answer::Spectrum).map_err(|cause| {
        let message = match cause {
            NoSpectrum::Silence(Some(cause)) => format!("{serial} sends no samples ({cause}); see its State"),
            NoSpectrum::Silence(None) => format!("{serial} sends no samples; see its State"),
            NoSpectrum::Retuning => format!("{serial} is retuned too often for so many bins; ask for fewer"),
        };
        Refusal::new(ErrorKind::Failed, message)
    })
}

/// Refuses at once what would only wait in vain.
fn check_available(serial: Serial, view: &DeviceView) -> Result<(), Refusal> {
    let (kind, reason) = match view.state {
        State::Absent => (ErrorKind::NoSuchDevice, "plug it in".to_owned()),
        State::Released => (ErrorKind::Released, view.reason()),
        State::Busy | State::Denied | State::Failed => (ErrorKind::Failed, view.reason()),
        _ => return Ok(()),
    };
    Err(Refusal::new(kind, format!("{serial} has no spectrum while it is {}: {reason}", view.state)))
}

fn out_of_resources(error: io::Error) -> Refusal {
    Refusal::out_of_resources("measure a spectrum", error)
}
