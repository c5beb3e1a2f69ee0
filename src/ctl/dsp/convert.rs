//! `airspyctl dsp convert`: ADC codes to IQ samples.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use num_complex::Complex32;

use super::{
    codes::Census,
    output::{Output, Protected, format_named_by},
    report::{self, Summary},
};
use crate::{
    dsp::{Converter, Packing, unpack},
    iqfile::{self, label},
    model::{Filter, Format},
};

/// Whole groups of either packing, and well past the zeros with which a receiver starts.
const BLOCK_BYTES: usize = 96 << 10;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// IN holds eight codes in 12 bytes, as `airspy_rx -t 5 -p 1` writes them
    #[arg(long)]
    packed: bool,
    /// sharp keeps images 90 dB down; classic gives what libairspy gives
    #[arg(long, value_name = "classic|sharp", default_value_t)]
    filter: Filter,
    /// cf32, cs16, cu8, or raw to unpack only [default: the extension of OUT, or else cf32]
    #[arg(long)]
    format: Option<Format>,
    /// 12-bit ADC codes, or - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write, or - for standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
}

pub fn run(Arguments { packed, filter, format, input, output }: Arguments) -> Result<Summary> {
    let packing = if packed { Packing::Packed } else { Packing::Unpacked };
    let format = match format {
        Some(format) => format,
        None => format_named_by(&output)?.unwrap_or(Format::Cf32),
    };
    let mut output = Output::new(output, format, &Protected::new([input.as_path()]))?;
    let mut wire = Wire::open(&input).with_context(|| label(&input))?;
    let group_codes = if packed { 8 } else { 2 };
    let group_bytes = packing.bytes_for(group_codes);
    let codes_in = |bytes: u64| bytes / group_bytes as u64 * group_codes as u64;
    let progress = report::progress(wire.length.map(codes_in));

    let mut converter = Converter::new(filter, packing);
    let mut samples = vec![Complex32::ZERO; converter.max_output(BLOCK_BYTES)];
    let mut codes = vec![0; 2 * samples.len()];
    let mut census = Census::default();
    let cut_off_bytes = loop {
        let block = wire.next_block().with_context(|| label(&input))?;
        census.add(block);
        census.check(packing).with_context(|| label(&input))?;
        let (groups, rest) = block.split_at(block.len() - block.len() % group_bytes);
        if format == Format::Raw {
            let count = unpack(packing, groups, &mut codes);
            output.write(bytemuck::cast_slice(&codes[..count]))?;
        } else {
            let count = converter.process(groups, &mut samples);
            output.write_samples(&samples[..count])?;
        }
        progress.inc(codes_in(groups.len() as u64));
        if block.len() < BLOCK_BYTES {
            break rest.len();
        }
    };

    progress.finish_and_clear();
    report::warn_if_cut_off(&input, cut_off_bytes);
    if !packed && census.oversized > 0 {
        let flaw = format!("words above 4095, of which the low 12 bits were used: {}", census.oversized);
        report::warn(&input, &flaw);
    }
    output.finish(progress.position())
}

/// The input, less the header that `airspy_rx -w` puts before it.
struct Wire {
    file: File,
    length: Option<u64>,
    /// What was read in search of that header, and is codes after all.
    start: Vec<u8>,
    block: Vec<u8>,
}

impl Wire {
    fn open(path: &Path) -> Result<Self> {
        const WAV_HEADER_BYTES: u64 = 44;
        let file = iqfile::open(path)?;
        let status = file.metadata()?;
        let mut start = Vec::new();
        (&file).take(WAV_HEADER_BYTES).read_to_end(&mut start)?;
        if start.starts_with(b"RIFF") && start.get(36..40) == Some(b"data") {
            start.clear();
        }
        Ok(Self { file, length: status.is_file().then_some(status.len()), start, block: Vec::new() })
    }

    /// Only the last block is shorter than [`BLOCK_BYTES`].
    fn next_block(&mut self) -> Result<&[u8]> {
        self.block.clear();
        self.block.append(&mut self.start);
        (&self.file).take((BLOCK_BYTES - self.block.len()) as u64).read_to_end(&mut self.block)?;
        Ok(&self.block)
    }
}
