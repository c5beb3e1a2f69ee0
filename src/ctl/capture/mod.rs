//! What `rx`, `record` and `listen` share: their [`Options`], and the [`Capture`] that reads a stream into a [`Sink`].

mod split;

use std::{
    sync::Arc,
    thread,
    time::{Duration, SystemTime},
};

use airspyd_client::{
    Block, Event,
    blocking::{Client, Stream},
    timeline::{Span, Timeline},
};
use airspyd_model::{
    BootTime, ErrorKind, Format, Frequency, Gap, GapCause, Refusal, SampleRate, Serial, StreamRequest,
    parse_count, parse_decibels, parse_duration,
};
use airspyd_report::terminal;
use signal_hook::consts::SIGXFSZ;

pub use self::split::{SplitOptions, Splitter};
use super::{
    Context,
    progress::{Progress, Tally},
    rounding::left_only_zeros,
    stop::Stop,
};

/// How soon a request to stop is noticed while nothing comes.
pub const POLL: Duration = Duration::from_millis(100);
/// Being woken is most of what a narrow channel costs. Nobody waits for a file, but a decoder behind a pipe may.
const FILE_LATENCY: Duration = Duration::from_millis(100);
const PIPE_LATENCY: Duration = Duration::from_millis(20);
/// How far silence stays behind the clock during an outage: longer than a block takes to arrive.
const FILL_LAG: Duration = Duration::from_millis(250);
/// The lag if no outage was announced, as when the daemon is frozen. It allows a receiver a second to start.
const UNANNOUNCED_FILL_LAG: Duration = Duration::from_secs(2);
/// The most samples of silence that are written at once.
const SILENCE_CHUNK: u64 = 16_384;

#[derive(Clone, Default, clap::Args)]
pub struct Options {
    /// Take a channel centred here; without DEV, from any receiver that can cover it
    #[arg(long, value_name = "F")]
    pub channel: Option<Frequency>,

    /// Samples a second [default: what --bandwidth needs; without it 48k for a channel, or else the receiver's]
    #[arg(long, value_name = "R")]
    pub rate: Option<SampleRate>,

    /// The width to keep [default: 0.8 of the rate]
    #[arg(long, value_name = "B")]
    pub bandwidth: Option<Frequency>,

    /// Start this far in the past, up to 500ms
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    pub rewind: Option<Duration>,

    /// Take samples only this often, up to 250ms [default: 100ms into a file; into a pipe, 20ms for a channel and else 0ms]
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    pub latency: Option<Duration>,

    /// cf32, cs16, cu8, or raw for the ADC codes of an R2 or Mini [default: cf32; for rx, what FILE ends in]
    #[arg(long)]
    pub format: Option<Format>,

    /// Digital gain, for cs16 and cu8
    #[arg(long, value_name = "G", default_value_t = 0.0, value_parser = parse_decibels, allow_hyphen_values = true)]
    pub gain_db: f64,

    /// Stop after writing so many samples
    #[arg(long, value_name = "N", value_parser = |text: &str| parse_count(text, "a number of samples"))]
    pub samples: Option<u64>,

    /// Stop after writing this much time, such as 10s or 2min
    #[arg(long, value_name = "T", value_parser = parse_duration, conflicts_with = "samples")]
    pub duration: Option<Duration>,

    /// A label for the stream, which `status`, `doctor` and the metrics show
    #[arg(long, value_name = "LABEL", value_parser = parse_name)]
    pub name: Option<String>,

    /// Write silence for the samples that are lost, in real time during an outage
    #[arg(long)]
    pub fill: bool,

    /// Samples are left out until the clock is on a whole multiple of this.
    #[arg(skip)]
    pub begins_on: Option<Duration>,
}

pub fn parse_name(text: &str) -> Result<String, Refusal> {
    StreamRequest::check_name(text).map(|()| text.to_owned())
}

impl Options {
    /// Whether the limit is zero.
    pub fn asks_for_nothing(&self) -> bool {
        self.samples == Some(0) || self.duration == Some(Duration::ZERO)
    }

    /// With the latency that suits the output, unless one was given.
    pub fn for_output(&self, is_file: bool) -> Self {
        let is_channel = self.channel.is_some() || self.rate.is_some() || self.bandwidth.is_some();
        let default = if is_file { Some(FILE_LATENCY) } else { is_channel.then_some(PIPE_LATENCY) };
        Self { latency: self.latency.or(default), ..self.clone() }
    }

    fn request(&self, device: Option<String>, format: Format) -> StreamRequest {
        let (rewind, latency) = (self.rewind.unwrap_or_default(), self.latency.unwrap_or_default());
        let mut request = StreamRequest::new().format(format).rewind(rewind).latency(latency);
        (request.device, request.gain_db) = (device, self.gain_db);
        (request.channel, request.rate, request.bandwidth) = (self.channel, self.rate, self.bandwidth);
        request.name(self.name.as_deref().unwrap_or_default())
    }

