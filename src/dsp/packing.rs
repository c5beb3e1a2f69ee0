//! [`Packing`]: the two ways in which an R2 or Mini puts its 12-bit codes on the wire.

use fearless_simd::{dispatch, prelude::*, u8x16, u8x32, u16x16};

use super::InstructionSet;

pub const MAX_CODE: u16 = 4095;
pub const MID_CODE: u16 = 2048;
/// The codes that the vector kernels take at a time: eight rows of eight.
pub const BLOCK_CODES: usize = 64;

/// How an R2 or Mini sends its ADC codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    /// Each code in the low 12 bits of a little-endian `u16`. The top four bits are ignored.
    Unpacked,
    /// Eight codes in three little-endian `u32`, cut from the top of the first word down.
    Packed,
}

impl Packing {
    /// The bytes that hold `codes` codes.
    #[doc(hidden)]
    pub const fn bytes_for(self, codes: usize) -> usize {
        match self {
            Self::Unpacked => codes * 2,
            Self::Packed => codes * 3 / 2,
        }
    }
}

/// Extracts the codes of as many whole groups as `wire` has and `codes` holds, and returns their number.
pub fn unpack(packing: Packing, wire: &[u8], codes: &mut [u16]) -> usize {
    match packing {
        Packing::Unpacked => {
            let words = wire.as_chunks().0;
            for (code, word) in codes.iter_mut().zip(words) {
                *code = u16::from_le_bytes(*word) & MAX_CODE;
            }
            codes.len().min(words.len())
        }
        Packing::Packed => {
            let (groups, rows) = (wire.as_chunks().0, codes.as_chunks_mut().0);
            dispatch!(InstructionSet::best().level(), simd => unpack_groups(simd, groups, rows))
        }
    }
}

#[inline(always)]
fn unpack_groups<S: Simd>(simd: S, groups: &[[u8; 12]], rows: &mut [[u16; 8]]) -> usize {
    let count = groups.len().min(rows.len());
    let (blocks, last_groups) = groups[..count].as_chunks::<8>();
    let (outputs, last_rows) = rows[..count].as_chunks_mut::<8>();
    for (block, output) in blocks.iter().zip(outputs) {
        store_rows(load_rows(simd, Packing::Packed, block.as_flattened()), output);
    }
    let (mut block, mut output) = ([[0; 12]; 8], [[0; 8]; 8]);
    block[..last_groups.len()].copy_from_slice(last_groups);
    store_rows(load_rows(simd, Packing::Packed, block.as_flattened()), &mut output);
    last_rows.copy_from_slice(&output[..last_groups.len()]);
    count * 8
}

#[inline(always)]
fn store_rows<S: Simd>(rows: [u16x16<S>; 4], output: &mut [[u16; 8]; 8]) {
    for (index, pair) in rows.into_iter().enumerate() {
        let (lower, upper) = pair.split();
        (output[index], output[index + 4]) = (lower.to_array(), upper.to_array());
    }
}

/// For each code of a packed group, its less and its more significant byte.
const CODE_BYTES: [u8; 16] = [2, 3, 1, 2, 7, 0, 6, 7, 4, 5, 11, 4, 9, 10, 8, 9];

/// The codes of one block. Vector `n` has row `n` in its lower half and row `n + 4` in its upper.
#[inline(always)]
pub fn load_rows<S: Simd>(simd: S, packing: Packing, block: &[u8]) -> [u16x16<S>; 4] {
    let row_bytes = packing.bytes_for(8);
    // The upper rows are loaded from a little early, so that the last load ends with the block.
    let early = 16 - row_bytes;
    let mut rows = [u16x16::splat(simd, 0); 4];
    for (index, pair) in rows.iter_mut().enumerate() {
        let lower = u8x16::from_slice(simd, &block[index * row_bytes..][..16]);
        let upper = u8x16::from_slice(simd, &block[(index + 4) * row_bytes - early..][..16]);
        let bytes: u8x32<S> = lower.combine(upper);
        *pair = match packing {
            Packing::Unpacked => bytes.bitcast::<u16x16<S>>() & MAX_CODE,
            Packing::Packed => {
                let order = u8x16::simd_from(simd, CODE_BYTES);
                let words: u16x16<S> =
                    bytes.swizzle_dyn_within_blocks(order.combine(order + early as u8)).bitcast();
                // Even codes fill the top of their word; multiplying moves the odd ones there too.
                (words * u16x16::simd_from(simd, [1, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1, 16]))
                    >> 4
            }
        };
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{packed, random_codes};

    #[test]
    fn a_packed_group_is_split_from_the_top_of_its_first_word() {
        let wire = [0xC2, 0x12, 0x1B, 0xA0, 0x5F, 0xE4, 0x34, 0x3D, 0x78, 0x72, 0x16, 0x56];
        let mut codes = [0; 8];
        assert_eq!(unpack(Packing::Packed, &wire, &mut codes), 8);
        assert_eq!(codes, [0xA01, 0xB12, 0xC23, 0xD34, 0xE45, 0xF56, 0x167, 0x278]);
    }

    #[test]
    fn unpacking_stops_at_the_last_whole_group_that_fits() {
        let sent = random_codes(1, 200);
        let (wire, mut codes) = (packed(&sent), [0; 200]);
        assert_eq!(unpack(Packing::Packed, &wire[..299], &mut codes), 192);
        assert_eq!(codes[..192], sent[..192]);
        codes.fill(0);
        assert_eq!(unpack(Packing::Packed, &wire, &mut codes[..159]), 152);
        assert_eq!(codes[..152], sent[..152]);
    }

    #[test]
    fn the_top_four_bits_of_an_unpacked_code_are_ignored() {
        let mut codes = [0; 4];
        assert_eq!(unpack(Packing::Unpacked, &[0x34, 0xF2, 0xFF, 0x0F, 0x01], &mut codes), 2);
        assert_eq!(codes, [0x234, 0xFFF, 0, 0]);
    }
}
