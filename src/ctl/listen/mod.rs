//! `airspyctl listen`
//!
//! A [`Capture`] reads a channel, with silence through outages. The [`Listener`] demodulates it, and gives
//! the audio to a [`Player`] or to [`AudioFiles`].

mod files;
mod pacing;
mod player;

use std::{
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};

use airspyd_dsp::{Demodulator, DemodulatorSpec, Modulation};
use airspyd_model::{Band, Format, Frequency, ParseError, SampleRate, parse_decibels, parse_duration};
use airspyd_report::{json, terminal};
use clap::ValueEnum;
use num_complex::Complex32;

use self::{files::AudioFiles, player::Player};
use super::{
    Context,
    capture::{self, Capture, Chunk, Sink, SplitOptions},
    megahertz,
    stop::Stop,
    usage_error,
};

const AUDIO_RATES: RangeInclusive<SampleRate> = SampleRate::literal(8_000)..=SampleRate::literal(96_000);
/// Blocks this long cost little CPU time, and add no delay that can be noticed.
const LATENCY: Duration = Duration::from_millis(20);
const BROADCAST_BAND: Band = Band::from_hz(87_500_000, 108_000_000);
const BROADCAST_DEEMPHASIS: Duration = Duration::from_micros(75);
const LONGEST_DEEMPHASIS: Duration = Duration::from_millis(2);
/// A lower number was typed without its unit.
const LOWEST_FREQUENCY: Frequency = Frequency::from_hz(8_000);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Mode {
    /// Narrow FM: two-way radio, pagers, packet
    #[value(aliases = ["fm", "nbfm"])]
    Nfm,
    /// Broadcast FM, in mono
    #[value(alias = "wbfm")]
    Wfm,
    /// AM: aircraft, and broadcasts below 30 MHz
    Am,
    /// Upper sideband
    Usb,
    /// Lower sideband
    Lsb,
    /// Morse, heard at 700 Hz
    Cw,
}

impl Mode {
    fn modulation(self) -> Modulation {
        match self {
            Self::Nfm => Modulation::Nfm,
            Self::Wfm => Modulation::Wfm,
            Self::Am => Modulation::Am,
            Self::Usb => Modulation::Usb,
            Self::Lsb => Modulation::Lsb,
            Self::Cw => Modulation::Cw,
        }
    }

    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

#[derive(Clone, Copy)]
struct Carrier {
    frequency: Frequency,
    /// Whether it was typed without a unit, and taken for megahertz.
    is_bare: bool,
}

fn carrier(text: &str) -> Result<Carrier, ParseError> {
    let bare = megahertz::parse_bare(text);
    Ok(Carrier { frequency: bare.map_or_else(|| text.parse(), Ok)?, is_bare: bare.is_some() })
}

#[derive(clap::Args)]
#[command(mut_arg("split", |split| split.requires("output")))]
#[command(
    after_help = "With --split, FILE may have each part's time in UTC, as in %y%m%d_%H%M.wav, and each part is \
    named on standard output once it is whole."
)]
pub struct Arguments {
    /// The carrier, such as 145.5M or 7074k; a bare number up to 1800 is MHz. For a sideband, the suppressed one
    #[arg(value_name = "FREQUENCY", value_parser = carrier)]
    carrier: Carrier,

    /// The receiver's serial or alias [default: any that can cover the frequency]
    #[arg(long, value_name = "DEV")]
    device: Option<String>,

    /// The modulation [default: nfm]
    #[arg(long, ignore_case = true)]
    mode: Option<Mode>,

    /// The width to receive [default: 12.5k for nfm, 200k for wfm, 10k for am, 2.8k for usb and lsb, 500 for cw]
    #[arg(long, value_name = "B")]
    bandwidth: Option<Frequency>,

    /// Mute while the signal is below this level in dBFS, such as -60; a terminal shows the level
    #[arg(long, value_name = "DB", value_parser = parse_decibels, allow_hyphen_values = true)]
    squelch: Option<f64>,

    /// The de-emphasis, such as 50us for broadcasts outside the Americas [default: 75us for wfm, or else none]
    #[arg(long, alias = "de-emphasis", value_name = "T", value_parser = parse_duration)]
    deemphasis: Option<Duration>,

    /// Audio samples a second, from 8k to 96k; multimon-ng needs 22050
    #[arg(long, value_name = "R", default_value = "48k")]
    audio_rate: SampleRate,

    /// Stop after this much time, such as 10s or 2min
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// A label for the stream, which `status`, `doctor` and the metrics show
    #[arg(long, value_name = "LABEL", value_parser = capture::parse_name)]
    name: Option<String>,

    /// Write mono s16le to this file, or - for standard output, and do not play it; a .wav name gives WAV
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    split: SplitOptions,
}

impl Arguments {
    fn mode(&self) -> Mode {
        self.mode.unwrap_or(Mode::Nfm)
    }

