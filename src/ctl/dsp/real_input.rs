//! The real samples that `dsp convert` reads, in any of the forms that `airspy_rx` and SigMF have.

use std::path::Path;

use airspyd_dsp::{Packing, unpack};
use airspyd_iqfile::{Content, Dataset, Encoding, Reader, label};
use anyhow::{Result, bail, ensure};
use indicatif::ProgressBar;

use super::report;

/// Whole groups of either packing, and well past the zeros with which a receiver starts.
pub const BLOCK_BYTES: usize = 96 << 10;

/// Reads `--input-format`. Here `f32` and `s16` can only mean real samples.
pub fn parse_format(text: &str) -> Result<Encoding> {
    let real = if text.eq_ignore_ascii_case("raw") { Some(Encoding::Ru16) } else { real_format_named(text) };
    real.ok_or_else(|| anyhow::anyhow!("this command takes real samples, not IQ; use ru16, ri16 or rf32"))
}

/// The real format that a flag or an ending may mean. `cf32`, `sc16` and the like say that they are IQ.
fn real_format_named(name: &str) -> Option<Encoding> {
    match name.parse().ok()? {
        _ if name.contains(['c', 'C']) => None,
        Encoding::Cf32 => Some(Encoding::Rf32),
        Encoding::Cs16 => Some(Encoding::Ri16),
        other => other.is_real().then_some(other),
    }
}

pub struct RealInput<'a> {
    pub path: &'a Path,
    pub reader: Reader,
    /// The converter takes whole groups: two samples, or eight if they are packed.
    group_bytes: usize,
    group_samples: u64,
    progress: ProgressBar,
    block: Vec<u8>,
    /// Once the last block has been read, how many of its bytes were too few for a group.
    left_over: Option<usize>,
}

impl<'a> RealInput<'a> {
    /// Works out how the samples are stored. Codes, packed or not, are read as `Ru16`.
    pub fn new(mut dataset: Dataset, path: &'a Path, packing: Packing, quiet: bool) -> Result<Self> {
        let content = dataset.peek(BLOCK_BYTES)?;
        let ending = path.extension().unwrap_or_default().to_string_lossy();
        let by_ending = real_format_named(&ending);
        let is_named_iq = dataset.named.description.encoding.is_some() && by_ending.is_none();
        let encoding = match (dataset.given.encoding, dataset.header.encoding) {
            (Some(given), _) => given,
            (_, Some(stated)) if dataset.is_sigmf() && stated.is_real() => stated,
            (_, Some(iq)) if !iq.is_real() => {
                bail!("{}: it holds IQ samples ({iq}) already, and needs no converting", label(path))
            }
            _ if packing == Packing::Packed || content.is_mostly_codes() => Encoding::Ru16,
            // A WAV header calls unsigned codes 16-bit PCM too, which is why the content comes first.
            (_, Some(stated)) => stated,
            _ => {
                let inferred = content.scaled_codes().filter(|_| !is_named_iq).or(by_ending);
                if let Some(real) = inferred.filter(|&real| real != Encoding::Ru16 && !quiet) {
                    report::note(path, format_args!("it is taken to hold real samples ({real}), not IQ"));
                }
                inferred.unwrap_or(Encoding::Ru16)
            }
        };
        if packing == Packing::Packed {
            ensure!(
                encoding == Encoding::Ru16,
                "{}: {encoding} samples are not packed; leave out --packed",
                label(path)
            );
            if let Some(plain) =
                content.plain_format().filter(|plain| !plain.is_real() && !is_packed_signal(&content))
            {
                report::warn(
                    path,
                    format_args!("it is read as packed codes, but looks like {plain} IQ samples"),
                );
            }
        }
        let reader = Reader::new(dataset, encoding);
        let (group_bytes, group_samples) = match packing {
            Packing::Packed => (12, 8),
            Packing::Unpacked => (2 * encoding.bytes_per_sample(), 2),
        };
        let length = reader.samples().map(|samples| samples * encoding.bytes_per_sample() as u64);
        let progress = report::progress(length.map(|bytes| bytes / group_bytes as u64 * group_samples));
        Ok(Self { path, reader, group_bytes, group_samples, progress, block: Vec::new(), left_over: None })
    }

    /// The next whole groups. At the end it reports a cut-off last group, and gives `None`.
    pub fn next_block(&mut self) -> Result<Option<&[u8]>> {
        if let Some(bytes) = self.left_over {
            self.progress.finish_and_clear();
            report::warn_if_cut_off(self.path, bytes + self.reader.cut_off_bytes());
            return Ok(None);
        }
        let block = read_block(&mut self.reader, &mut self.block)?;
        let groups = block.len() / self.group_bytes;
        self.left_over = (block.len() < BLOCK_BYTES).then_some(block.len() % self.group_bytes);
        self.progress.inc(groups as u64 * self.group_samples);
        Ok(Some(&block[..groups * self.group_bytes]))
    }

    pub fn samples_read(&self) -> u64 {
        self.progress.position()
    }
}

/// Reads [`BLOCK_BYTES`], or fewer at the end of the input.
fn read_block<'a>(reader: &'a mut Reader, block: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let sample_bytes = reader.encoding().bytes_per_sample();
    // From a file, a block as a rule comes whole, and need not be copied.
    if reader.peek_length(BLOCK_BYTES / sample_bytes)? == BLOCK_BYTES {
        return Ok(reader.read_bytes(BLOCK_BYTES / sample_bytes)?);
    }
    block.clear();
    while let bytes @ [_, ..] = reader.read_bytes((BLOCK_BYTES - block.len()) / sample_bytes)? {
        block.extend_from_slice(bytes);
    }
    Ok(block)
}

/// Whether the bytes, unpacked, lie around mid-scale at all eight places of a group. Those of any other
/// format scatter over the whole range at some.
fn is_packed_signal(content: &Content) -> bool {
    let mut codes = vec![0; content.bytes().len()];
    let count = unpack(Packing::Packed, content.bytes(), &mut codes);
    let groups = codes[..count].as_chunks::<8>().0;
    let distance =
        |place: usize| groups.iter().map(|group| usize::from(group[place].abs_diff(2048))).sum::<usize>();
    (0..8).all(|place| distance(place) < 700 * groups.len())
}
