//! The [`Quantiser`] encodes `cf32` samples in the format that a reader asked for.

use airspyd_model::Format;
use fearless_simd::{dispatch, f32x16, i16x16, i32x16, prelude::*, u8x16};
use num_complex::Complex32;

use super::InstructionSet;

/// Scales, rounds to nearest (ties to even) and saturates.
#[derive(Clone, Copy, Debug)]
pub struct Quantiser {
    isa: InstructionSet,
    format: Format,
    gain: f32,
    /// The code for zero in 8 bits, which is full scale too.
    middle: f32,
}

impl Quantiser {
    /// `gain_db` applies to the integer formats only.
    pub fn new(format: Format, gain_db: f64) -> Self {
        Self { isa: InstructionSet::best(), format, gain: 10f64.powf(gain_db / 20.0) as f32, middle: 127.5 }
    }

    /// For readers of 8 bits that take 128 for zero, where `cu8` has 127.5.
    pub fn with_zero_at_128(self) -> Self {
        Self { middle: 128.0, ..self }
    }

    /// Encodes as many of `samples` as `out` holds. IQ samples have no `raw` form: that writes nothing.
    pub fn encode(&self, samples: &[Complex32], out: &mut [u8]) {
        let count = samples.len().min(out.len() / self.format.bytes_per_sample());
        let out = &mut out[..count * self.format.bytes_per_sample()];
        let parts: &[f32] = bytemuck::cast_slice(&samples[..count]);
        match self.format {
            Format::Cf32 => out.copy_from_slice(bytemuck::cast_slice(parts)),
            Format::Cs16 => dispatch!(self.isa.level(), simd => encode::<_, 2>(simd, *self, parts, out)),
            Format::Cu8 => dispatch!(self.isa.level(), simd => encode::<_, 1>(simd, *self, parts, out)),
            _ => {}
        }
    }
}

#[inline(always)]
fn encode<S: Simd, const BYTES: usize>(simd: S, scale: Quantiser, parts: &[f32], out: &mut [u8]) {
    let (vectors, rest) = parts.as_chunks();
    let (out, out_rest) = out.split_at_mut(vectors.len() * 16 * BYTES);
    for (vector, out) in vectors.iter().zip(out.chunks_exact_mut(16 * BYTES)) {
        encode_vector::<S, BYTES>(f32x16::load_array_ref(simd, vector), scale, out);
    }
    let (mut vector, mut bytes) = ([0.0; 16], [0; 32]);
    vector[..rest.len()].copy_from_slice(rest);
    encode_vector::<S, BYTES>(f32x16::load_array(simd, vector), scale, &mut bytes[..16 * BYTES]);
    out_rest.copy_from_slice(&bytes[..out_rest.len()]);
}

#[inline(always)]
fn encode_vector<S: Simd, const BYTES: usize>(
    parts: f32x16<S>,
    Quantiser { gain, middle, .. }: Quantiser,
    out: &mut [u8],
) {
    if BYTES == 2 {
        round(parts * (gain * 32768.0), -32768.0, 32767.0).to_bytes().store_slice(out);
    } else {
        let (low, high) = round(parts * (gain * middle) + middle, 0.0, 255.0).cast_unsigned().split();
        let bytes: u8x16<S> = low.relaxed_narrow(high);
        bytes.store_slice(out);
    }
}

#[inline(always)]
fn round<S: Simd>(values: f32x16<S>, lowest: f32, highest: f32) -> i16x16<S> {
    // Adding this leaves the rounded integer in the low bits, also where there is no rounding instruction.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let bits: i32x16<S> = (values.max(lowest).min(highest) + ROUNDER).bitcast();
    let (low, high) = (bits - ROUNDER.to_bits().cast_signed()).split();
    low.saturating_narrow(high)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(isa: InstructionSet, format: Format, gain_db: f64, parts: &[f32]) -> Vec<u8> {
        let mut out = vec![0; parts.len() / 2 * format.bytes_per_sample()];
        Quantiser { isa, ..Quantiser::new(format, gain_db) }.encode(bytemuck::cast_slice(parts), &mut out);
        out
    }

    #[test]
    fn integers_are_the_nearest_to_the_scaled_value_and_saturate() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut parts = vec![0.0, 1.0, -1.0, 1e30, f32::NEG_INFINITY, f32::INFINITY];
        parts.extend((0..1000).map(|_| random.f32() * 2.4 - 1.2));
        for isa in InstructionSet::available() {
            for (gain_db, gain) in [(0.0, 1.0), (20.0, 10.0), (-20.0, 0.1)] {
                let cs16 = encoded(isa, Format::Cs16, gain_db, &parts);
                let cu8 = encoded(isa, Format::Cu8, gain_db, &parts);
                for ((&part, &word), byte) in parts.iter().zip(cs16.as_chunks().0).zip(cu8) {
                    let value = f64::from(part) * gain;
                    let (word, byte) = (f64::from(i16::from_le_bytes(word)), f64::from(byte));
                    assert!((word - (value * 32768.0).clamp(-32768.0, 32767.0)).abs() < 0.503, "{part}");
                    assert!((byte - (value * 127.5 + 127.5).clamp(0.0, 255.0)).abs() < 0.5001, "{part}");
                }
            }
        }
    }

    #[test]
    fn zero_becomes_the_formats_silence() {
        for format in [Format::Cf32, Format::Cs16, Format::Cu8] {
            assert_eq!(encoded(InstructionSet::best(), format, 6.0, &[0.0; 2]), format.silence());
        }
    }

    #[test]
    fn floats_are_copied_whatever_the_gain() {
        let parts = [0.25, -3.0];
        assert_eq!(encoded(InstructionSet::best(), Format::Cf32, 20.0, &parts), bytemuck::bytes_of(&parts));
    }
}