    /// How many more samples are wanted, at this rate.
    fn remaining(&self, tally: &Tally, rate: SampleRate) -> u64 {
        match (self.samples, self.duration) {
            (Some(samples), _) => samples - tally.samples,
            (_, Some(duration)) => rate.samples_in(duration.saturating_sub(tally.time())),
            _ => u64::MAX,
        }
    }
}

/// Where a sample lies in frequency and in time.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub frequency: Frequency,
    pub rate: SampleRate,
    pub utc: SystemTime,
}

impl Position {
    fn of(block: &Block<'_>) -> Self {
        Self { frequency: block.frequency(), rate: block.sample_rate(), utc: block.utc() }
    }

    pub fn after(self, samples: u64) -> Self {
        Self { utc: self.utc + self.rate.duration_of(samples), ..self }
    }
}

/// Samples for a [`Sink`].
#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    /// The position of the first sample.
    pub position: Position,
    pub bytes: &'a [u8],
    /// Whether the bytes are silence in place of lost samples.
    pub is_silence: bool,
}

/// Where captured samples go.
pub trait Sink {
    /// Takes at least one sample.
    fn write(&mut self, chunk: Chunk<'_>) -> anyhow::Result<()>;

    /// Called before the samples that follow a gap. Some silence for the gap may have been written already.
    fn gap(&mut self, _gap: Gap) {}

    /// Replaces the first message, which by default gives the tuning and the format.
    fn introduction(&self) -> Option<String> {
        None
    }

    /// Replaces the status line, which by default says how much has been written.
    fn status(&self) -> Option<String> {
        None
    }
}

pub struct Capture<'a> {
    pub client: Client,
    pub stream: Stream,
    state: State<'a>,
}

/// The rest of a [`Capture`]. It is apart from the stream, because each block borrows the stream.
struct State<'a> {
    options: &'a Options,
    format: Format,
    stop: Stop,
    progress: Progress,
    /// Made once the rate is known.
    timeline: Option<Timeline>,
    /// Samples that came too late and were replaced by silence, which no gap has reported yet.
    replaced: u64,
    /// Where the next sample lies, once that is known.
    next: Option<Position>,
    has_real_samples: bool,
    /// Why nothing is coming, if the daemon has said.
    pause: Option<GapCause>,
    began: BootTime,
    /// With `begins_on`: the time of the first sample to write, once a sample has come.
    first_utc: Option<SystemTime>,
    /// How long the samples have been only zeros, until one is not or the warning has been given.
    only_zeros: Option<Duration>,
}

impl<'a> Capture<'a> {
    /// `None` if it was stopped, or its time ran out, while waiting for the receiver.
    pub fn open(
        context: &Context,
        device: Option<String>,
        options: &'a Options,
        format: Format,
        stop: Stop,
    ) -> anyhow::Result<Option<Self>> {
        // With a handler, a limit on the size of files makes `write` fail, instead of killing the process.
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        let (client, progress, began) = (context.connect()?, Progress::new(context.json), BootTime::now());
        let state = State {
            options,
            format,
            stop,
            progress,
            timeline: None,
            replaced: 0,
            next: None,
            has_real_samples: false,
            pause: None,
            began,
            first_utc: None,
            only_zeros: Some(Duration::ZERO),
        };
        let gives_up = || state.stop.is_asked() || state.is_out_of_time();
        let stream = open_when_present(&client, &options.request(device, format), gives_up, &state.progress)?;
        if stream.is_none() {
            state.check_time()?;
        }
        let info = stream.as_ref().filter(|_| !context.json).and_then(|stream| stream.tuner().info().ok());
        if let Some(info) = info.filter(|info| info.paused.is_none() && !info.state_reason.is_empty()) {
            terminal::note(format_args!("warning: {}", info.state_reason));
        }
        Ok(stream.map(|stream| Self { client, stream, state }))
    }

    /// Reads until enough is written or the user stops it.
    pub fn run(mut self, sink: &mut impl Sink) -> anyhow::Result<Tally> {
        // While samples come, the wait never times out, which would double the wake-ups.
        let timeout = POLL + self.state.options.latency.unwrap_or_default();
        while !self.state.is_done() {
            let before_read = BootTime::now();
            match self.stream.read_timeout(if self.state.pause.is_some() { POLL } else { timeout })? {
                Some(Event::Samples(block)) => self.state.take_block(&block, sink)?,
                Some(Event::Gap(gap)) => {
                    if let Some(rate) = self.stream.sample_rate() {
                        self.state.take_gap(gap, rate, sink)?;
                    }
                }
                Some(Event::Paused(cause)) => {
                    self.state.pause = Some(cause);
                    self.state.progress.pause(cause, &explain_pause(&self.client, &self.stream, cause));
                }
                None if self.state.options.fill => self.fill_outage(before_read, sink)?,
                _ => {}
            }
        }
        Ok(self.state.finish())
    }

