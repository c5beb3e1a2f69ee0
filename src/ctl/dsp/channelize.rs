//! `airspyctl dsp channelize`: the polyphase filter bank.

use std::path::PathBuf;

use airspyd_dsp::{Channelizer, ChannelizerError};
use airspyd_iqfile::{file_name, label};
use airspyd_model::{Frequency, SampleRate};
use anyhow::{Context, Result, ensure};
use clap::builder::{PathBufValueParser, TypedValueParser};
use serde_json::json;

use super::{
    channel_files::ChannelFiles,
    input::InputArguments,
    report::{self, Summary},
};
use crate::usage_error;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// How many channels to cut the band into; the spacing is the rate divided by M
    #[arg(long, value_name = "M")]
    channels: usize,
    /// Move every channel up by so many spacings, such as 0.5
    #[arg(long, value_name = "BINS", default_value_t = 0.0, allow_negative_numbers = true)]
    offset: f64,
    /// Each channel's rate, in spacings; 2 needs an even M
    #[arg(long, value_name = "1|2", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2))]
    oversample: u8,
    /// The width between a channel's 6 dB points, such as 12.5k [default: 0.8 of the spacing]
    #[arg(long, value_name = "B")]
    bandwidth: Option<Frequency>,
    #[command(flatten)]
    source: InputArguments,
    /// Where to write the channels, under names like ch07_851.0125M_25k.cf32
    #[arg(value_parser = PathBufValueParser::new().try_map(directory))]
    directory: PathBuf,
}

fn directory(path: PathBuf) -> Result<PathBuf> {
    ensure!(path != *"-", "each channel needs a file of its own; name a directory");
    Ok(path)
}

impl Arguments {
    fn channelizer(&self, spacing_hz: f64) -> Result<Channelizer> {
        let mut builder =
            Channelizer::builder(self.channels).oversampled(self.oversample == 2).offset(self.offset);
        if let Some(bandwidth) = self.bandwidth {
            builder = builder.bandwidth(bandwidth.hz() as f64 / spacing_hz);
        }
        builder.build().map_err(|error| match error {
            ChannelizerError::Bandwidth { .. } => {
                let spacing = Frequency::from_hz(spacing_hz.round() as u64);
                usage_error(format_args!("--bandwidth: {error}, which is {spacing}"))
            }
            _ => usage_error(error),
        })
    }

    /// How many spacings a channel lies above the centre. The upper half of them wrap round to below it.
    fn spacings_from_centre(&self, channel: usize) -> f64 {
        let half = self.channels as f64 / 2.0;
        (channel as f64 + self.offset + half).rem_euclid(self.channels as f64) - half
    }
}

pub fn run(arguments: Arguments, json: bool) -> Result<Summary> {
    let Arguments { channels, oversample, ref source, ref directory, .. } = arguments;
    let mut input = source.open(None, json)?;
    let input_rate = input.reader.rate()?;
    let spacing_hz = f64::from(input_rate.get()) / channels as f64;
    let mut channelizer = arguments.channelizer(spacing_hz)?;
    let rate = spacing_hz * f64::from(oversample);
    let whole_rate = SampleRate::new(rate.round() as u32)
        .with_context(|| format!("{input_rate} is too slow for {channels} channels; check --rate"))?;
    ensure!(
        input.reader.centres().len() <= 1,
        "{}: it was retuned while recording, so its channels have no one frequency; split it, or give --centre",
        label(&source.path),
    );

    let offsets_hz =
        Vec::from_iter((0..channels).map(|channel| arguments.spacings_from_centre(channel) * spacing_hz));
    let input_centre = input.reader.centre();
    let centre = |channel: usize| input_centre?.hz().checked_add_signed(offsets_hz[channel].round() as i64);
    let digits = (channels - 1).to_string().len().max(2);
    let paths = Vec::from_iter((0..channels).map(|channel| {
        let stem = format!("ch{channel:0digits$}");
        directory.join(file_name(&stem, centre(channel).map(Frequency::from_hz), whole_rate, "cf32"))
    }));
    paths.iter().try_for_each(|path| input.files.check(path))?;

    let mut files = ChannelFiles::new(directory, &paths);
    while let Some(mut samples) = input.next_block()? {
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(files.room() * channelizer.decimation()));
            channelizer.process(now, |frame| files.push(frame));
            if files.room() == 0 {
                files.flush()?;
            }
            samples = later;
        }
    }
    let samples = files.flush()?;

    let entry = |channel: usize| {
        let (path, offset) = (paths[channel].to_string_lossy(), offsets_hz[channel]);
        json!({ "path": path, "frequency": centre(channel), "offset": offset })
    };
    let mut summary = Summary {
        text: format!(
            "{}: {channels} channels, each {samples} cf32 samples at {}",
            label(directory),
            report::rate(rate)
        ),
        json: json!({
            "format": "cf32",
            "input-samples": input.finish(),
            "samples": samples,
            "sample-rate": rate,
            "channels": Vec::from_iter((0..channels).map(entry)),
        }),
        stdout_is_taken: false,
    };
    input.add_name_reading(&mut summary);
    Ok(summary)
}
