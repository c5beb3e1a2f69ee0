//! Sample files as people save them: SigMF, WAV, SDRangel's `.sdriq`, or bare samples under a descriptive name.
//!
//! A [`Dataset`] is an opened file with a [`Description`] from each source: flags override a header or
//! metadata, and that overrides the name. A [`Reader`] streams its samples, so memory does not depend on
//! a file's size. [`Writer`] writes SigMF, and [`WavFormat`] makes WAV headers.

mod archive;
mod content;
mod dataset;
mod encoding;
mod metadata_writer;
mod name;
mod reader;
mod sdriq;
pub mod sigmf;
#[cfg(test)]
mod tests;
mod text;
mod wav;
mod writer;

use std::{fmt, io, path::Path};

pub use content::Content;
pub use dataset::Dataset;
pub use encoding::Encoding;
pub use metadata_writer::CaptureEntry;
pub use name::{Named, describe_path, file_name};
pub use reader::Reader;
pub use text::{read_text, read_text_from};
pub use wav::WavFormat;
pub use writer::{Pair, Recording, Writer};

use airspyd_model::{Frequency, SampleRate, printable};

/// What is known of a file's samples, from one source or from several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// How the samples are stored.
    pub encoding: Option<Encoding>,
    /// Samples a second.
    pub rate: Option<SampleRate>,
    /// The radio frequency at their centre.
    pub centre: Option<Frequency>,
}

impl Description {
    fn or(self, weaker: Self) -> Self {
        Self {
            encoding: self.encoding.or(weaker.encoding),
            rate: self.rate.or(weaker.rate),
            centre: self.centre.or(weaker.centre),
        }
    }
}

/// The known parts, as in "centre 433.92 MHz, rate 250 kS/s, format cu8".
impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.centre.map(|centre| format!("centre {centre}")),
            self.rate.map(|rate| format!("rate {rate}")),
            self.encoding.map(|encoding| format!("format {encoding}")),
        ];
        f.write_str(&Vec::from_iter(parts.into_iter().flatten()).join(", "))
    }
}

/// A sample file that cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct Error {
    file: String,
    /// What is wrong with it.
    pub problem: Problem,
}

impl Error {
    fn new(path: &Path, problem: impl Into<Problem>) -> Self {
        Self { file: label(path), problem: problem.into() }
    }
}

/// Why a sample file cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// The system could not read or write it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Nothing says how its samples are stored.
    #[error("its sample format is unknown; give --input-format {}", match likely {
        Some(likely) => format!("{likely}, which is what it looks like"),
        None => "cu8, cs8, cs16 or cf32".to_owned(),
    })]
    UnknownEncoding {
        /// What the bytes suggest.
        likely: Option<Encoding>,
    },
    /// It is the samples of a SigMF recording, without the metadata.
    #[error(
        "the .sigmf-meta file that belongs beside it is missing; restore it, or give --input-format and --rate"
    )]
    MetadataMissing,
    /// It holds real samples where IQ is needed.
    #[error("it holds real samples ({0}), and IQ is needed; make IQ of them with `airspyctl dsp convert`")]
    RealSamples(Encoding),
    /// It is a WAV file with one channel where IQ is needed.
    #[error(
        "it holds real samples, in 1 WAV channel, and IQ needs 2; record the baseband, not the audio, or pass \
         a receiver's real samples through `airspyctl dsp convert`"
    )]
    MonoWav,
    /// Nothing says how fast its samples come.
    #[error("its sample rate is unknown; give --rate, such as --rate 2.5M")]
    UnknownRate,
    /// Its header or metadata is broken, or describes something other than IQ samples.
    #[error("{}", printable(.0))]
    Malformed(String),
}

/// Whether a file's name ends in this extension, in any case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// How messages refer to an input.
pub fn label(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { printable(&path.to_string_lossy()) }
}

/// The nearest whole rate, if there is one.
fn whole_rate(per_second: f64) -> Option<SampleRate> {
    (per_second <= u32::MAX.into()).then(|| SampleRate::new(per_second.round() as u32)).flatten()
}
