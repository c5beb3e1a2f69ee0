//! What the commands that store samples share: their options, and the loop that reads a stream.

use std::{sync::Arc, thread, time::Duration};

use signal_hook::consts::SIGXFSZ;

use super::{
    Context,
    progress::{Progress, Tally},
    stop::Stop,
    terminal,
};
use crate::{
    client::{
        Block, Event,
        blocking::{Client, Stream},
    },
    model::{
        ErrorKind, Format, Frequency, Gap, GapCause, SampleRate, Serial, StreamRequest, parse_duration,
        parse_hertz,
    },
};

/// How soon a wish to stop is noticed while nothing comes.
pub const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Options {
    /// Take a channel centred here; without DEV, from any receiver that can cover it
    #[arg(long, value_name = "F")]
    channel: Option<Frequency>,

    /// Samples a second [default: 48k for a channel, or else the receiver's]
    #[arg(long, value_name = "R")]
    rate: Option<SampleRate>,

    /// The width to keep [default: 0.8 of the rate]
    #[arg(long, value_name = "B")]
    bandwidth: Option<Frequency>,

    /// Start this far in the past, up to 500ms
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    rewind: Option<Duration>,

    /// Take samples only this often, up to 250ms; 40ms saves most of a channel's CPU time
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    latency: Option<Duration>,

    /// cf32, cs16, cu8, or raw for the ADC codes of an R2 or Mini
    #[arg(long, default_value = "cf32")]
    pub format: Format,

    /// Digital gain, for cs16 and cu8
    #[arg(long, value_name = "G", default_value_t = 0.0, allow_negative_numbers = true)]
    pub gain_db: f64,

    /// Stop after writing so many samples
    #[arg(long, value_name = "N", value_parser = |text: &str| parse_hertz(text, "a number of samples"))]
    samples: Option<u64>,

    /// Stop after writing this much time, such as 10s or 2min
    #[arg(long, value_name = "T", value_parser = parse_duration, conflicts_with = "samples")]
    duration: Option<Duration>,

    /// Write silence for the samples that a gap lost
    #[arg(long)]
    fill: bool,
}

impl Options {
    /// How many more samples are wanted, at this rate.
    fn room(&self, tally: &Tally, rate: SampleRate) -> u64 {
        match (self.samples, self.duration) {
            (Some(samples), _) => samples - tally.samples,
            (_, Some(duration)) => rate.samples_in(duration.saturating_sub(tally.time())),
            _ => u64::MAX,
        }
    }
}

/// Where captured samples go.
pub trait Sink {
    /// Takes `bytes`, which are all of `block` or its beginning.
    fn samples(&mut self, block: &Block<'_>, bytes: &[u8]) -> anyhow::Result<()>;

    /// Hears of a gap, before any silence that fills it.
    fn gap(&mut self, _gap: Gap) {}

    /// Takes some of the silence that fills a gap.
    fn silence(&mut self, rate: SampleRate, bytes: &[u8]) -> anyhow::Result<()>;
}

pub struct Capture<'a> {
    pub client: Client,
    pub stream: Stream,
    options: &'a Options,
    stop: Stop,
    progress: Progress,
}

impl<'a> Capture<'a> {
    /// `None` if stopped while waiting for the receiver.
    pub fn open(
        context: &Context,
        device: Option<String>,
        options: &'a Options,
        stop: Stop,
    ) -> anyhow::Result<Option<Self>> {
        let &Options { channel, rate, bandwidth, rewind, format, gain_db, .. } = options;
        let rewind = rewind.unwrap_or_default();
        let request = StreamRequest {
            device,
            format,
            gain_db,
            channel,
            rate,
            bandwidth,
            rewind,
            latency: options.latency.unwrap_or_default(),
            ..StreamRequest::new()
        };
        // With a handler, a limit on the size of files is an error from `write` and not sudden death.
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        let (client, progress) = (context.connect()?, Progress::new(context.json));
        let stream = open_patiently(&client, &request, &stop, &progress)?;
        Ok(stream.map(|stream| Self { client, stream, options, stop, progress }))
    }

