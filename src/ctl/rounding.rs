//! Notices a signal that is too weak for a format of whole numbers.

use airspyd_model::Format;

/// Whether these samples are all zero, in a format that rounds. Zero lies between two codes of `cu8`.
pub fn left_only_zeros(format: Format, bytes: &[u8]) -> bool {
    match format {
        Format::Cs16 => bytes.iter().all(|&byte| byte == 0),
        Format::Cu8 => bytes.iter().all(|byte| matches!(byte, 127 | 128)),
        _ => false,
    }
}
