//! The small text files that go with samples, as editors save them.

use std::{fs::File, io::Read, path::Path};

use super::{Error, Problem};

/// Reads a file of at most `limit_mib`, as `decode` does.
pub fn read_text(path: &Path, limit_mib: u64) -> Result<String, Error> {
    let text = File::open(path).map_err(Problem::from).and_then(|file| read_text_from(file, limit_mib));
    text.map_err(|problem| Error::new(path, problem))
}

/// As [`read_text`], from a pipe or a part of a file.
pub fn read_text_from(input: impl Read, limit_mib: u64) -> Result<String, Problem> {
    let limit = limit_mib << 20;
    let mut bytes = Vec::new();
    input.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        let problem = format!("it is larger than {limit_mib} MiB; check that this is the right file");
        return Err(Problem::Malformed(problem));
    }
    Ok(decode(bytes))
}

/// UTF-8 or UTF-16, without its byte-order mark. Bytes of any other encoding become U+FFFD, which
/// harms only comments and descriptions.
pub(super) fn decode(bytes: Vec<u8>) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
        characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let mut text: String = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => {
            String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
        }
    };
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(['\x1a', '\0']).len());
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    text
}
