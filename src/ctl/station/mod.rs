//! `airspyctl station`: from a site's frequencies, prints a trunking program's sources, each a [`Channel`] from the
//! pool through the SoapySDR driver; or the daemon's configuration that serves them.

mod config;
mod coverage;
mod gather;
mod homes;
mod input;
mod op25;
mod site;
mod trunk_recorder;

use std::path::PathBuf;

use airspyd_model::{Band, ChannelParams, Frequency, SampleRate, list};
use airspyd_report::{json, terminal};

use self::{
    gather::{Gathered, gather},
    site::Site,
    trunk_recorder::Recorders,
};
use super::{Context, usage_error};

/// The driver, as gr-osmosdr names it.
const DEVICE: &str = "soapy=0,driver=airspyd";
const NO_VOICE: &str = "The file lists no voice frequencies, only control channels, and trunk-recorder records only \
                        where it has a source. Add them with --from and RadioReference's export of the site, or as a \
                        range such as 851M-854M.";

#[derive(clap::Args)]
#[command(
    after_help = "Frequencies are separated by commas, spaces, tabs or lines, and bare numbers from 24 to \
    1800 are MHz. As on RadioReference, 851.0125c is a control channel and 851.5125a an alternate one. A range \
    such as 851M-854M stands for every frequency in it."
)]
pub struct Arguments {
    /// What to configure
    program: Program,

    /// RadioReference's export of sites, trunk-recorder's config.json or channel file, OP25's trunk.tsv, SDRTrunk's
    /// playlist, GQRX's bookmarks, CHIRP's CSV or a plain list; may be given several times
    #[arg(long, value_name = "FILE")]
    from: Vec<PathBuf>,

    /// The site to take from a file that has several, by its name or its number
    #[arg(long, value_name = "NAME")]
    site: Option<String>,

    /// A control channel; may be given several times
    #[arg(long, value_name = "F")]
    control: Vec<String>,

    /// Calls at once: in all for OP25 [default: 4], on each source for trunk-recorder [default: 2 a frequency]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=100))]
    calls: Option<u8>,

    /// Analogue recorders on each of trunk-recorder's sources [default: none, unless the old config.json has some]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=100))]
    analog: Option<u8>,

    /// The site's frequencies and ranges; with - or nothing else to go by, standard input is read like a FILE
    #[arg(value_name = "F")]
    frequencies: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Program {
    /// The sources of its config.json
    TrunkRecorder,
    /// The configuration of multi_rx.py
    Op25,
    /// /etc/airspyd.toml, for the receivers that are there
    Config,
}

/// A channel that the program will ask of the pool, and what it is for.
#[derive(Debug, PartialEq)]
struct Channel {
    centre: Frequency,
    rate: SampleRate,
    bandwidth: Frequency,
    /// The site's listed frequencies in it, in rising order.
    frequencies: Vec<Frequency>,
    /// Its part of a range.
    range: Option<Band>,
}

impl Channel {
    fn params(&self) -> ChannelParams {
        ChannelParams { centre: Some(self.centre), rate: self.rate, bandwidth: Some(self.bandwidth) }
    }
}

/// The frequencies and ranges that these channels are for, as in a sentence.
fn describe<'a>(channels: impl IntoIterator<Item = &'a Channel>) -> String {
    let mut bands = Vec::<Band>::new();
    for channel in channels {
        match channel.range {
            Some(range) => {
                let before = bands.pop_if(|before| before.high >= range.low);
                bands.push(before.map_or(range, |before| before.hull(range)));
            }
            None => bands.extend(channel.frequencies.iter().map(|&one| Band { low: one, high: one })),
        }
    }
    list(
        bands.iter().map(|band| if band.low == band.high { band.low.to_string() } else { band.to_string() }),
        "and",
    )
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let gathered = gather(arguments)?;
    if gathered.lacks_voice && arguments.program != Program::Op25 {
        terminal::note(NO_VOICE);
    }
    let channels = match arguments.program {
        Program::TrunkRecorder => print_trunk_recorder(&gathered, arguments)?,
        Program::Op25 => print_op25(&gathered.site, arguments)?,
        Program::Config => return config::print(context, &gathered),
    };
    if !gathered.old_station.sources.is_empty() {
        terminal::note(
            "The old sources' serials, gains, bias tee and ppm are not in this output, since they belong in \
             /etc/airspyd.toml. `airspyctl station config` with the same arguments carries them over.",
        );
    }
    coverage::report(context, &channels);
    Ok(())
}

fn print_trunk_recorder(
    Gathered { site, old_station, .. }: &Gathered,
    arguments: &Arguments,
) -> anyhow::Result<Vec<Channel>> {
    let sources = trunk_recorder::sources(site);
    let recorders = Recorders {
        calls: arguments.calls.map(usize::from),
        analog: arguments.analog.map(usize::from),
        old_analog: old_station.analog_recorders,
        old_dmr: old_station.dmr_recorders,
    };
    json::print(trunk_recorder::configuration(&sources, &recorders))?;
    for source in sources.iter().filter(|source| source.frequencies.len() > 1 && source.range.is_none()) {
        terminal::note(format_args!("{} are close, and share a source.", describe([source])));
    }
    if !site.control.is_empty() {
        let control = serde_json::to_string(&site.control)?;
        terminal::note(format_args!("For the system's section: \"control_channels\": {control}"));
    }
    Ok(sources)
}

fn print_op25(site: &Site, arguments: &Arguments) -> anyhow::Result<Vec<Channel>> {
    let mut control = site.control.clone();
    if site.frequencies.is_empty() {
        return Err(usage_error("OP25 cannot search a range; add a control channel, as in 851.0125c"));
    } else if control.is_empty() {
        terminal::note("No frequency is marked as a control channel, so OP25 will search them all.");
        control.extend(&site.frequencies);
    }
    if arguments.analog.is_some() {
        terminal::note("--analog is for trunk-recorder, and has no effect on OP25's configuration.");
    }
    json::print(op25::configuration(&control, arguments.calls.map_or(op25::DEFAULT_CALLS, usize::from)))?;
    let ranges = site.ranges.iter().flat_map(|&range| trunk_recorder::sources_for_range(range));
    Ok(site.frequencies.iter().copied().map(op25::channel).chain(ranges).collect())
}
