//! Just enough of a message's header to find where the message ends, and to take out the fields
//! that zbus would refuse it for.

use std::ops::RangeInclusive;

use zbus::{
    Variant,
    wire::{
        Endian,
        serialized::{Context, Data},
    },
};

/// The part of every message that gives its lengths. The header's fields follow.
pub const FIXED_BYTES: usize = 16;
const BODY_LENGTH_AT: usize = 4;
const FIELDS_LENGTH_AT: usize = 12;
/// The specification's limit.
const LONGEST_MESSAGE: usize = 128 << 20;
/// Decoded, a field takes many times its size, so a message with more than this is not repaired.
const LONGEST_REPAIRED_FIELDS: usize = 64 << 10;
/// From `PATH` to `UNIX_FDS`. The specification tells a receiver to ignore any other.
pub const KNOWN_FIELDS: RangeInclusive<u8> = 1..=9;
/// The known fields without `UNIX_FDS`, which counts the message's descriptors.
pub const FIELDS_WITHOUT_FDS: RangeInclusive<u8> = 1..=8;

struct Lengths {
    endian: Endian,
    fields: usize,
    body: usize,
}

impl Lengths {
    fn of(message: &[u8]) -> Option<Self> {
        let fixed = message.get(..FIXED_BYTES)?;
        let endian = match fixed[0] {
            b'l' => Endian::Little,
            b'B' => Endian::Big,
            _ => return None,
        };
        let length =
            |at: usize| Some(endian.read_u32(&fixed[at..]) as usize).filter(|&n| n <= LONGEST_MESSAGE);
        Some(Self { endian, fields: length(FIELDS_LENGTH_AT)?, body: length(BODY_LENGTH_AT)? })
    }

    fn body_start(&self) -> usize {
        (FIXED_BYTES + self.fields).next_multiple_of(8)
    }
}

/// The length of the message that begins with these bytes, or `None` if they begin no message.
pub fn message_length(start: &[u8]) -> Option<usize> {
    Lengths::of(start).map(|lengths| lengths.body_start() + lengths.body)
}

/// The same message with only the header fields of these codes, unless its header makes no sense.
pub fn with_only(codes: RangeInclusive<u8>, message: &[u8]) -> Option<Vec<u8>> {
    let lengths = Lengths::of(message).filter(|lengths| lengths.fields <= LONGEST_REPAIRED_FIELDS)?;
    let header = message.get(..FIXED_BYTES + lengths.fields)?;
    let mut repaired = header[..FIXED_BYTES].to_vec();
    let mut start = FIXED_BYTES;
    while start < header.len() {
        let rest = Data::new(&header[start..], Context::new(lengths.endian, start));
        let ((code, _), size) = rest.deserialize::<(u8, Variant<'_>)>().ok()?;
        if codes.contains(&code) {
            // Every field starts on a multiple of 8, so its bytes are the same wherever it stands.
            pad(&mut repaired);
            repaired.extend_from_slice(header.get(start..start + size)?);
        }
        start = (start + size).next_multiple_of(8);
    }
    let fields = (repaired.len() - FIXED_BYTES) as u32;
    lengths.endian.write_u32(&mut repaired[FIELDS_LENGTH_AT..], fields);
    pad(&mut repaired);
    repaired.extend_from_slice(message.get(lengths.body_start()..)?);
    Some(repaired)
}

fn pad(bytes: &mut Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(8), 0);
}

#[cfg(test)]
mod tests {
    use zbus::Message;

    use super::*;

    fn call(endian: Endian) -> Vec<u8> {
        let call = Message::method_call("/a", "B").endian(endian).build(&("text", 7u64)).unwrap();
        call.data().to_vec()
    }

    /// With a field of this code put first.
    fn with_field(message: &[u8], code: u8, value: &Variant<'_>) -> Vec<u8> {
        let Lengths { endian, fields, .. } = Lengths::of(message).unwrap();
        let mut field = zbus::wire::to_bytes(Context::new(endian, 0), &(code, value)).unwrap().to_vec();
        pad(&mut field);
        let mut longer = [&message[..FIXED_BYTES], &field, &message[FIXED_BYTES..]].concat();
        endian.write_u32(&mut longer[FIELDS_LENGTH_AT..], (fields + field.len()) as u32);
        longer
    }

    #[test]
    fn unknown_fields_of_any_type_are_taken_out_in_either_byte_order() {
        let values: [Variant<'_>; 4] =
            [1u8.into(), "text".into(), vec![1u64, 2].into(), (3u16, vec!["a"]).into()];
        for endian in [Endian::Little, Endian::Big] {
            let plain = call(endian);
            let mut message = plain.clone();
            for (code, value) in [10, 11, 99, 255].into_iter().zip(&values) {
                message = with_field(&message, code, value);
                assert_eq!(message_length(&message), Some(message.len()));
                assert_eq!(with_only(KNOWN_FIELDS, &message).as_ref(), Some(&plain));
            }
        }
    }

    #[test]
    fn a_damaged_header_is_repaired_to_a_whole_message_or_not_at_all() {
        let message = with_field(&call(Endian::Little), 10, &vec!["a", "b"].into());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut damaged = message.clone();
            damaged[random.usize(FIXED_BYTES..message.len())] = random.u8(..);
            if let Some(repaired) = with_only(KNOWN_FIELDS, &damaged) {
                assert_eq!(message_length(&repaired), Some(repaired.len()));
            }
        }
    }
}
