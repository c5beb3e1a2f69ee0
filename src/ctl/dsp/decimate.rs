//! `airspyctl dsp decimate`: the Q15 half-band cascade.

use std::path::PathBuf;

use airspyd_dsp::{Decimator, Quantiser};
use airspyd_iqfile::{Encoding, label};
use airspyd_model::Format;
use anyhow::{Context, Result, ensure};
use num_complex::{Complex, Complex32};

use super::{
    input::{BLOCK, InputArguments},
    output::Output,
    report::{self, Summary},
    taps,
};
use crate::output_file::choose_format;

const FULL_SCALE: f32 = 32768.0;

#[derive(Debug, clap::Args)]
#[command(after_help = "Standard input is cs16 unless it is a WAV file or --input-format is given.")]
pub struct Arguments {
    /// What to divide the rate by: 2, 4, 8 and so on
    #[arg(long, default_value_t = 2, value_parser = factor)]
    factor: u32,
    /// A text file with each stage's FIR branch: the symmetric non-zero taps, summing to about 1
    #[arg(long, value_name = "FILE")]
    taps: Option<PathBuf>,
    /// cs16, cf32 or cu8 [default: the extension of OUT, or else cs16]
    #[arg(long, value_parser = iq_format)]
    format: Option<Format>,
    #[command(flatten)]
    source: InputArguments,
    /// The file to write, or - for standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
}

fn factor(text: &str) -> Result<u32> {
    let factor = text.parse().context("use a power of two, such as 2, 4 or 8")?;
    Decimator::new(factor)?;
    Ok(factor)
}

fn iq_format(text: &str) -> Result<Format> {
    let format = text.parse().unwrap_or(Format::Raw);
    ensure!(format != Format::Raw, "use cs16, cf32 or cu8");
    Ok(format)
}

pub fn run(Arguments { factor, taps, format, source, output }: Arguments, json: bool) -> Result<Summary> {
    let mut decimator = match &taps {
        Some(path) => Decimator::with_taps(factor, &taps::read(path)?).with_context(|| label(path))?,
        None => Decimator::new(factor)?,
    };
    let format = choose_format(&output, format, Format::Cs16)?;
    ensure!(
        format != Format::Raw,
        "{}: IQ cannot be written as ADC codes; choose another ending",
        label(&output)
    );
    let mut input = source.open((source.path == *"-").then_some(Encoding::Cs16), json)?;
    if let Some(taps) = &taps {
        input.files.add(taps);
    }
    let rate = input.reader.rate().ok().map(|rate| f64::from(rate.get()) / f64::from(factor));
    let centre = input.reader.centre().filter(|_| input.reader.centres().len() == 1);
    let mut output = Output::new(&output, format, rate, centre, &input.files)?;

    // An `f32` holds every `i16`, so 16-bit samples pass through both conversions unchanged.
    let quantiser = Quantiser::new(Format::Cs16, 0.0);
    let mut quantised = vec![Complex::<i16>::ZERO; BLOCK];
    let mut decimated = vec![Complex::<i16>::ZERO; decimator.max_output(BLOCK)];
    let mut scaled = Vec::with_capacity(decimated.len());
    let (mut clipped, mut had_signal, mut kept_signal) = (0u64, false, false);
    while let Some(samples) = input.next_block()? {
        clipped +=
            samples.iter().filter(|sample| (sample.re.abs() > 1.0) | (sample.im.abs() > 1.0)).count() as u64;
        quantiser.encode(samples, bytemuck::cast_slice_mut(&mut quantised));
        let count = decimator.process(&quantised[..samples.len()], &mut decimated);
        had_signal = had_signal || samples.iter().any(|&sample| sample != Complex32::ZERO);
        kept_signal = kept_signal || decimated[..count].iter().any(|&sample| sample != Complex::ZERO);
        scaled.clear();
        scaled
            .extend(decimated[..count].iter().map(|z| Complex32::new(z.re.into(), z.im.into()) / FULL_SCALE));
        output.write_samples(&scaled)?;
    }

    let mut summary = output.finish(input.finish())?;
    report::warn_if_clipped(&source.path, clipped);
    if had_signal && !kept_signal && summary.json["samples"] != 0 {
        report::warn(
            &source.path,
            "rounding left only zeros, as the decimator works in 16 bits; amplify the signal first, or use \
             `dsp channelize`, which works in floats",
        );
    }
    input.add_name_reading(&mut summary);
    Ok(summary)
}
