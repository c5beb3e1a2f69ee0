//! `airspyctl benchmark`: how many channels this machine can carry.
//!
//! It measures what an owner would pay: the real daemon, and an `airspyctl rx` for each channel. They run in a
//! [`Sandbox`], so the installed service and its receivers are left alone.

mod sandbox;

use std::{num::NonZero, thread, time::Duration};

use airspyd_model::{Board, Frequency, SampleRate, list, parse_duration};
use airspyd_report::terminal;
use serde_json::json;

use self::sandbox::Sandbox;
use super::{Context, stop::Stop, usage_error};

/// The daemon pauses channels once its threads have no time to spare, and resumes them only below about this load.
const USABLE_SHARE: f64 = 0.7;
/// The daemon's limit on streams.
const MOST_CHANNELS: u32 = 1024;

/// A kind of channel, and how many are run to find what one costs.
struct Kind {
    name: &'static str,
    bandwidth: Frequency,
    rate: SampleRate,
    count: u32,
}

const fn kind(name: &'static str, bandwidth: u64, rate: u32, count: u32) -> Kind {
    Kind { name, bandwidth: Frequency::from_hz(bandwidth), rate: SampleRate::literal(rate), count }
}

const KINDS: [Kind; 4] = [
    kind("voice", 12_500, 48_000, 24),
    kind("trunk-recorder", 76_800, 96_000, 16),
    kind("rtl_433, broadcast FM", 200_000, 250_000, 8),
    kind("rtl_tcp", 1_638_400, 2_048_000, 2),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The receiver's rate: 10M or 2.5M for an R2, 6M or 3M for a Mini
    #[arg(long, value_name = "R", default_value = "10M")]
    sample_rate: SampleRate,

    /// How long each of the five measurements lasts
    #[arg(long, value_name = "T", default_value = "5s", value_parser = parse_duration)]
    duration: Duration,
}

pub fn run(context: &Context, &Arguments { sample_rate, duration }: &Arguments) -> anyhow::Result<()> {
    let models = [("r2", Board::R2), ("mini", Board::MINI)];
    let Some((model, board)) =
        models.iter().find(|(_, board)| board.listed_rates.contains(&sample_rate.get()))
    else {
        let rates =
            models.iter().flat_map(|(_, board)| board.listed_rates).map(|&rate| SampleRate::literal(rate));
        return Err(usage_error(format_args!(
            "no R2 or Mini lists {sample_rate}; use {}",
            list(rates, "or")
        )));
    };
    if duration < Duration::from_millis(200) {
        return Err(usage_error("a measurement must last at least 200ms"));
    }
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    if !context.json {
        terminal::note(format_args!("Measuring for {:.0?}. Other programs should be idle.", 5 * duration));
    }
    let mut sandbox = Sandbox::start(model, sample_rate, Stop::on_signals(Duration::from_secs(5))?)?;
    // One channel runs throughout, so that the work which all channels share is counted once.
    sandbox.add_readers(1, KINDS[0].bandwidth, KINDS[0].rate)?;
    let shared = sandbox.measure(duration)?;

    let mut text = format!(
        "{} at {sample_rate}, with one channel: {:.1}% of a core, of which this machine has {cores}\n\n\
         {:<10} {:<11} {:<22} {:>9} {:>9}\n",
        board.model,
        100.0 * shared,
        "BANDWIDTH",
        "RATE",
        "AS FOR",
        "CPU EACH",
        "CHANNELS"
    );
    let mut rows = Vec::new();
    for Kind { name, bandwidth, rate, count } in KINDS {
        sandbox.add_readers(count, bandwidth, rate)?;
        let each = ((sandbox.measure(duration)? - shared) / f64::from(count)).max(0.0);
        sandbox.keep_readers(1);
        let channels = capacity(cores, shared, each);
        let [width, speed] = [bandwidth.to_string(), rate.to_string()];
        text += &format!("{width:<10} {speed:<11} {name:<22} {:>8.2}% {channels:>9}\n", 100.0 * each);
        rows.push(
            json!({ "bandwidth": bandwidth, "sample-rate": rate, "cores-each": each, "channels": channels }),
        );
    }
    text += "\nThese are estimates for 70% of every core. They include a reader for each channel, but not its decoder, nor USB.";
    context.print(
        json!({ "sample-rate": sample_rate, "cores": cores, "shared-cores": shared, "kinds": rows }),
        text,
    )
}

/// The channels that fit, given the `shared` cost and that of `each`, in cores. Each core repeats the shared work.
fn capacity(cores: usize, shared: f64, each: f64) -> u32 {
    let room = (USABLE_SHARE - shared).max(0.0);
    ((room / each) as u32).saturating_mul(cores as u32).min(MOST_CHANNELS)
}

#[cfg(test)]
mod tests {
    use super::capacity;

    #[test]
    fn a_channel_is_never_split_between_cores_and_each_core_pays_the_shared_cost() {
        assert_eq!(capacity(4, 0.3, 0.15), 8);
        assert_eq!([capacity(4, 0.8, 0.01), capacity(4, 0.8, 0.0), capacity(64, 0.1, 0.0)], [0, 0, 1024]);
    }
}