    /// Writes the silence that is due, given that no block had come by `now`.
    fn fill_outage(&mut self, now: BootTime, sink: &mut impl Sink) -> anyhow::Result<()> {
        let state = &mut self.state;
        if state.next.is_none() {
            let utc = SystemTime::now() - BootTime::now().since(state.began);
            let info = self.stream.tuner().info().ok();
            state.next = info
                .and_then(|info| Some(Position { frequency: info.frequency, rate: info.sample_rate?, utc }));
        }
        let Some(Position { rate, .. }) = state.next else { return state.check_time() };
        let lag = if state.pause.is_some() { FILL_LAG } else { UNANNOUNCED_FILL_LAG };
        let lag = lag + state.options.latency.unwrap_or_default();
        let due = state.timeline(rate).zeros_due(now.earlier_by(lag));
        let written = state.write_silence(due, sink)?;
        state.timeline(rate).fill(written);
        Ok(())
    }
}

impl State<'_> {
    fn is_done(&self) -> bool {
        self.stop.is_asked() || self.next.is_some_and(|next| self.remaining(next.rate) == 0)
    }

    /// Whether `--duration` has passed on the clock. That counts only with `--fill`.
    fn is_out_of_time(&self) -> bool {
        self.options.fill
            && self.options.duration.is_some_and(|duration| BootTime::now() > self.began + duration)
    }

    /// Fails if the time ran out before the rate was known, so that not even silence could be written.
    fn check_time(&self) -> anyhow::Result<()> {
        anyhow::ensure!(
            !self.is_out_of_time(),
            "the receiver has never been seen, so not even silence could be written in the time given; plug it in"
        );
        Ok(())
    }

    fn remaining(&self, rate: SampleRate) -> u64 {
        self.options.remaining(&self.progress.tally, rate)
    }

    fn timeline(&mut self, rate: SampleRate) -> &mut Timeline {
        let timeline = self.timeline.get_or_insert_with(|| Timeline::new(rate, self.began));
        timeline.set_rate(rate);
        timeline
    }

    fn take_block(&mut self, block: &Block<'_>, sink: &mut impl Sink) -> anyhow::Result<()> {
        let (rate, samples) = (block.sample_rate(), block.sample_count() as u64);
        // The stream reports no gap before its first block.
        let early = self.timeline(rate).zeros();
        if !std::mem::replace(&mut self.has_real_samples, true) && early > 0 {
            let missing = early + self.timeline(rate).zeros_due(block.time());
            self.take_gap(self.estimated_gap(missing), rate, sink)?;
        }
        let skipped = self.timeline(rate).admit(Span { time: block.time(), samples });
        self.replaced += skipped;
        if skipped == samples {
            // Samples are coming again, so no more silence is due yet.
            self.pause = None;
            return Ok(());
        }
        if let replaced @ 1.. = std::mem::take(&mut self.replaced) {
            self.report_gap(self.estimated_gap(replaced), rate, sink);
        }
        let position = Position::of(block).after(skipped);
        (self.pause, self.next) = (None, Some(position));
        let bytes = &block.bytes()[skipped as usize * self.format.bytes_per_sample()..];
        self.watch_rounding(bytes, rate);
        self.write(Chunk { position, bytes, is_silence: false }, sink).map(drop)
    }

    fn watch_rounding(&mut self, bytes: &[u8], rate: SampleRate) {
        let time = rate.duration_of((bytes.len() / self.format.bytes_per_sample()) as u64);
        self.only_zeros =
            self.only_zeros.filter(|_| left_only_zeros(self.format, bytes)).map(|so_far| so_far + time);
        if self.only_zeros >= Some(Duration::from_secs(1)) {
            self.warn_of_zeros();
        }
    }

    fn warn_of_zeros(&mut self) {
        if self.only_zeros.take().is_some_and(|time| !time.is_zero()) {
            let format = self.format;
            self.progress
                .warn(&format!("rounding to {format} leaves only zeros; give --gain-db, or --format cf32"));
        }
    }

    fn take_gap(&mut self, gap: Gap, rate: SampleRate, sink: &mut impl Sink) -> anyhow::Result<()> {
        let replaced = std::mem::take(&mut self.replaced);
        self.report_gap(gap.with_samples(gap.samples + replaced), rate, sink);
        if let Some(next) = self.next.as_mut().filter(|_| self.options.fill) {
            next.rate = rate;
            let missing = self.timeline(rate).close_gap(gap.samples);
            self.write_silence(missing.samples, sink)?;
        }
        Ok(())
    }

    fn report_gap(&mut self, gap: Gap, rate: SampleRate, sink: &mut impl Sink) {
        self.progress.gap(gap, rate);
        sink.gap(gap);
    }

    /// Gives the number of samples written, which is less at the limit or after a signal.
    fn write_silence(&mut self, samples: u64, sink: &mut impl Sink) -> anyhow::Result<u64> {
        let silence = self.format.silence().repeat(samples.min(SILENCE_CHUNK) as usize);
        let mut written = 0;
        while let Some(position) = self.next.filter(|_| written < samples && !self.is_done()) {
            let count = (samples - written).min(SILENCE_CHUNK);
            let bytes = &silence[..count as usize * self.format.bytes_per_sample()];
            written += self.write(Chunk { position, bytes, is_silence: true }, sink)?;
        }
        Ok(written)
    }

    /// Writes what lies between the beginning and the limit, and says how many samples it has dealt with.
    fn write(&mut self, chunk: Chunk<'_>, sink: &mut impl Sink) -> anyhow::Result<u64> {
        let (format, size) = (self.format, self.format.bytes_per_sample());
        let available = (chunk.bytes.len() / size) as u64;
        let early = self.samples_before_beginning(chunk.position).min(available);
        let position = chunk.position.after(early);
        let samples = self.remaining(position.rate).min(available - early);
        if samples > 0 {
            if self.progress.tally.samples == 0 {
                self.progress.start(position.frequency, position.rate, format, sink.introduction());
            }
            let bytes = &chunk.bytes[early as usize * size..][..samples as usize * size];
            sink.write(Chunk { position, bytes, ..chunk })?;
            self.progress.wrote(samples, format, position.rate, || sink.status());
        }
        self.next = Some(position.after(samples));
        Ok(early + samples)
    }

    fn samples_before_beginning(&mut self, position: Position) -> u64 {
        let Some(period) = self.options.begins_on.filter(|_| self.progress.tally.samples == 0) else {
            return 0;
        };
        let first = *self.first_utc.get_or_insert_with(|| {
            let first = split::next_multiple(position.utc, period);
            if let Ok(time) = jiff::Timestamp::try_from(first) {
                self.progress.remark(&format!("the first part begins at {} UTC", time.strftime("%T")));
            }
            first
        });
        split::samples_until(position, first)
    }

    /// A gap for silence that the stream has not accounted for.
    fn estimated_gap(&self, samples: u64) -> Gap {
        Gap::new(self.pause.unwrap_or(GapCause::Stall), samples, false)
    }

    /// An outage that has not ended still counts as a gap, as far as it was filled.
    fn finish(mut self) -> Tally {
        self.warn_of_zeros();
        if let Some(Position { rate, .. }) = self.next
            && let early @ 1.. = self.timeline(rate).zeros() + self.replaced
        {
            self.progress.gap(self.estimated_gap(early), rate);
        }
        self.progress.tally
    }
}

