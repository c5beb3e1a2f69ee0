//! `airspyctl spectrum`
//!
//! A [`Session`] reads a stream into an [`Averager`], or lets a [`Sweeper`] step it across a range. Each
//! [`Average`] goes to the [`Output`], which writes lines or gathers a picture.

mod averager;
mod canvas;
mod output;
mod picture;
pub mod scale;
mod survey;
mod sweep;
mod text;
pub mod trace;

use std::{fmt, num::NonZeroU64, path::PathBuf, time::Duration};

use airspyd_client::{
    Event,
    blocking::{Client, Stream},
};
use airspyd_model::{Band, Frequency, Gap, GapCause, StreamRequest, parse_duration};
use airspyd_report::terminal;

use self::{
    averager::{Average, AverageSpec, Averager},
    output::{Output, Style},
    sweep::Sweeper,
};
use super::{
    Context, Target,
    capture::{POLL, explain_pause, open_when_present},
    output_file::check_not_sigmf,
    progress::Progress,
    stop::Stop,
    usage_error,
};

/// Every receiver can serve a channel this wide, at any of its rates.
const CHANNEL_SPAN: Frequency = Frequency::from_hz(100_000);
const NARROWEST_CUT: Frequency = Frequency::from_hz(1_000);
const SHORTEST_AVERAGE: Duration = Duration::from_millis(1);
const DEFAULT_AVERAGE: Duration = Duration::from_secs(1);
const DEFAULT_SWEEP_AVERAGE: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,

    /// The distance between bins [default: a round width that gives one or two thousand]
    #[arg(long, value_name = "B")]
    bin_width: Option<Frequency>,

    /// The time that each spectrum, or each tuning of a sweep, is averaged over [default: 1s; in a sweep 50ms]
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    average: Option<Duration>,

    /// Sweep from this frequency, with a receiver that nobody uses
    #[arg(long, value_name = "F", requires = "to", conflicts_with_all = ["channel", "span"])]
    from: Option<String>,

    /// Sweep up to this frequency
    #[arg(long, value_name = "F", requires = "from")]
    to: Option<String>,

    /// Look around this frequency; without DEV, with any receiver that can cover it
    #[arg(long, value_name = "F")]
    channel: Option<Frequency>,

    /// The width to show [default: 100k around a channel, or else the receiver's rate]
    #[arg(long, value_name = "S")]
    span: Option<Frequency>,

    /// Measure so many spectra or sweeps [default: 1]
    #[arg(long, value_name = "N", group = "end")]
    count: Option<NonZeroU64>,

    /// Measure spectra that add up to this much time, such as 10s or 2h
    #[arg(long, value_name = "T", group = "end", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// Measure spectra until Ctrl-C
    #[arg(long, group = "end")]
    continuous: bool,

    /// What to write [default: what the file's name ends in, or else csv]
    #[arg(long, ignore_case = true)]
    format: Option<Style>,

    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

impl Arguments {
    fn average(&self) -> Duration {
        self.average.unwrap_or(if self.from.is_some() { DEFAULT_SWEEP_AVERAGE } else { DEFAULT_AVERAGE })
    }

    /// The range to sweep. Its ends are read together, so that a unit at one serves both.
    fn sweep_band(&self) -> anyhow::Result<Option<Band>> {
        let ends = self.from.as_ref().zip(self.to.as_ref());
        let band = ends.map(|(from, to)| format!("{from} to {to}").parse()).transpose();
        band.map_err(|error| usage_error(format_args!("--from and --to: {error}")))
    }

    fn spec(&self) -> anyhow::Result<AverageSpec> {
        if self.average() < SHORTEST_AVERAGE {
            return Err(usage_error("--average is too short; give 1ms or more"));
        }
        if [self.bin_width, self.span].contains(&Some(Frequency::from_hz(0))) {
            return Err(usage_error("--bin-width and --span must be 1 Hz or more"));
        }
        let span = self.span.or(self.channel.map(|_| CHANNEL_SPAN));
        Ok(AverageSpec { bin_width: self.bin_width, span, time: self.average() })
    }

    /// A narrow span is cut out by the daemon, which spares a transform of millions of bins.
    fn request(&self, span: Option<Frequency>) -> StreamRequest {
        let cut = span.filter(|&span| self.channel.is_some() || span <= CHANNEL_SPAN);
        let mut request = StreamRequest::new();
        (request.device, request.channel) = (self.target.device.clone(), self.channel);
        request.bandwidth = cut.map(|span| span.max(NARROWEST_CUT));
        request
    }

