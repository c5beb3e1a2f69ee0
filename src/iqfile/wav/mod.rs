//! The headers of WAV and RF64 files: [`read_header`] for inputs, and [`WavFormat`] for outputs.

mod read;
mod write;

pub(super) use read::{begins_chunk, has_magic, read_header};
pub use write::WavFormat;

// The format tags of the `fmt ` chunk.
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

/// Where the centre frequency lies in the `auxi` chunk of SDR# and HDSDR, after two 16-byte times.
const AUXI_CENTRE_AT: usize = 32;
/// The attribute that holds it in the XML `auxi` chunk of SDR Console.
const XML_CENTRE: &str = "RadioCenterFreq";
