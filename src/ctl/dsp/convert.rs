//! `airspyctl dsp convert`: real samples to IQ samples.

use std::path::PathBuf;

use airspyd_dsp::{Buffer, Converter, Packing, unpack};
use airspyd_iqfile::{Dataset, Description, Encoding, label};
use airspyd_model::{Filter, Format, Frequency, SampleRate};
use anyhow::{Context, Result, ensure};

use super::{
    codes::WordCounts,
    output::{InputFiles, Output},
    real_input::{self, BLOCK_BYTES, RealInput},
    report::{self, Summary},
    scaled_converter::ScaledConverter,
};
use crate::output_file::choose_format;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// IN holds eight codes in 12 bytes, as `airspy_rx -t 5 -p 1` writes them
    #[arg(long)]
    packed: bool,
    /// How IN stores its samples: ru16 (12-bit codes), ri16 or rf32 [default: what IN says or shows]
    #[arg(long, value_name = "FORMAT", value_parser = real_input::parse_format)]
    input_format: Option<Encoding>,
    /// The IQ rate, which is half the ADC's, for the header of a WAV output
    #[arg(long, value_name = "R")]
    rate: Option<SampleRate>,
    /// The centre frequency, for the header of a WAV output
    #[arg(long, alias = "center", value_name = "F")]
    centre: Option<Frequency>,
    /// sharp keeps images 90 dB down; classic gives what libairspy gives
    #[arg(long, value_name = "classic|sharp", default_value_t)]
    filter: Filter,
    /// cf32, cs16, cu8, or raw to unpack only [default: the extension of OUT, or else cf32]
    #[arg(long)]
    format: Option<Format>,
    /// An R2's or Mini's real samples: bare, WAV or SigMF, or - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write, or - for standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
}

pub fn run(arguments: Arguments, json: bool) -> Result<Summary> {
    let Arguments { packed, input_format, rate, centre, filter, format, input: ref path, ref output } =
        arguments;
    let packing = if packed { Packing::Packed } else { Packing::Unpacked };
    let format = choose_format(output, format, Format::Cf32)?;
    let dataset = Dataset::open(path, Description { encoding: input_format, rate, centre })?;
    // A name's rate could be either the ADC's or the IQ rate, so it is not used.
    let adc_rate =
        rate.map(|rate| 2.0 * f64::from(rate.get())).or(dataset.header.rate.map(|rate| rate.get().into()));
    let rate = adc_rate.map(|rate| if format == Format::Raw { rate } else { rate / 2.0 });
    let centre = centre.or(dataset.header.centre);
    let mut output = Output::new(output, format, rate, centre, &InputFiles::new(dataset.paths()))?;
    let mut input = RealInput::new(dataset, path, packing, json)?;

    match input.reader.encoding() {
        Encoding::Ru16 => convert_codes(&mut input, packing, filter, &mut output)?,
        scaled => convert_scaled(&mut input, scaled, filter, &mut output)?,
    }
    output.finish(input.samples_read())
}

/// Converts the ADC's own 12-bit codes.
fn convert_codes(
    input: &mut RealInput<'_>,
    packing: Packing,
    filter: Filter,
    output: &mut Output,
) -> Result<()> {
    let (path, mut converter) = (input.path, Converter::new(filter, packing));
    let mut samples = Buffer::zeroed(converter.max_output(BLOCK_BYTES));
    let mut codes = vec![0; 2 * samples.len()];
    let mut counts = WordCounts::default();
    while let Some(block) = input.next_block()? {
        counts.check(block, packing).with_context(|| label(path))?;
        if output.format == Format::Raw {
            let count = unpack(packing, block, &mut codes);
            output.write_codes(&codes[..count])?;
        } else {
            let count = converter.process(block, &mut samples);
            output.write_samples(&samples[..count])?;
        }
    }
    if packing == Packing::Unpacked && counts.oversized > 0 {
        report::warn(
            path,
            format_args!("words above 4095, of which the low 12 bits were used: {}", counts.oversized),
        );
    }
    Ok(())
}

/// Converts real samples that are stored as floats or as signed integers.
fn convert_scaled(
    input: &mut RealInput<'_>,
    encoding: Encoding,
    filter: Filter,
    output: &mut Output,
) -> Result<()> {
    let (path, mut converter) = (input.path, ScaledConverter::new(filter));
    let mut reals = Vec::new();
    let mut clipped = 0;
    while let Some(block) = input.next_block()? {
        reals.resize(block.len() / encoding.bytes_per_sample(), 0.0);
        encoding.decode(block, &mut reals);
        clipped += reals.iter().filter(|sample| sample.abs() > 1.0).count() as u64;
        ensure!(
            reals.iter().all(|sample| sample.is_finite()),
            "{}: a sample is not a finite number; if the file is not {encoding}, give --input-format",
            label(path)
        );
        if output.format == Format::Raw {
            output.write_codes(converter.nearest_codes(&reals))?;
        } else {
            output.write_samples(converter.process(&reals))?;
        }
    }
    report::warn_if_clipped(path, clipped);
    Ok(())
}
