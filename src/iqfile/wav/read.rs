//! Reads the header of a WAV or RF64 file, without seeking.

use std::io::{self, Read};

use airspyd_model::{Frequency, SampleRate};

use super::{AUXI_CENTRE_AT, EXTENSIBLE, FLOAT, PCM, XML_CENTRE};
use crate::{Description, Encoding, Problem, text};

const MAGIC_BYTES: usize = 12;
/// Chunks before the samples are small. The limit ends the search in a stream that has none.
const LONGEST_HEADER: u64 = 16 << 20;
/// No more of a chunk is looked at.
const LONGEST_BODY: u64 = 64 << 10;
/// The size of an extensible `fmt ` chunk. Shorter chunks are padded to it, so that every field exists.
const SHORTEST_BODY: usize = 40;
const PLAIN_FORMAT_BYTES: u64 = 16;

pub fn has_magic(start: &[u8]) -> bool {
    start.get(8..MAGIC_BYTES) == Some(b"WAVE")
        && [b"RIFF", b"RF64", b"BW64"].iter().any(|id| start.starts_with(*id))
}

pub struct Header {
    pub description: Description,
    /// Where the samples begin.
    pub length: u64,
    /// What the header claims, unless it was never filled in.
    pub data_bytes: Option<u64>,
}

/// Reads from the start of the file up to the first sample. With an encoding `given`, the header's need
/// not make sense.
pub fn read_header(input: &mut impl Read, given: Option<Encoding>) -> Result<Header, Problem> {
    read_chunks(input, given).map_err(|problem| match problem {
        Problem::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Problem::Malformed("its WAV header ends before any samples; the file is cut short".to_owned())
        }
        other => other,
    })
}

fn read_chunks(input: &mut impl Read, given: Option<Encoding>) -> Result<Header, Problem> {
    input.read_exact(&mut [0; MAGIC_BYTES])?;
    let mut header =
        Header { description: Description::default(), length: MAGIC_BYTES as u64, data_bytes: None };
    while header.length < LONGEST_HEADER {
        let mut head = [0u8; 8];
        input.read_exact(&mut head)?;
        header.length += 8;
        let (id, size) = (&head[..4], field::<4>(&head, 4));
        if id == b"data" {
            let stated = if size == u64::from(u32::MAX) { header.data_bytes } else { Some(size) };
            header.data_bytes = stated.filter(|bytes| *bytes != 0);
            return Ok(header);
        }
        // A format chunk of impossible length was never filled in, and says nothing.
        let is_unfilled = id == b"fmt " && size > LONGEST_BODY;
        let padded = if is_unfilled { PLAIN_FORMAT_BYTES } else { size.next_multiple_of(2) };
        let mut body = vec![0; padded.min(LONGEST_BODY) as usize];
        input.read_exact(&mut body)?;
        io::copy(
            &mut input.by_ref().take((padded - body.len() as u64).min(LONGEST_HEADER)),
            &mut io::sink(),
        )?;
        body.resize(body.len().max(SHORTEST_BODY), 0);
        header.length += padded;
        match id {
            b"fmt " if !is_unfilled => {
                header.description.encoding =
                    encoding(&body).or_else(|problem| given.map(|_| None).ok_or(problem))?;
                header.description.rate = SampleRate::new(field::<4>(&body, 4) as u32);
            }
            b"ds64" => header.data_bytes = Some(field::<8>(&body, 8)),
            b"auxi" => header.description.centre = auxi_centre(body).filter(|centre| centre.hz() != 0),
            _ => {}
        }
    }
    Err(Problem::Malformed("its WAV header leads to no samples; the file is damaged".to_owned()))
}

/// `None` if the fields are still zero, as `airspy_rx` leaves them when it is killed.
fn encoding(format: &[u8]) -> Result<Option<Encoding>, Problem> {
    let word = |at| field::<2>(format, at) as u16;
    let tag = word(if word(0) == EXTENSIBLE { 24 } else { 0 });
    match (word(2), tag, word(14)) {
        (0, _, 0) => Ok(None),
        (1, PCM, 16) => Ok(Some(Encoding::Ri16)),
        (1, FLOAT, 32) => Ok(Some(Encoding::Rf32)),
        (1, ..) => Err(Problem::MonoWav),
        (2, PCM, 8) => Ok(Some(Encoding::Cu8)),
        (2, PCM, 16) => Ok(Some(Encoding::Cs16)),
        (2, PCM, 32) => Ok(Some(Encoding::Cs32)),
        (2, FLOAT, 32) => Ok(Some(Encoding::Cf32)),
        (2, _, bits) => Err(Problem::Malformed(format!(
            "it holds {bits}-bit samples in WAV format {tag}; save it as 8, 16 or 32-bit PCM, or 32-bit float"
        ))),
        (channels, ..) => Err(Problem::Malformed(format!("IQ needs 2 WAV channels and it has {channels}"))),
    }
}

/// The binary form begins with a year and a month. XML, in any encoding, has no plausible month there.
fn auxi_centre(body: Vec<u8>) -> Option<Frequency> {
    if field::<2>(&body, 2) <= 12 && body[0] != b'<' {
        return Some(Frequency::from_hz(field::<4>(&body, AUXI_CENTRE_AT)));
    }
    let xml = text::decode(body);
    let value = xml.split_once(XML_CENTRE)?.1.trim_start().strip_prefix('=')?.split(['"', '\'']).nth(1)?;
    value.parse().ok()
}

/// A little-endian number of `N` bytes.
fn field<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    bytes[at..at + N].iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte))
}

/// Whether these bytes, found where the samples are said to end, begin another chunk that fits in
/// the `room` left. If not, the recorder died before it wrote the final length, or the length wrapped.
pub fn begins_chunk(head: [u8; 8], room: u64) -> bool {
    head[..4].iter().all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte))
        && field::<4>(&head, 4) + 8 <= room
}