/// Opens a stream, waiting for a serial that is not known yet. `None` if the caller `gives_up` first.
pub fn open_when_present(
    client: &Client,
    request: &StreamRequest,
    gives_up: impl Fn() -> bool,
    progress: &Progress,
) -> anyhow::Result<Option<Stream>> {
    let serial = request.device.as_ref().and_then(|name| name.parse::<Serial>().ok());
    let mut waiting = false;
    loop {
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
        if gives_up() {
            return Ok(None);
        }
    }
}

/// Why a stream has paused, with the daemon's remedy where it has one.
pub fn explain_pause(client: &Client, stream: &Stream, cause: GapCause) -> String {
    if let Some(refusal) = stream.refusal() {
        return format!("airspyd is back, but cannot serve the stream yet: {refusal}");
    }
    let state =
        || Some(terminal::state(&client.device(&stream.tuner().info().ok()?.device.unambiguous()).ok()?));
    let reason = || Some(stream.tuner().info().ok()?.state_reason).filter(|reason| !reason.is_empty());
    match cause {
        GapCause::Unplug => "the receiver is absent; samples will come when it is plugged in".to_owned(),
        GapCause::Stall => "the receiver has fallen silent, and airspyd is restarting it".to_owned(),
        GapCause::Restart => "airspyd has stopped; samples will come when it is back".to_owned(),
        GapCause::OutOfBand => {
            let remedy = "samples will come when the receiver covers it again";
            format!("the channel is out of band; {}", reason().as_deref().unwrap_or(remedy))
        }
        GapCause::Overload => {
            reason().unwrap_or_else(|| "airspyd lacks the CPU time for this channel".to_owned())
        }
        _ => state().unwrap_or_else(|| format!("the receiver is {cause}")),
    }
}
