//! The header of SDRangel's `.sdriq` files.
//!
//! In little-endian order it has the rate (32 bits), the centre (64), the time (64), the bits of a value (32), a
//! filler (32), and the CRC-32 of all that.

use airspyd_model::{Frequency, SampleRate};

use super::{Description, Encoding, Problem};

pub const EXTENSION: &str = "sdriq";
pub const HEADER_BYTES: usize = 32;

pub struct Header {
    pub description: Description,
    /// How many bits of each stored value are in use.
    pub bits: u64,
}

/// `None` if the file does not begin with such a header, which its checksum tells.
pub fn read_header(start: &[u8]) -> Result<Option<Header>, Problem> {
    let Some(header) = start.first_chunk::<HEADER_BYTES>() else { return Ok(None) };
    let field = |at: usize, length: usize| {
        header[at..at + length].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    };
    if u64::from(crc32fast::hash(&header[..28])) != field(28, 4) {
        return Ok(None);
    }
    let (rate, centre, bits) = (field(0, 4), field(4, 8), field(20, 4));
    let encoding = match bits {
        16 => Encoding::Cs16,
        24 => Encoding::Cs32,
        _ => {
            return Err(Problem::Malformed(format!(
                "its header gives samples of {bits} bits; SDRangel writes 16 or 24"
            )));
        }
    };
    let centre = i64::try_from(centre).is_ok().then_some(Frequency::from_hz(centre));
    let description = Description { encoding: Some(encoding), rate: SampleRate::new(rate as u32), centre };
    Ok(Some(Header { description, bits }))
}
