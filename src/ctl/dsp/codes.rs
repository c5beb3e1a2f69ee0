//! Tells ADC codes from the other things that `airspy_rx` writes.

use airspyd_dsp::{InstructionSet, Packing};
use airspyd_iqfile::Content;
use anyhow::{Result, ensure};
use fearless_simd::dispatch;

/// Half of signed 16-bit samples are too large for a code, and a third or more of packed words or floats.
const MOST_OVERSIZED: f64 = 1.0 / 8.0;
/// So many non-zero words of packed codes never all fit in 12 bits by chance.
const ENOUGH_WORDS: u64 = 256;

/// Counts of the input so far, taken as 16-bit words. Zeros say nothing: every stream begins with some.
#[derive(Default)]
pub struct WordCounts {
    non_zero: u64,
    /// The words that have any of the top four bits set.
    pub oversized: u64,
}

impl WordCounts {
    fn add(&mut self, wire: &[u8]) {
        dispatch!(InstructionSet::best().level(), _simd => {
            // Short enough for 16-bit counts, which vectorise best.
            for words in wire.as_chunks().0.chunks(1 << 15) {
                let (mut non_zero, mut oversized) = (0u16, 0u16);
                for word in words.iter().map(|word| u16::from_le_bytes(*word)) {
                    non_zero = non_zero.wrapping_add(u16::from(word != 0));
                    oversized = oversized.wrapping_add(u16::from(word & 0xF000 != 0));
                }
                self.non_zero += u64::from(non_zero);
                self.oversized += u64::from(oversized);
            }
        });
    }

    /// Counts the next block, and fails if the input is plainly not codes with this packing. A damaged
    /// stretch is let through.
    pub fn check(&mut self, block: &[u8], packing: Packing) -> Result<()> {
        self.add(block);
        let likely =
            || Content::new(block).plain_format().map(|format| format!(", and it looks like {format} IQ"));
        let Self { non_zero, oversized } = *self;
        match packing {
            Packing::Unpacked => ensure!(
                oversized as f64 <= MOST_OVERSIZED * non_zero.max(ENOUGH_WORDS / 16) as f64,
                "this is not 12-bit ADC codes: {oversized} of its first {non_zero} non-zero words are above \
                 4095{}; give --packed for airspy_rx -t 5 -p 1, or --input-format rf32 or ri16 for other real samples",
                likely().unwrap_or_default()
            ),
            Packing::Packed => ensure!(
                oversized > 0 || non_zero < ENOUGH_WORDS,
                "this is not packed 12-bit codes: every 16-bit word holds one code; leave out --packed"
            ),
        }
        Ok(())
    }
}
