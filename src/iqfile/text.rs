//! The small text files that go with samples, as editors save them.

use std::{fs::File, io::Read, path::Path};

use super::{Error, Problem};

/// Reads UTF-8 or UTF-16 of at most `limit_mib`, without its byte-order mark. Bytes of any other
/// encoding become U+FFFD, which harms only comments and descriptions.
pub fn read_text(path: &Path, limit_mib: u64) -> Result<String, Error> {
    let limit = limit_mib << 20;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::new(path, error))?;
    if bytes.len() as u64 > limit {
        let problem = format!("it is larger than {limit_mib} MiB; check that this is the right file");
        return Err(Error::new(path, Problem::Malformed(problem)));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    // DOS tools end a file with Ctrl-Z.
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']).to_owned())
}
