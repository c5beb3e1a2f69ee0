//! `airspyctl dsp convert`: real samples to IQ samples.

use std::path::PathBuf;

use airspyd_dsp::{Buffer, Converter, Packing, unpack};
use airspyd_iqfile::{Dataset, Description, Encoding, label};
use airspyd_model::{Filter, Format, Frequency, SampleRate};
use anyhow::{Context, Result, ensure};
use num_complex::Complex32;

use super::{
    codes::WordCounts,
    output::{InputFiles, Output},
    real_input::{self, BLOCK_BYTES, RealInput},
    report::{self, Summary},
    scaled_converter::{ScaledConverter, nearest_code},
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

    let encoding = input.reader.encoding();
    let mut job = Job::new(encoding, packing, filter);
    let (group_bytes, group_samples) = match packing {
        Packing::Packed => (12, 8),
        Packing::Unpacked => (2 * encoding.bytes_per_sample(), 2),
    };
    let samples_in = |bytes: u64| bytes / group_bytes as u64 * group_samples;
    let length = input.reader.samples().map(|samples| samples * encoding.bytes_per_sample() as u64);
    let progress = report::progress(length.map(samples_in));
    let left_over = loop {
        let block = input.next_block()?;
        let (groups, rest) = block.split_at(block.len() - block.len() % group_bytes);
        job.accept(groups).with_context(|| label(path))?;
        match format {
            Format::Raw => output.write(bytemuck::cast_slice(job.codes(groups)))?,
            _ => output.write_samples(job.convert(groups))?,
        }
        progress.inc(samples_in(groups.len() as u64));
        if block.len() < BLOCK_BYTES {
            break rest.len();
        }
    };

    progress.finish_and_clear();
    report::warn_if_cut_off(path, left_over + input.reader.cut_off_bytes());
    if let Some(flaw) = job.flaw() {
        report::warn(path, flaw);
    }
    output.finish(progress.position())
}

/// Converts blocks of one input, and counts what is wrong with them.
struct Job {
    source: AdcInput,
    codes: Vec<u16>,
    samples: Buffer,
}

enum AdcInput {
    Codes {
        packing: Packing,
        converter: Box<Converter>,
        counts: WordCounts,
    },
    /// `reals` holds the block that was last accepted.
    Scaled {
        encoding: Encoding,
        converter: Box<ScaledConverter>,
        reals: Vec<f32>,
        clipped: usize,
    },
}

impl Job {
    fn new(encoding: Encoding, packing: Packing, filter: Filter) -> Self {
        let converter = Converter::new(filter, packing);
        let most_samples = converter.max_output(BLOCK_BYTES);
        let source = match encoding {
            Encoding::Ru16 => {
                AdcInput::Codes { packing, converter: Box::new(converter), counts: WordCounts::default() }
            }
            _ => AdcInput::Scaled {
                encoding,
                converter: Box::new(ScaledConverter::new(filter)),
                reals: Vec::new(),
                clipped: 0,
            },
        };
        Self { source, codes: vec![0; 2 * most_samples], samples: Buffer::zeroed(most_samples) }
    }

    /// Checks the next block, before it is given to [`codes`](Self::codes) or [`convert`](Self::convert).
    fn accept(&mut self, block: &[u8]) -> Result<()> {
        match &mut self.source {
            AdcInput::Codes { packing, counts, .. } => counts.check(block, *packing),
            AdcInput::Scaled { encoding, reals, clipped, .. } => {
                reals.resize(block.len() / encoding.bytes_per_sample(), 0.0);
                encoding.decode(block, reals);
                *clipped += reals.iter().filter(|sample| sample.abs() > 1.0).count();
                ensure!(
                    reals.iter().all(|sample| sample.is_finite()),
                    "a sample is not a finite number; if the file is not {encoding}, give --input-format"
                );
                Ok(())
            }
        }
    }

    fn codes(&mut self, block: &[u8]) -> &[u16] {
        let count = match &self.source {
            AdcInput::Codes { packing, .. } => unpack(*packing, block, &mut self.codes),
            AdcInput::Scaled { reals, .. } => {
                for (code, &sample) in self.codes.iter_mut().zip(reals) {
                    *code = nearest_code(sample);
                }
                reals.len()
            }
        };
        &self.codes[..count]
    }

    fn convert(&mut self, block: &[u8]) -> &[Complex32] {
        let count = match &mut self.source {
            AdcInput::Codes { converter, .. } => converter.process(block, &mut self.samples),
            AdcInput::Scaled { converter, reals, .. } => converter.process(reals, &mut self.samples),
        };
        &self.samples[..count]
    }

    fn flaw(&self) -> Option<String> {
        match &self.source {
            AdcInput::Codes { packing: Packing::Unpacked, counts, .. } if counts.oversized > 0 => {
                Some(format!("words above 4095, of which the low 12 bits were used: {}", counts.oversized))
            }
            AdcInput::Scaled { clipped: clipped @ 1.., .. } => {
                Some(format!("samples beyond full scale, which were clipped: {clipped}"))
            }
            _ => None,
        }
    }
}
