//! `airspyctl station`: prints a trunking program's sources, each a [`Channel`] from the pool through
//! the SoapySDR driver.

mod frequencies;
mod op25;
mod trunk_recorder;

use std::io::{self, IsTerminal, Read};

use airspyd_client::administration;
use airspyd_model::{ChannelParams, Frequency, SampleRate, list};
use airspyd_report::{json, terminal};
use anyhow::{Context as _, anyhow, ensure};

use self::frequencies::Site;
use super::{Context, usage_error};

/// The driver, as gr-osmosdr names it.
const DEVICE: &str = "soapy=0,driver=airspyd";
/// The largest sites have a few dozen.
const MOST_FREQUENCIES: usize = 1000;
const LONGEST_LIST: u64 = 1 << 20;
const DAEMON_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);

#[derive(clap::Args)]
#[command(
    after_help = "Frequencies are separated by commas, spaces, tabs or lines, and bare numbers from 24 to \
    1800 are MHz. As on RadioReference, 851.0125c is a control channel and 851.5125a an alternate one."
)]
pub struct Arguments {
    /// The program to configure
    program: Program,

    /// A control channel; may be given several times
    #[arg(long, value_name = "F")]
    control: Vec<String>,

    /// Calls at once: in all for OP25 [default: 4], on each source for trunk-recorder [default: 2 a frequency]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=100))]
    calls: Option<u8>,

    /// The site's frequencies; with - or none, they are read from standard input
    #[arg(value_name = "F")]
    frequencies: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Program {
    TrunkRecorder,
    Op25,
}

/// A channel that the program will ask of the pool, and the site's frequencies in it.
#[derive(Debug, PartialEq)]
struct Channel {
    centre: Frequency,
    rate: SampleRate,
    bandwidth: Frequency,
    /// In rising order, and never empty.
    frequencies: Vec<Frequency>,
}

impl Channel {
    fn params(&self) -> ChannelParams {
        ChannelParams { centre: Some(self.centre), rate: self.rate, bandwidth: Some(self.bandwidth) }
    }
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let (site, calls) = (read_site(arguments)?, arguments.calls.map(usize::from));
    let channels = match arguments.program {
        Program::TrunkRecorder => {
            let sources = trunk_recorder::sources(&site);
            json::print(trunk_recorder::configuration(&sources, calls))?;
            for source in sources.iter().filter(|source| source.frequencies.len() > 1) {
                let shared = list(&source.frequencies, "and");
                terminal::note(format_args!("{shared} are close, and share a source."));
            }
            if !site.control.is_empty() {
                let control = serde_json::to_string(&site.control)?;
                terminal::note(format_args!("For the system's section: \"control_channels\": {control}"));
            }
            sources
        }
        Program::Op25 => {
            let mut control = site.control.clone();
            if control.is_empty() {
                terminal::note("No frequency is marked as a control channel, so OP25 will search them all.");
                control.extend(&site.frequencies);
            }
            json::print(op25::configuration(&control, calls.unwrap_or(op25::DEFAULT_CALLS)))?;
            site.frequencies.iter().copied().map(op25::channel).collect()
        }
    };
    report_coverage(context, &channels);
    Ok(())
}

fn read_site(Arguments { program, control, frequencies, .. }: &Arguments) -> anyhow::Result<Site> {
    let mut site = Site::default();
    for argument in control {
        site.add_control_line(argument).map_err(|problem| usage_error(format!("--control: {problem}")))?;
    }
    let listed = Vec::from_iter(frequencies.iter().map(String::as_str).filter(|&argument| argument != "-"));
    // Joined, since the shell splits "851.0125 MHz" in two.
    for line in listed.join(" ").lines() {
        site.add_line(line).map_err(usage_error)?;
    }
    let needs_list = *program == Program::TrunkRecorder || control.is_empty();
    if listed.len() < frequencies.len()
        || (frequencies.is_empty() && needs_list && !io::stdin().is_terminal())
    {
        let mut bytes = Vec::new();
        io::stdin().take(LONGEST_LIST + 1).read_to_end(&mut bytes).context("cannot read standard input")?;
        ensure!(
            bytes.len() as u64 <= LONGEST_LIST,
            "standard input is over 1 MiB; give one site's frequencies"
        );
        for (index, line) in String::from_utf8_lossy(&bytes).lines().enumerate() {
            site.add_line(line)
                .map_err(|problem| anyhow!("line {} of standard input: {problem}", index + 1))?;
        }
    }
    match site.frequencies.len() {
        0 => {
            Err(usage_error("there are no frequencies; give them as arguments, or on standard input with -"))
        }
        1..=MOST_FREQUENCIES => Ok(site.finish()),
        count => Err(anyhow!("{count} frequencies are too many; give one site's, up to {MOST_FREQUENCIES}")),
    }
}

/// The configuration may be meant for another machine, so nothing here is an error.
fn report_coverage(context: &Context, channels: &[Channel]) {
    let params = Vec::from_iter(channels.iter().map(Channel::params));
    let ask = |client| administration::can_cover(&client, &params);
    let covered = match context.connect_if_running(DAEMON_TIMEOUT).and_then(ask) {
        Ok(covered) => covered,
        Err(error) => return terminal::note(format_args!("Coverage was not checked: {error}")),
    };
    let uncovered = Vec::from_iter(channels.iter().zip(covered).filter(|(_, is_covered)| !is_covered));
    if !uncovered.is_empty() {
        terminal::note(format_args!(
            "The pool cannot cover {}, which would get zeros. Add a receiver, or change the frequency, \
             sample-rate, bands or lock of one; `airspyctl status` shows them.",
            list(uncovered.iter().flat_map(|(channel, _)| &channel.frequencies), "and")
        ));
    }
}
