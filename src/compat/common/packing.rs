//! The R2's and Mini's packed wire format, from the receiver's side.

/// Turns eight little-endian codes into three little-endian words, from the top of the first word down.
pub fn pack(codes: &[u8; 16]) -> [u8; 12] {
    let [a, b, c, d, e, f, g, h] =
        bytemuck::cast::<_, [[u8; 2]; 8]>(*codes).map(u16::from_le_bytes).map(u32::from);
    let words = [a << 20 | b << 8 | c >> 4, c << 28 | d << 16 | e << 4 | f >> 8, f << 24 | g << 12 | h];
    bytemuck::cast(words.map(u32::to_le_bytes))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_code_is_at_the_top_of_the_first_word() {
        let codes = [0xA01, 0xB12, 0xC23, 0xD34, 0xE45, 0xF56, 0x167, 0x278].map(u16::to_le_bytes);
        let wire = [0xC2, 0x12, 0x1B, 0xA0, 0x5F, 0xE4, 0x34, 0x3D, 0x78, 0x72, 0x16, 0x56];
        assert_eq!(super::pack(&bytemuck::cast(codes)), wire);
    }
}
