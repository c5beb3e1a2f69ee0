//! `airspyctl spectrum`

mod averager;
mod canvas;
mod output;
mod picture;
pub mod scale;
mod survey;
mod text;
pub mod trace;

use std::{num::NonZeroU64, path::PathBuf, time::Duration};

use self::{
    averager::{Average, Averager, Recipe},
    output::{Output, Style},
};
use super::{
    Context, Target,
    capture::{POLL, explain_pause, open_when_present},
    output_file::check_not_sigmf,
    progress::Progress,
    stop::Stop,
    terminal, usage_error,
};
use crate::{
    client::{
        Event,
        blocking::{Client, Stream},
    },
    model::{Frequency, StreamRequest, parse_duration},
};

/// Every receiver can serve a channel this wide, at any of its rates.
const CHANNEL_SPAN: Frequency = Frequency::from_hz(100_000);
const NARROWEST_CUT: Frequency = Frequency::from_hz(1_000);
const SHORTEST_AVERAGE: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,

    /// The distance between bins [default: a round width that gives one or two thousand]
    #[arg(long, value_name = "B")]
    bin_width: Option<Frequency>,

    /// The time that each spectrum is averaged over
    #[arg(long, value_name = "T", default_value = "1s", value_parser = parse_duration)]
    average: Duration,

    /// Look around this frequency; without DEV, with any receiver that can cover it
    #[arg(long, value_name = "F")]
    channel: Option<Frequency>,

    /// The width to show [default: 100k around a channel, or else the receiver's rate]
    #[arg(long, value_name = "S")]
    span: Option<Frequency>,

    /// Measure so many spectra [default: 1]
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
    fn recipe(&self) -> anyhow::Result<Recipe> {
        if self.average < SHORTEST_AVERAGE {
            return Err(usage_error("--average is too short; give 1ms or more"));
        }
        if [self.bin_width, self.span].contains(&Some(Frequency::from_hz(0))) {
            return Err(usage_error("--bin-width and --span must be 1 Hz or more"));
        }
        let span = self.span.or(self.channel.map(|_| CHANNEL_SPAN));
        Ok(Recipe { bin_width: self.bin_width, span, time: self.average })
    }

    /// A narrow span is cut out by the daemon, which spares a transform of millions of bins.
    fn request(&self, span: Option<Frequency>) -> StreamRequest {
        let cut = span.filter(|&span| self.channel.is_some() || span <= CHANNEL_SPAN);
        StreamRequest {
            device: self.target.device.clone(),
            channel: self.channel,
            bandwidth: cut.map(|span| span.max(NARROWEST_CUT)),
            ..StreamRequest::new()
        }
    }

    fn is_enough(&self, averages: u64, time: Duration) -> bool {
        match (self.count, self.duration) {
            (Some(count), _) => averages >= count.get(),
            // Lengths are rounded to whole samples, which must not cost a further average.
            (_, Some(duration)) => time + self.average / 4 >= duration,
            _ => !self.continuous,
        }
    }
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let (recipe, path) = (arguments.recipe()?, &arguments.output);
    check_not_sigmf(path)?;
    let style = Style::choose(arguments.format, path, context.json)?;
    let stop = Stop::on_signals(Duration::from_secs(10))?;
    let stop = if path == "-" { stop.or_closed_output()? } else { stop };
    let request = arguments.request(recipe.span);
    let (client, progress) = (context.connect()?, Progress::new(context.json));
    let Some(stream) = open_when_present(&client, &request, || stop.is_asked(), &progress)? else {
        return Ok(());
    };
    let mut session = Session {
        arguments,
        client,
        stream,
        stop,
        progress,
        title: String::new(),
        averages: 0,
        time: Duration::ZERO,
    };
    // Bins that do not suit the rate are refused before an older file is lost.
    if let Some(rate) = session.stream.tuner().info()?.sample_rate {
        recipe.bins(rate)?;
    }
    let mut output = Output::create(style, path)?;
    let measured = session.measure(recipe, &mut output);
    measured.and(output.finish(&session.title))
}

struct Session<'a> {
    arguments: &'a Arguments,
    client: Client,
    stream: Stream,
    stop: Stop,
    progress: Progress,
    title: String,
    averages: u64,
    time: Duration,
}

impl Session<'_> {
    fn measure(&mut self, recipe: Recipe, output: &mut Output) -> anyhow::Result<()> {
        let mut present: Option<Averager> = None;
        while !self.stop.is_asked() {
            match self.stream.read_timeout(POLL)? {
                Some(Event::Samples(block)) => {
                    // What was gathered at another tuning is less than was asked for, and is dropped.
                    let averager = match &mut present {
                        Some(averager) if averager.suits(&block) => averager,
                        stale => stale.insert(Averager::new(recipe, &block)?),
                    };
                    for average in averager.push(&block) {
                        if self.deliver(&average, output)? {
                            return Ok(());
                        }
                    }
                    self.show(averager.progress());
                }
                Some(Event::Gap(gap)) => {
                    present.iter_mut().for_each(Averager::interrupt);
                    self.stream.sample_rate().into_iter().for_each(|rate| self.progress.gap(gap, rate));
                }
                Some(Event::Paused(cause)) => {
                    self.progress.pause(cause, &explain_pause(&self.client, &self.stream, cause));
                }
                None => {}
            }
        }
        // Part of an average is better than none at all.
        let part = present.filter(|_| self.averages == 0).and_then(|mut averager| averager.finish());
        part.map_or(Ok(()), |average| self.deliver(&average, output).map(drop))
    }

    /// Returns whether that was the last.
    fn deliver(&mut self, average: &Average, output: &mut Output) -> anyhow::Result<bool> {
        output.add(average)?;
        // By now the receiver has been seen, and at the end the daemon may be gone.
        if self.averages == 0 {
            self.title = self.receiver_in_words();
        }
        self.averages += 1;
        self.time += average.length;
        let is_last = self.arguments.is_enough(self.averages, self.time);
        if is_last {
            self.show(0.0);
        }
        Ok(is_last)
    }

    /// Standard output may be the same terminal, and then its lines are progress enough.
    fn show(&self, share: f64) {
        if self.arguments.output != *"-" {
            let seconds = self.time.as_secs_f64() + share * self.arguments.average.as_secs_f64();
            self.progress.show(format!("{seconds:.1} s measured"));
        }
    }

    fn receiver_in_words(&self) -> String {
        let device = || self.client.device(&self.stream.tuner().info()?.device.unambiguous());
        device()
            .map_or("Spectrum".to_owned(), |device| format!("{} · {}", device.model, terminal::name(&device)))
    }
}
