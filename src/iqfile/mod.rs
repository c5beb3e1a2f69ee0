//! Sample files as people save them: SigMF, WAV, or bare samples under a telling name.
//!
//! Flags override what a header or metadata says, and that overrides the name. Samples are
//! streamed, so memory does not depend on a file's size.

mod encoding;
mod ledger;
mod name;
mod reader;
pub mod sigmf;
#[cfg(test)]
mod tests;
mod text;
mod wav;
mod writer;

use std::{fs::File, io, os::fd::AsFd, path::Path};

pub use encoding::Encoding;
pub use name::file_name;
pub use reader::Reader;
pub use text::read_text;
pub use writer::{Pair, Writer};

use crate::model::{Frequency, SampleRate, printable};

/// What is known of a file's samples, from one source or from several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// How the samples are stored.
    pub encoding: Option<Encoding>,
    /// IQ samples a second.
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
    #[error("its sample format is unknown; give --input-format cu8, cs8, cs16 or cf32")]
    UnknownEncoding,
    /// Nothing says how fast its samples come.
    #[error("its sample rate is unknown; give --rate, such as --rate 2.5M")]
    UnknownRate,
    /// Its header or metadata is broken, or describes something other than IQ samples.
    #[error("{}", printable(.0))]
    Malformed(String),
}

/// Opens a file to read, or standard input for `-`.
pub fn open(path: &Path) -> io::Result<File> {
    if path == "-" { Ok(io::stdin().as_fd().try_clone_to_owned()?.into()) } else { File::open(path) }
}

/// How messages refer to an input.
pub fn label(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { printable(&path.to_string_lossy()) }
}

/// The nearest whole rate, if there is one.
fn whole_rate(per_second: f64) -> Option<SampleRate> {
    (per_second <= u32::MAX.into()).then(|| SampleRate::new(per_second.round() as u32)).flatten()
}