    /// The demodulator that the arguments describe, or what is wrong with them.
    fn spec(&self) -> Result<DemodulatorSpec, String> {
        let (modulation, frequency) = (self.mode().modulation(), self.carrier.frequency);
        let bandwidth = self.bandwidth.unwrap_or(modulation.default_bandwidth());
        let by_default = if modulation == Modulation::Wfm { BROADCAST_DEEMPHASIS } else { Duration::ZERO };
        let (deemphasis, widths) = (self.deemphasis.unwrap_or(by_default), modulation.bandwidths());
        if frequency < LOWEST_FREQUENCY {
            let hertz = frequency.hz();
            Err(format!("{frequency} is too low to receive; did you mean {hertz}M or {hertz}k?"))
        } else if !widths.contains(&bandwidth) {
            Err(format!(
                "{} cannot be {bandwidth} wide; use {} to {}",
                self.mode().name(),
                widths.start(),
                widths.end()
            ))
        } else if !AUDIO_RATES.contains(&self.audio_rate) {
            Err(format!("--audio-rate cannot be {}; use 8k to 96k", self.audio_rate))
        } else if self.squelch.is_some_and(|dbfs| !(-200.0..=0.0).contains(&dbfs)) {
            Err("--squelch is a level in dBFS, from -200 to 0; try -60".to_owned())
        } else if deemphasis > LONGEST_DEEMPHASIS {
            Err("--deemphasis is too long; give it with its unit, as in 50us, or 0 for none".to_owned())
        } else if self.duration == Some(Duration::ZERO) {
            Err("--duration 0 would give nothing; leave it out to listen until Ctrl-C".to_owned())
        } else {
            Ok(DemodulatorSpec {
                modulation,
                bandwidth,
                audio_rate: self.audio_rate,
                deemphasis,
                squelch_dbfs: self.squelch,
            })
        }
    }
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let spec = arguments.spec().map_err(usage_error)?;
    let (Carrier { frequency, is_bare }, begins_on) = (arguments.carrier, arguments.split.period()?);
    let mut destination = match &arguments.output {
        Some(path) => {
            Destination::Files(AudioFiles::new(path, spec.audio_rate, arguments.split, context.json)?)
        }
        None => Destination::Player(Player::find(spec.audio_rate)?),
    };
    if is_bare && !context.json {
        terminal::note(format_args!("a bare number is taken as MHz, so this is {frequency}"));
    }
    if arguments.mode.is_none() && BROADCAST_BAND.contains(frequency) && !context.json {
        terminal::note("for a broadcast station, add --mode wfm");
    }
    let to_stdout = arguments.output.as_deref() == Some(Path::new("-"));
    let stop = Stop::on_signals(Duration::from_secs(2))?;
    let stop = if to_stdout { stop.or_closed_output()? } else { stop };

    let centre = Frequency::from_hz(frequency.hz().saturating_add_signed(spec.channel_offset()));
    let options = capture::Options {
        channel: Some(centre),
        rate: Some(spec.channel_rate()),
        bandwidth: Some(spec.channel_bandwidth()),
        latency: Some(LATENCY),
        duration: arguments.duration,
        name: arguments.name.clone(),
        fill: true,
        begins_on,
        ..capture::Options::default()
    };
    let Some(capture) = Capture::open(context, arguments.device.clone(), &options, Format::Cf32, stop)?
    else {
        return Ok(());
    };
    if let Destination::Files(files) = &mut destination {
        files.open()?;
    }
    let mut listener = Listener {
        arguments,
        spec,
        demodulator: Demodulator::new(spec),
        destination,
        audio: Vec::new(),
        written: 0,
    };
    let mut report = capture.run(&mut listener)?.json();
    match listener.destination {
        Destination::Player(player) => player.finish()?,
        Destination::Files(files) => {
            report["files"] = files.finish()?.iter().map(|path| path.to_string_lossy()).collect()
        }
    }
    report["audio-samples"] = listener.written.into();
    if context.json && !to_stdout { json::print(report) } else { Ok(()) }
}

enum Destination {
    Player(Player),
    Files(AudioFiles),
}

struct Listener<'a> {
    arguments: &'a Arguments,
    spec: DemodulatorSpec,
    demodulator: Demodulator,
    destination: Destination,
    /// The audio of the latest chunk, as s16le.
    audio: Vec<u8>,
    written: u64,
}

impl Sink for Listener<'_> {
    fn write(&mut self, Chunk { position, bytes, is_silence }: Chunk<'_>) -> anyhow::Result<()> {
        self.audio.clear();
        let encode = |sample: f32| self.audio.extend(((sample * 32768.0).round() as i16).to_le_bytes());
        match is_silence {
            true => self.demodulator.skip(bytes.len() / size_of::<Complex32>(), encode),
            false => self.demodulator.process(bytemuck::cast_slice(bytes), encode),
        }
        self.written += self.audio.len() as u64 / 2;
        match &mut self.destination {
            Destination::Files(files) => files.write(position, &self.audio),
            Destination::Player(player) => {
                player.play(&self.audio)?;
                self.demodulator.set_speed_up(player.speed_up());
                Ok(())
            }
        }
    }

    fn introduction(&self) -> Option<String> {
        let DemodulatorSpec { bandwidth, audio_rate, .. } = self.spec;
        let (frequency, mode) = (self.arguments.carrier.frequency, self.arguments.mode().name());
        Some(format!(
            "listening to {frequency} in {mode}, {bandwidth} wide; the audio is mono s16le at {audio_rate}"
        ))
    }

    fn status(&self) -> Option<String> {
        let squelched = if self.demodulator.is_squelched() { ", squelched" } else { "" };
        Some(format!("signal {:.0} dBFS{squelched}", self.demodulator.level_dbfs()))
    }
}
