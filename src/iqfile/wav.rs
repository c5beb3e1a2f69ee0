//! The header of a two-channel WAV or RF64 file, read without seeking.

use std::io::{self, Read};

use super::{Description, Encoding, Problem};
use crate::model::{Frequency, SampleRate};

/// How many bytes tell a WAV file from others.
pub(super) const MAGIC_BYTES: usize = 12;

/// Chunks before the samples are small. The limit ends the search in a stream that has none.
const LONGEST_HEADER: u64 = 16 << 20;

pub(super) fn has_magic(start: &[u8]) -> bool {
    start.get(8..) == Some(b"WAVE") && [b"RIFF", b"RF64", b"BW64"].iter().any(|id| start.starts_with(*id))
}

pub(super) struct Header {
    pub description: Description,
    /// Where the samples begin.
    pub length: u64,
    /// What the header claims, unless it was never filled in.
    pub data_bytes: Option<u64>,
}

/// Reads from after the magic up to the first sample.
pub(super) fn read_header(input: &mut impl Read) -> Result<Header, Problem> {
    read_chunks(input).map_err(|problem| match problem {
        Problem::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Problem::Malformed("its WAV header ends before any samples; the file is cut short".to_owned())
        }
        other => other,
    })
}

fn read_chunks(input: &mut impl Read) -> Result<Header, Problem> {
    let mut header =
        Header { description: Description::default(), length: MAGIC_BYTES as u64, data_bytes: None };
    while header.length < LONGEST_HEADER {
        let mut head = [0u8; 8];
        input.read_exact(&mut head)?;
        header.length += 8;
        let size = field::<4>(&head, 4);
        if head.starts_with(b"data") {
            let stated = if size == u64::from(u32::MAX) { header.data_bytes } else { Some(size) };
            header.data_bytes = stated.filter(|bytes| *bytes != 0);
            return Ok(header);
        }
        let padded = size.next_multiple_of(2);
        let mut body = [0u8; 40];
        let kept = padded.min(body.len() as u64);
        input.read_exact(&mut body[..kept as usize])?;
        io::copy(&mut input.by_ref().take((padded - kept).min(LONGEST_HEADER)), &mut io::sink())?;
        header.length += padded;
        match &head[..4] {
            b"fmt " => {
                header.description.encoding = Some(encoding(&body)?);
                header.description.rate = SampleRate::new(field::<4>(&body, 4) as u32);
            }
            b"ds64" => header.data_bytes = Some(field::<8>(&body, 8)),
            // Two 16-byte times, the first beginning with the year, and then the centre. SDR
            // Console puts XML under the same name, which has no plausible month.
            b"auxi" if field::<2>(&body, 2) <= 12 && body[0] != b'<' => {
                let centre = field::<4>(&body, 32);
                header.description.centre = (centre != 0).then_some(Frequency::from_hz(centre));
            }
            _ => {}
        }
    }
    Err(Problem::Malformed("its WAV header leads to no samples; the file is damaged".to_owned()))
}

fn encoding(format: &[u8]) -> Result<Encoding, Problem> {
    const PCM: u64 = 1;
    const FLOAT: u64 = 3;
    const EXTENSIBLE: u64 = 0xFFFE;
    let tag = field::<2>(format, if field::<2>(format, 0) == EXTENSIBLE { 24 } else { 0 });
    match (field::<2>(format, 2), tag, field::<2>(format, 14)) {
        (2, PCM, 8) => Ok(Encoding::Cu8),
        (2, PCM, 16) => Ok(Encoding::Cs16),
        (2, PCM, 32) => Ok(Encoding::Cs32),
        (2, FLOAT, 32) => Ok(Encoding::Cf32),
        (2, _, bits) => Err(Problem::Malformed(format!(
            "it holds {bits}-bit samples in WAV format {tag}; save it as 8, 16 or 32-bit PCM, or 32-bit float"
        ))),
        (channels, ..) => Err(Problem::Malformed(format!(
            "IQ needs 2 WAV channels and it has {channels}; record the baseband, not the audio"
        ))),
    }
}

/// A little-endian number of `N` bytes.
fn field<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    bytes[at..at + N].iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte))
}

/// Whether these bytes, found where the samples are said to end, begin another chunk that fits in
/// the `room` left. If not, the recorder died before it wrote the final length, or the length wrapped.
pub(super) fn begins_chunk(head: [u8; 8], room: u64) -> bool {
    head[..4].iter().all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte))
        && field::<4>(&head, 4) + 8 <= room
}