    fn is_enough(&self, averages: u64, time: Duration) -> bool {
        match (self.count, self.duration) {
            (Some(count), _) => averages >= count.get(),
            // Lengths are rounded to whole samples, which must not cost a further average.
            (_, Some(duration)) => time + self.average() / 4 >= duration,
            _ => !self.continuous,
        }
    }
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let (spec, band, path) = (arguments.spec()?, arguments.sweep_band()?, &arguments.output);
    check_not_sigmf(path)?;
    let style = Style::choose(arguments.format, path, context.json)?;
    let stop = Stop::on_signals(Duration::from_secs(10))?;
    let stop = if path == "-" { stop.or_closed_output()? } else { stop };
    let (client, progress) = (context.connect()?, Progress::new(context.json));
    let sweeper = band.map(|band| Sweeper::claim(&client, arguments, band, style)).transpose()?;
    let request = match &sweeper {
        Some(sweeper) => StreamRequest::new().device(sweeper.serial.unambiguous()).passive(true),
        None => arguments.request(spec.span),
    };
    let Some(stream) = open_when_present(&client, &request, || stop.is_asked(), &progress)? else {
        return Ok(());
    };
    let mut session = Session {
        arguments,
        spec,
        client,
        stream,
        stop,
        progress,
        title: String::new(),
        averages: 0,
        time: Duration::ZERO,
    };
    // Bins that do not suit the rate are refused before an older file is lost.
    if let Some(rate) = session.stream.tuner().info()?.sample_rate.filter(|_| sweeper.is_none()) {
        spec.bins(rate)?;
    }
    let mut output = Output::create(style, path)?;
    let measured = match sweeper {
        Some(sweeper) => sweeper.run(&mut session, &mut output),
        None => session.measure(&mut output),
    };
    measured.and(output.finish(&session.title))
}

struct Session<'a> {
    arguments: &'a Arguments,
    spec: AverageSpec,
    client: Client,
    stream: Stream,
    stop: Stop,
    progress: Progress,
    title: String,
    averages: u64,
    time: Duration,
}

impl Session<'_> {
    /// Averages the stream as it is tuned.
    fn measure(&mut self, output: &mut Output) -> anyhow::Result<()> {
        let (spec, mut current) = (self.spec, None::<Averager>);
        while !self.stop.is_asked() {
            match self.stream.read_timeout(POLL)? {
                Some(Event::Samples(block)) => {
                    // An unfinished average of another tuning is dropped.
                    let averager = match &mut current {
                        Some(averager) if averager.suits(&block) => averager,
                        stale => stale.insert(Averager::new(
                            spec.bins(block.sample_rate())?,
                            spec.span,
                            spec.time,
                            &block,
                        )),
                    };
                    for average in averager.push(&block) {
                        output.add(&average)?;
                        if self.count(&average) {
                            return Ok(());
                        }
                    }
                    self.show_time(self.time + spec.time.mul_f64(averager.progress()));
                }
                Some(Event::Gap(gap)) => {
                    if let Some(averager) = &mut current {
                        averager.interrupt();
                    }
                    self.report_gap(gap);
                }
                Some(Event::Paused(cause)) => self.report_pause(cause),
                _ => {}
            }
        }
        // Part of an average is better than none at all.
        if let Some(part) = current.filter(|_| self.averages == 0).and_then(|mut averager| averager.finish())
        {
            output.add(&part)?;
            self.count(&part);
        }
        Ok(())
    }

    fn report_gap(&mut self, gap: Gap) {
        if let Some(rate) = self.stream.sample_rate() {
            self.progress.gap(gap, rate);
        }
    }

    fn report_pause(&self, cause: GapCause) {
        self.progress.pause(cause, &explain_pause(&self.client, &self.stream, cause));
    }

    /// Counts a finished average, and returns whether it was the last.
    fn count(&mut self, average: &Average) -> bool {
        // Look the title up now: the receiver has been seen, and by the end the daemon may be gone.
        if self.averages == 0 {
            self.title = self.describe_receiver();
        }
        self.averages += 1;
        self.time += average.length;
        self.show_time(self.time);
        self.arguments.is_enough(self.averages, self.time)
    }

    fn show_time(&self, time: Duration) {
        self.show(format_args!("{:.1} s measured", time.as_secs_f64()));
    }

    /// Standard output may be the same terminal, and then its lines are progress enough.
    fn show(&self, status: fmt::Arguments<'_>) {
        if self.arguments.output != *"-" {
            self.progress.show(status.to_string());
        }
    }

    fn describe_receiver(&self) -> String {
        let device = || self.client.device(&self.stream.tuner().info()?.device.unambiguous());
        device()
            .map_or("Spectrum".to_owned(), |device| format!("{} · {}", device.model, terminal::name(&device)))
    }
}
