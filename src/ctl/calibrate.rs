//! `airspyctl calibrate`: measures a signal of known frequency, and works out the receiver's `ppm` from its offset.

use std::time::{Duration, Instant};

use airspyd_client::{Device, Event, LockHolder, blocking::Client};
use airspyd_dsp::{BandPowers, Spectrum};
use airspyd_model::{
    Band, Beacon, CHANNEL_RATES, ConverterOffset, Frequency, Key, SampleRate, State, StreamRequest, Value,
};
use airspyd_report::{settings::set_command, terminal};
use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use super::{Context, capture::POLL, usage_error};

/// Long enough to average a control channel's data out of its offset, to about 15 Hz.
const DURATION: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(12);
const BANDWIDTHS: Band = Band::from_hz(200, 500_000);
/// The noise floor is read within so many bandwidths around the signal.
const SURROUNDINGS: u64 = 9;
const BINS_PER_BANDWIDTH: u64 = 128;
/// A signal whose centre lies further out than this share of the bandwidth may be only the skirt of a neighbour.
const EDGE: f64 = 0.4;
/// How many bandwidths an unused receiver is tuned beside the signal, to keep that clear of DC.
const DETUNING: u64 = 2;

#[derive(clap::Args)]
#[command(override_usage = "airspyctl calibrate [OPTIONS] [DEV] FREQUENCY")]
pub struct Arguments {
    /// The width in which the signal lies; it must hold the error too
    #[arg(long, value_name = "B", default_value_t = Beacon::DEFAULT_BANDWIDTH)]
    bandwidth: Frequency,

    /// Set ppm to the result, until the next boot
    #[arg(long)]
    apply: bool,

    /// Overrule a lock; for administrators
    #[arg(long)]
    force: bool,

    // One list, because clap misreads an optional DEV when options stand between it and FREQUENCY.
    /// The receiver, unless there is only one; then the true frequency of a carrier or a control channel
    #[arg(required = true, value_name = "FREQUENCY")]
    words: Vec<String>,
}

pub fn run(context: &Context, arguments: &Arguments) -> Result<()> {
    let (name, frequency) = match &arguments.words[..] {
        [frequency] => ("", frequency),
        [name, frequency] => (name.as_str(), frequency),
        _ => return Err(usage_error("give at most a receiver and one frequency, such as north 851.0125M")),
    };
    let (frequency, bandwidth) = (frequency.parse::<Frequency>().map_err(usage_error)?, arguments.bandwidth);
    if !BANDWIDTHS.contains(bandwidth) {
        return Err(usage_error(format_args!("the bandwidth cannot be {bandwidth}; use {BANDWIDTHS}")));
    }
    let client = context.connect()?;
    let device = client.device(name)?;
    ensure!(
        matches!(device.state, State::Idle | State::Streaming),
        "{}, so it cannot be calibrated",
        terminal::state(&device)
    );
    let force = Vec::from_iter(arguments.force.then(|| ("force", Value::from(true))));

    let is_held = tune_if_unused(&client, &device, Band::around(frequency, bandwidth), &force)?;
    let tuned = client.device(&device.serial.unambiguous())?;
    let measured = measure(&client, &tuned, frequency, bandwidth);
    if is_held {
        // A standby that was needed meanwhile has ended the hold already.
        let _ = client.unlock(device.serial);
    }
    let Measurement { offset_hz, snr_db } = measured?;

    let (present, converter) = match [Key::Ppm, Key::ConverterOffset].map(|key| tuned.setting(key.name())) {
        [Some(&Value::Real(ppm)), Some(&Value::Integer(hertz))] => (ppm, ConverterOffset::from_hz(hertz)),
        _ => bail!("airspyd left out the receiver's ppm"),
    };
    // Adding zero turns -0 into 0.
    let ppm = (1e3 * (present + converter.to_tuner(tuned.frequency).ppm_for(offset_hz))).round() / 1e3 + 0.0;
    let applied = arguments
        .apply
        .then(|| client.configure(device.serial, &[&[(Key::Ppm.name(), ppm.into())], &force[..]].concat()));
    let is_applied = matches!(applied, Some(Ok(())));
    let advice = match is_applied {
        true => {
            "It is set until the next boot; to keep it, put that line in the configuration file.".to_owned()
        }
        false => format!(
            "Put that line in the configuration file, or run {}.",
            set_command(&device, &format!("ppm={ppm}"))
        ),
    };
    context.print(
        json!({ "serial": device.serial, "frequency": frequency, "ppm": ppm, "snr-db": snr_db, "offset-hz": offset_hz, "applied": is_applied }),
        format_args!(
            "{} hears {frequency} {offset_hz:+.1} Hz off at {snr_db:.1} dB of SNR, with ppm at {present}.\nppm = {ppm}\n{advice}",
            terminal::name(&device)
        ),
    )?;
    applied.transpose().map(drop).context("ppm was not set")
}

