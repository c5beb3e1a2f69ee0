//! [`Desired`] is what the program has asked of its tuner, and [`Options`] what it chose at the start.

use std::{collections::VecDeque, time::Duration};

use airspyd_model::{
    Adjustment, BootTime, Failover, Format, Frequency, Key, SampleRate, Serial, StreamRequest, TunerRequest,
    Value,
};

/// For this long after a retune, samples from the old centre may still be on their way.
const RETUNE_LAG: Duration = Duration::from_secs(1);
const RETUNES_REMEMBERED: usize = 64;
/// A smaller step is a program correcting its tuning, and stays on the same station.
const SMALLEST_JUMP_HZ: u64 = 500;

/// Which receivers may serve a tuner.
#[derive(Clone, Copy, Debug, Default)]
pub enum Placement {
    /// A channel that the pool places, moves and fails over. Settings have no effect.
    #[default]
    Channel,
    /// This receiver, or another as far as the [`Failover`] allows.
    Receiver(Serial, Failover),
}

/// How a virtual tuner gets its samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Which receivers may serve it.
    pub placement: Placement,
    /// Never controls or retunes a receiver: it only gets what is in the band already.
    pub passive: bool,
    /// How far in the past each run starts.
    pub rewind: Duration,
    /// The reader is woken no more often than this.
    pub latency: Duration,
    /// How often zeros come during an outage. By default that follows the latency, from 10 to 50 ms.
    pub zero_interval: Option<Duration>,
    /// A jump to another station or rate throws away all that is from before it, and what lies between gives no
    /// zeros. Otherwise the samples run on through a retune, as they do from a receiver.
    pub flushes: bool,
}

/// Counts the program's calls, to tell which of them the daemon has yet to hear of.
pub type Revision = u64;

#[derive(Clone, Debug)]
pub struct Setting {
    pub revision: Revision,
    pub key: Key,
    pub value: Value,
}

#[derive(Clone, Copy, Debug)]
struct FormerCentre {
    centre: Frequency,
    left_at: BootTime,
}

#[derive(Clone, Debug)]
pub struct Desired {
    /// The stream's label in the daemon, or empty.
    pub name: String,
    pub format: Format,
    /// The IQ rate.
    pub rate: SampleRate,
    pub bandwidth: Option<Frequency>,
    /// `None` until the program tunes, or starts and so takes the receiver's own centre.
    pub centre: Option<Frequency>,
    /// The revision that started the present run, unless the tuner is stopped.
    pub run: Option<Revision>,
    pub revision: Revision,
    /// The revision that last set the centre or the rate.
    pub tuned_at: Revision,
    /// In the order in which they were made, which matters among the gains.
    pub settings: Vec<Setting>,
    /// How often what was on its way has been thrown away.
    pub flushes: u64,
    former_centres: VecDeque<FormerCentre>,
}

impl Desired {
    pub fn new(rate: SampleRate) -> Self {
        let (name, format, bandwidth, centre, run, settings, former_centres) = Default::default();
        Self {
            name,
            format,
            rate,
            bandwidth,
            centre,
            run,
            revision: 1,
            tuned_at: 1,
            settings,
            flushes: 0,
            former_centres,
        }
    }

    pub fn tune(&mut self, centre: Frequency, now: BootTime) {
        self.former_centres.truncate(RETUNES_REMEMBERED);
        if let Some(former) = self.centre.replace(centre) {
            self.former_centres.push_front(FormerCentre { centre: former, left_at: now });
        }
        self.tuned_at = self.revision;
    }

    /// Whether tuning to `centre` would leave the present station.
    pub fn is_jump(&self, centre: Frequency) -> bool {
        self.centre.is_some_and(|present| present.hz().abs_diff(centre.hz()) >= SMALLEST_JUMP_HZ)
    }

    pub fn flush(&mut self) {
        self.flushes += 1;
        self.former_centres.clear();
    }

    pub fn set_rate(&mut self, rate: SampleRate) {
        (self.rate, self.tuned_at) = (rate, self.revision);
    }

    pub fn set(&mut self, key: Key, value: Value) {
        self.settings.retain(|setting| setting.key != key);
        self.settings.push(Setting { revision: self.revision, key, value });
    }

    /// What opens a tuner as it is desired now.
    pub fn request(&self, options: Options) -> TunerRequest {
        let mut stream = StreamRequest::new()
            .name(&self.name)
            .format(self.format)
            .rate(self.rate)
            .passive(options.passive)
            .latency(options.latency);
        (stream.channel, stream.bandwidth) = (self.centre, self.bandwidth);
        let (stream, failover) = match options.placement {
            Placement::Channel => (stream, Failover::default()),
            Placement::Receiver(serial, failover) => (stream.device(serial.unambiguous()), failover),
        };
        TunerRequest { stream, failover, settings: self.changes_since(0).settings, ..TunerRequest::default() }
    }

    /// What the program has asked for after revision `sent`.
    pub fn changes_since(&self, sent: Revision) -> Adjustment {
        let was_tuned = self.tuned_at > sent;
        let settings = self.settings.iter().filter(|setting| setting.revision > sent);
        Adjustment {
            centre: self.centre.filter(|_| was_tuned),
            rate: was_tuned.then_some(self.rate),
            bandwidth: Some(self.bandwidth.unwrap_or_default()),
            format: Some(self.format),
            settings: settings.map(|setting| (setting.key, setting.value.clone())).collect(),
        }
    }

    /// Whether the program had only just tuned away from `centre` when a sample was taken there.
    pub fn had_just_left(&self, centre: Frequency, taken: BootTime) -> bool {
        let is_recent = |former: &FormerCentre| taken.since(former.left_at) < RETUNE_LAG;
        self.former_centres.iter().any(|former| former.centre == centre && is_recent(former))
    }

    /// Samples a second as the program counts them: there are two ADC codes for each IQ sample.
    pub fn output_rate(&self) -> SampleRate {
        self.format.rate_at(self.rate)
    }
}
