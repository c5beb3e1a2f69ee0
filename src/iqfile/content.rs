//! Tells a sample format from the bytes themselves, where they leave no doubt.
//!
//! Radio signals are centred on zero and mostly well below full scale. Read in any other format, the
//! same bytes look like noise that fills the whole range, or like floats of absurd sizes.

use super::Encoding;

/// Fewer bytes than this, not counting runs of zeros, prove nothing.
const FEWEST_BYTES: usize = 480;
/// Whole samples of every format, and whole groups of packed codes.
const GROUP_BYTES: usize = 24;
/// The mean magnitude of random bytes.
const RANDOM_BYTE: f64 = 64.0;

/// The start of a file without its runs of zeros, with which most streams begin.
pub struct Content(Vec<u8>);

impl Content {
    pub fn new(bytes: &[u8]) -> Self {
        let groups = bytes.as_chunks::<GROUP_BYTES>().0.iter();
        Self(groups.filter(|group| **group != [0; GROUP_BYTES]).flatten().copied().collect())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The IQ format that it plainly is in, or `Ru16` for the ADC codes of an R2 or Mini.
    pub fn plain_format(&self) -> Option<Encoding> {
        if self.0.len() < FEWEST_BYTES {
            return None;
        }
        // The mean magnitude of the even or the odd bytes, about the given zero.
        let spread = |parity: usize, zero: u8| {
            mean(
                self.0
                    .iter()
                    .skip(parity)
                    .step_by(2)
                    .map(|byte| f64::from(byte.wrapping_sub(zero) as i8).abs()),
            )
        };
        let is_8_bit = |zero: u8| {
            let (i, q) = (spread(0, zero), spread(1, zero));
            i.max(q) < 0.7 * RANDOM_BYTE && i.min(q) > 0.5 * i.max(q)
        };
        let words = || self.words().map(|word| f64::from(word as i16));
        let size = mean(words().map(f64::abs));
        // The low bytes of 16-bit samples are random, or else hold all of a faint signal.
        let is_16_bit = mean(words()).abs() < 0.3 * size
            && spread(0, 0) > 0.5 * size.min(RANDOM_BYTE)
            && spread(1, 0) < 0.7 * spread(0, 0).min(RANDOM_BYTE);
        if self.is_float() {
            Some(Encoding::Cf32)
        } else if self.words().all(|word| word < 4096) && (mean(words()) - 2048.0).abs() < 256.0 {
            (count_distinct(self.words()) > 2).then_some(Encoding::Ru16)
        } else if self.is_32_bit() {
            None
        } else if is_16_bit {
            Some(Encoding::Cs16)
        } else if is_8_bit(128) {
            Some(Encoding::Cu8)
        } else {
            is_8_bit(0).then_some(Encoding::Cs8)
        }
    }

    /// The real format that holds unfiltered 12-bit codes, scaled as `airspy_rx -t 1` or `-t 3` does.
    /// Filtered samples never all lie on so coarse a grid.
    pub fn scaled_codes(&self) -> Option<Encoding> {
        if self.0.len() < FEWEST_BYTES {
            return None;
        }
        if self.floats().all(|value| (-1.0..1.0).contains(&value) && (value * 2048.0).fract() == 0.0) {
            return Some(Encoding::Rf32);
        }
        (self.words().all(|word| word % 16 == 0) && !self.is_mostly_codes()).then_some(Encoding::Ri16)
    }

    /// Whether nearly all 16-bit words fit in 12 bits and lie around mid-scale, not around zero.
    pub fn is_mostly_codes(&self) -> bool {
        let codes = || self.words().filter(|word| *word < 4096);
        8 * codes().count() >= 7 * self.words().count() && mean(codes().map(f64::from)) > 1024.0
    }

    fn is_float(&self) -> bool {
        let exponents = self.floats().map(|value| (value.to_bits() >> 23 & 0xFF) as u16);
        let is_sane = |value: f32| value == 0.0 || (1e-24..1e5).contains(&value.abs());
        self.floats().all(is_sane) && count_distinct(exponents) > 2
    }

    /// Whether every other word is far smaller than its neighbour, as the upper halves of `cs32` are.
    fn is_32_bit(&self) -> bool {
        let size =
            |parity| mean(self.words().skip(parity).step_by(2).map(|word| f64::from(word as i16).abs()));
        size(1) < 0.5 * size(0)
    }

    fn words(&self) -> impl Iterator<Item = u16> {
        self.0.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word))
    }

    fn floats(&self) -> impl Iterator<Item = f32> {
        self.0.as_chunks().0.iter().map(|float| f32::from_le_bytes(*float))
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn count_distinct(values: impl Iterator<Item = u16>) -> usize {
    values.collect::<std::collections::BTreeSet<_>>().len()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The parts of a tone in noise, after a stretch of silence.
    fn signal(level: f64) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(1);
        let part = |n: i32| {
            let phase = 0.37 * f64::from(n / 2) + f64::from(n % 2) * std::f64::consts::FRAC_PI_2;
            level * (phase.cos() + 0.3 * (random.f64() - 0.5))
        };
        [0.0; 48].into_iter().chain((0..4000).map(part)).collect()
    }

    fn content<const N: usize>(level: f64, encode: impl Fn(f64) -> [u8; N]) -> Content {
        Content::new(&Vec::from_iter(signal(level).into_iter().flat_map(encode)))
    }

    #[test]
    fn each_format_is_known_at_every_usual_level() {
        for level in [0.02, 0.1, 0.45] {
            let found = [
                content(level, |x| (x as f32).to_le_bytes()),
                content(level, |x| ((x * 32768.0).round() as i16).to_le_bytes()),
                content(level, |x| ((x * 128.0).round() as i8).to_le_bytes()),
                content(level, |x| [(x * 127.5 + 127.5).round() as u8]),
                content(level, |x| ((x * 2048.0 + 2048.0).round() as u16).to_le_bytes()),
            ];
            let expected = [Encoding::Cf32, Encoding::Cs16, Encoding::Cs8, Encoding::Cu8, Encoding::Ru16];
            assert_eq!(found.each_ref().map(Content::plain_format), expected.map(Some), "at {level}");
            assert_eq!(found.each_ref().map(Content::scaled_codes), [None; 5], "at {level}");
        }
        let faint = content(2e-4, |x| ((x * 32768.0).round() as i16).to_le_bytes());
        assert_eq!(faint.plain_format(), Some(Encoding::Cs16));
    }

    #[test]
    fn words_of_32_bits_are_taken_for_no_other_format_at_any_level() {
        for bits in 4..31 {
            let words = content(0.4, |x| ((x * f64::from(1 << bits)).round() as i32).to_le_bytes());
            assert_eq!(words.plain_format(), None, "with {bits} bits");
        }
    }

    #[test]
    fn scaled_codes_are_told_from_filtered_samples() {
        let code = |x: f64| (x * 2048.0).round();
        let floats = content(0.01, |x| ((code(x) / 2048.0) as f32).to_le_bytes());
        let words = content(0.01, |x| (code(x) as i16 * 16).to_le_bytes());
        assert_eq!([floats, words].map(|it| it.scaled_codes()), [Some(Encoding::Rf32), Some(Encoding::Ri16)]);
    }

    #[test]
    fn random_bytes_silence_and_a_few_samples_are_no_format() {
        let mut random = vec![0; 9600];
        fastrand::Rng::with_seed(2).fill(&mut random);
        for bytes in [&random[..], &[0; 9600], &[1; 96]] {
            let content = Content::new(bytes);
            assert_eq!((content.plain_format(), content.scaled_codes()), (None, None));
        }
    }
}