/// Holds an unused receiver near the signal, unless its home covers that. Returns whether it has done so.
fn tune_if_unused(client: &Client, device: &Device, signal: Band, force: &[(&str, Value)]) -> Result<bool> {
    let (name, window) = (terminal::name(device), Band::around(device.frequency, device.usable_bandwidth));
    let streams = client.streams()?;
    let reader = streams.iter().find(|stream| stream.device == device.serial && !stream.passive);
    let user = reader.map(|stream| terminal::program(stream.client_pid));
    let user =
        user.or((device.lock_holder() == Some(LockHolder::Program)).then(|| device.locked_by_name.clone()));
    let is_fixed = device.home.is_some() || (device.lock_holder().is_some() && force.is_empty());
    if window.covers(signal) && (user.is_some() || is_fixed) {
        return Ok(false);
    }
    if let Some(user) = user {
        bail!(
            "{name} is in use by {user} and covers {window}, not {signal}; name a signal in that range, or close that program"
        );
    }
    let (middle, width) = (signal.low.hz().midpoint(signal.high.hz()), signal.high.hz() - signal.low.hz());
    let detuning = (DETUNING * width).min(device.usable_bandwidth.hz().saturating_sub(width) / 2);
    let centres = [middle + detuning, middle.saturating_sub(detuning)].map(Frequency::from_hz);
    let is_tunable = |centre: &Frequency| device.frequency_ranges.iter().any(|range| range.contains(*centre));
    // If neither can be tuned, the daemon's refusal names the receiver's range.
    let centre = centres.into_iter().find(is_tunable).unwrap_or(Frequency::from_hz(middle));
    let hold = [(Key::Frequency.name(), centre.into()), ("hold", true.into()), ("restore", true.into())];
    client.configure(device.serial, &[&hold[..], force].concat())?;
    Ok(true)
}

struct Measurement {
    offset_hz: f64,
    snr_db: f64,
}

fn measure(
    client: &Client,
    device: &Device,
    frequency: Frequency,
    bandwidth: Frequency,
) -> Result<Measurement> {
    let (powers, centre) = listen(client, device, frequency, bandwidth)?;
    let (nominal, width) = (frequency.offset_from(centre) as f64, bandwidth.hz() as f64);
    let mut found = Measurement { offset_hz: 0.0, snr_db: 0.0 };
    // Later passes are centred on the signal, so that they hold as much of one side of it as of the other.
    for _ in 0..3 {
        let levels = powers.measure(nominal + found.offset_hz, width);
        let Some(step) = levels.offset_hz else {
            bail!(
                "there is no signal within {bandwidth} of bandwidth at {frequency}: the SNR is {:.1} dB, and it takes 10; \
                 check the frequency, the antenna and the gain, or widen --bandwidth if the receiver is far off",
                levels.snr_db()
            );
        };
        found = Measurement { offset_hz: found.offset_hz + step, snr_db: levels.snr_db() };
        ensure!(
            found.offset_hz.abs() <= EDGE * width,
            "the signal lies at the edge of the bandwidth, {:+.0} Hz from {frequency}, and may be a neighbour; \
             check the frequency, or widen --bandwidth",
            found.offset_hz
        );
    }
    Ok(found)
}

/// The spectrum of the signal and its surroundings, with the centre of that spectrum.
fn listen(
    client: &Client,
    device: &Device,
    frequency: Frequency,
    bandwidth: Frequency,
) -> Result<(BandPowers, Frequency)> {
    let (name, window) = (terminal::name(device), Band::around(device.frequency, device.usable_bandwidth));
    let wanted =
        Band::around(frequency, Frequency::from_hz(SURROUNDINGS * bandwidth.hz())).intersection(window);
    let band = wanted.filter(|band| band.covers(Band::around(frequency, bandwidth)));
    let band = band.with_context(|| format!("{name} covers only {window}; narrow --bandwidth"))?;
    let (centre, width) =
        (Frequency::from_hz(band.low.hz().midpoint(band.high.hz())), band.high.hz() - band.low.hz());
    let highest = device.sample_rate.map_or(u32::MAX, SampleRate::get);
    let rate = SampleRate::literal(((width * 5 / 4) as u32).max(*CHANNEL_RATES.start()).min(highest));
    let request = StreamRequest::new().device(device.serial.unambiguous()).name("calibrate");
    let mut stream = client.open(&request.channel(centre).rate(rate).bandwidth(Frequency::from_hz(width)))?;

    let bins = (u64::from(rate.get()) * BINS_PER_BANDWIDTH / bandwidth.hz())
        .next_power_of_two()
        .min(rate.samples_in(DURATION) / 8);
    let (mut spectrum, mut missing, began) =
        (Spectrum::new(bins as usize), rate.samples_in(DURATION), Instant::now());
    while missing > 0 {
        if began.elapsed() > TIMEOUT {
            let reason = stream.tuner().info().map(|info| info.state_reason).unwrap_or_default();
            bail!(
                "{name} sent too few samples in {TIMEOUT:?}; {}",
                if reason.is_empty() { "see `airspyctl doctor`" } else { &reason }
            );
        }
        match stream.read_timeout(POLL)? {
            Some(Event::Samples(block)) => {
                spectrum.process(block.cf32().unwrap_or_default());
                missing = missing.saturating_sub(block.sample_count() as u64);
            }
            Some(Event::Gap(_)) => spectrum.interrupt(),
            _ => {}
        }
    }
    Ok((BandPowers::new(&spectrum, rate.get().into(), width as f64), centre))
}