    /// Reads until enough is written or the user stops it.
    pub fn run(mut self, sink: &mut impl Sink) -> anyhow::Result<Tally> {
        let format = self.options.format;
        while !(self.stop.is_asked() || self.stream.sample_rate().is_some_and(|rate| self.room(rate) == 0)) {
            match self.stream.read_timeout(POLL)? {
                Some(Event::Samples(block)) => {
                    let rate = block.sample_rate();
                    let samples =
                        self.options.room(&self.progress.tally, rate).min(block.sample_count() as u64);
                    sink.samples(&block, &block.bytes()[..samples as usize * format.bytes_per_sample()])?;
                    self.progress.wrote(samples, format, rate);
                }
                Some(Event::Gap(gap)) => self.cross(gap, sink)?,
                Some(Event::Paused(cause)) => {
                    self.progress.pause(cause, &explain_pause(&self.client, &self.stream, cause))
                }
                None => {}
            }
        }
        Ok(self.progress.tally)
    }

    fn cross(&mut self, gap: Gap, sink: &mut impl Sink) -> anyhow::Result<()> {
        const CHUNK: u64 = 16_384;
        let (format, Some(rate)) = (self.options.format, self.stream.sample_rate()) else { return Ok(()) };
        self.progress.gap(gap, rate);
        sink.gap(gap);
        let mut left = if self.options.fill { gap.samples.min(self.room(rate)) } else { 0 };
        let silence = format.silence().repeat(left.min(CHUNK) as usize);
        while left > 0 && !self.stop.is_asked() {
            let samples = left.min(CHUNK);
            sink.silence(rate, &silence[..samples as usize * format.bytes_per_sample()])?;
            self.progress.wrote(samples, format, rate);
            left -= samples;
        }
        Ok(())
    }

    fn room(&self, rate: SampleRate) -> u64 {
        self.options.room(&self.progress.tally, rate)
    }
}

/// Opens a stream, waiting for a serial that is not known yet. `None` if stopped meanwhile.
pub fn open_patiently(
    client: &Client,
    request: &StreamRequest,
    stop: &Stop,
    progress: &Progress,
) -> anyhow::Result<Option<Stream>> {
    let serial = request.device.as_ref().and_then(|name| name.parse::<Serial>().ok());
    let mut waiting = false;
    while !stop.is_asked() {
        match (client.open(request), serial) {
            (Err(error), Some(serial)) if error.kind() == ErrorKind::NoSuchDevice => {
                if !std::mem::replace(&mut waiting, true) {
                    progress.pause(GapCause::Unplug, &format!("{error}, or plug in {serial}"));
                }
            }
            (Err(error), _) if waiting && error.kind() == ErrorKind::NotRunning => {}
            (stream, _) => return Ok(Some(stream?)),
        }
        thread::sleep(POLL);
    }
    Ok(None)
}

/// Why a stream has paused, with the daemon's remedy where it has one.
pub fn explain_pause(client: &Client, stream: &Stream, cause: GapCause) -> String {
    if let Some(refusal) = stream.refusal() {
        return format!("airspyd is back, but cannot serve the stream yet: {refusal}");
    }
    let state =
        || Some(terminal::state(&client.device(&stream.tuner().info().ok()?.device.unambiguous()).ok()?));
    match cause {
        GapCause::Unplug => "the receiver is absent; samples will come when it is plugged in".to_owned(),
        GapCause::Stall => "the receiver has fallen silent, and airspyd is restarting it".to_owned(),
        GapCause::Restart => "airspyd has stopped; samples will come when it is back".to_owned(),
        GapCause::OutOfBand => {
            "the channel is out of band; samples will come when the receiver covers it again".to_owned()
        }
        _ => state().unwrap_or_else(|| format!("the receiver is {cause}")),
    }
}
