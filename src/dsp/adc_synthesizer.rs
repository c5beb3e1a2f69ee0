//! [`AdcSynthesizer`] is the converter backwards: it turns IQ into the codes that an R2's or Mini's ADC
//! would have given for the same signal, at twice the rate.
//!
//! The converter shifts by (−1, −j, +1, +j, …) and halves the amplitude. Undoing that leaves only I in
//! the even codes, and only Q, interpolated half a sample on, in the odd ones:
//!
//! ```text
//! x[2m] = −2·(−1)^m·I[m]        x[2m + 1] = −2·(−1)^m·Q[m + ½]
//! ```

use num_complex::Complex32;

use super::lowpass::LowPass;

/// This many taps put images 80 dB down out to ±0.4 of the IQ rate, which is what a channel keeps.
const TAPS: usize = 32;
/// Samples in one pass, so that its sums stay in the cache.
const STRIDE: usize = 512;
const MID_CODE: f32 = 2048.0;

/// Makes ADC codes from IQ samples, with a delay of half of `TAPS` IQ samples.
#[derive(Clone, Debug)]
pub struct AdcSynthesizer {
    /// The first half of a symmetric filter.
    taps: [f32; TAPS / 2],
    /// The last `TAPS - 1` samples, and then those of the present pass.
    i: Vec<f32>,
    q: Vec<f32>,
    /// Codes per unit of I or Q, with the sign of the next sample.
    scale: f32,
}

impl Default for AdcSynthesizer {
    fn default() -> Self {
        Self::new()
    }
}

impl AdcSynthesizer {
    /// Makes a synthesizer whose past input is silence.
    pub fn new() -> Self {
        let filter = LowPass::new(0.5, TAPS);
        let taps = std::array::from_fn(|index| filter.at(index as f64 - (TAPS - 1) as f64 / 2.0) as f32);
        let history = vec![0.0; TAPS - 1 + STRIDE];
        Self { taps, i: history.clone(), q: history, scale: -2.0 * MID_CODE }
    }

    /// Writes two codes for each sample.
    pub fn process(&mut self, iq: &[Complex32], codes: &mut [u16]) {
        // The cast saturates at zero.
        let code = |value: f32| (value + MID_CODE + 0.5).min(2.0 * MID_CODE - 1.0) as u16;
        for (iq, codes) in iq.chunks(STRIDE).zip(codes.chunks_mut(2 * STRIDE)) {
            for ((sample, i), q) in iq.iter().zip(&mut self.i[TAPS - 1..]).zip(&mut self.q[TAPS - 1..]) {
                (*i, *q) = (sample.re, sample.im);
            }
            let mut between = [0.0; STRIDE];
            for (index, tap) in self.taps.iter().enumerate() {
                let pairs = self.q[index..].iter().zip(&self.q[TAPS - 1 - index..]);
                for (sum, (early, late)) in between[..iq.len()].iter_mut().zip(pairs) {
                    *sum += tap * (early + late);
                }
            }
            let delayed = self.i[TAPS / 2 - 1..].iter().zip(&between);
            for (pair, (i, q)) in codes.as_chunks_mut().0.iter_mut().zip(delayed).take(iq.len()) {
                *pair = [code(self.scale * i), code(self.scale * q)];
                self.scale = -self.scale;
            }
            for history in [&mut self.i, &mut self.q] {
                history.copy_within(iq.len()..iq.len() + TAPS - 1, 0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn a_tone_becomes_the_sine_on_the_inverted_if_however_the_input_is_split() {
        for (cycles, piece) in [(0.013, 1), (-0.21, 77), (0.39, 2000)] {
            let tone = |m: u32| Complex32::from_polar(0.4, (TAU * cycles * f64::from(m) % TAU) as f32);
            let (iq, mut codes) = (Vec::from_iter((0..2000).map(tone)), vec![0; 4000]);
            let mut synthesizer = AdcSynthesizer::new();
            for (iq, codes) in iq.chunks(piece).zip(codes.chunks_mut(2 * piece)) {
                synthesizer.process(iq, codes);
            }
            for (n, &code) in codes.iter().enumerate().skip(2 * TAPS) {
                let phase = TAU * (0.25 - cycles / 2.0) * (n - TAPS) as f64;
                let wanted = 2048.0 * (1.0 - 0.8 * phase.cos());
                assert!((f64::from(code) - wanted).abs() < 0.7, "{cycles}: {code} for {wanted} at {n}");
            }
        }
    }

    #[test]
    fn too_strong_a_signal_clips_and_does_not_wrap() {
        let mut codes = [0; 4 * TAPS];
        AdcSynthesizer::new().process(&[Complex32::ONE; 2 * TAPS], &mut codes);
        assert_eq!(codes[2 * TAPS..][..4], [0, 2048, 4095, 2048]);
    }
}
