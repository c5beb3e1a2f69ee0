//! The [`IqCorrector`] does what an HF+ leaves to the host: scale, remove DC, balance I and Q, and fine-tune.

mod balancer;
mod dc_blocker;
mod imbalance;
mod rotator;
#[cfg(test)]
mod tests;

use airspyd_model::SampleRate;
use balancer::Balancer;
use dc_blocker::DcBlocker;
use fearless_simd::{dispatch, f32x8, i16x16, i32x8, prelude::*};
use num_complex::Complex32;
use rotator::Rotator;

use super::{
    InstructionSet, Levels,
    blocks::{Blocks, Pass, Shape},
    lanes::swap_parts,
};

const BLOCK_SAMPLES: usize = 128;
const SAMPLE_BYTES: usize = 4;

/// A block of samples as vectors: I, Q, I, Q, ….
type Block = [[f32; 8]; BLOCK_SAMPLES / 4];

/// Turns an HF+'s wire bytes into IQ samples around the wanted centre.
pub struct IqCorrector {
    isa: InstructionSet,
    blocks: Blocks,
    chain: Box<Chain>,
}

struct Chain {
    scale: f32,
    zero_if: Option<(DcBlocker, Balancer)>,
    rotator: Rotator,
    levels: Levels,
}

impl IqCorrector {
    /// A sample is its value / 32768 × `scale`. DC and images are removed only at `zero_if` rates.
    pub fn new(rate: SampleRate, scale: f32, zero_if: bool) -> Self {
        let shape = Shape { group_bytes: SAMPLE_BYTES, group_outputs: 1, block_outputs: BLOCK_SAMPLES };
        let chain = Chain {
            scale: scale / 32768.0,
            zero_if: zero_if.then(|| (DcBlocker::new(rate), Balancer::new(rate))),
            rotator: Rotator::new(rate),
            levels: Levels::default(),
        };
        Self { isa: InstructionSet::best(), blocks: Blocks::new(shape), chain: Box::new(chain) }
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// Forgets all input and all that was learnt from it. The tuning stays.
    pub fn reset(&mut self) {
        self.blocks.reset();
        self.chain.rotator.reset();
        self.chain.levels = Levels::default();
        if let Some((dc_blocker, balancer)) = &mut self.chain.zero_if {
            dc_blocker.reset();
            balancer.reset();
        }
    }

    /// From the next sample on, moves what lies at `residual_hz` to the centre, with no jump in phase.
    /// If `lo_moved`, the balancer keeps its correction but measures afresh. Real-time safe.
    pub fn tune(&mut self, residual_hz: f64, lo_moved: bool) {
        self.chain.rotator.tune(residual_hz, self.blocks.position());
        if lo_moved && let Some((_, balancer)) = &mut self.chain.zero_if {
            balancer.measure_afresh();
        }
    }

    /// Corrects `wire`, which may be split at any byte, and returns the number of samples written: one for
    /// every 4 bytes. Those that do not fit in `out` are dropped. Real-time safe.
    pub fn process(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize {
        self.blocks.feed(wire, out, |wire, out, pass| {
            dispatch!(self.isa.level(), simd => self.chain.run(simd, wire, out, pass));
        })
    }

    /// The levels since the last call. Samples are counted 128 at a time, so up to 127 wait for the next.
    pub fn take_levels(&mut self) -> Levels {
        std::mem::take(&mut self.chain.levels)
    }
}

impl Chain {
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, wire: &[u8], out: &mut [Complex32], pass: Pass) {
        for (wire, out) in wire.as_chunks().0.iter().zip(out.as_chunks_mut::<BLOCK_SAMPLES>().0) {
            // `out` may be memory that readers can see, so only finished samples go there.
            let mut block: Block = [[0.0; _]; _];
            let levels = decode(simd, wire, self.scale, &mut block);
            if let Some((dc_blocker, balancer)) = &mut self.zero_if {
                dc_blocker.apply(simd, &mut block, pass);
                balancer.apply(simd, &mut block, pass);
            }
            self.rotator.apply(simd, &block, bytemuck::cast_mut(out), pass);
            if pass == Pass::Commit {
                self.levels += levels;
            }
        }
    }
}

/// Q comes before I on the wire.
#[inline(always)]
fn decode<S: Simd>(
    simd: S,
    wire: &[u8; BLOCK_SAMPLES * SAMPLE_BYTES],
    scale: f32,
    block: &mut Block,
) -> Levels {
    let mut power = f32x8::splat(simd, 0.0);
    let mut unclipped = i32x8::splat(simd, 0);
    for (bytes, vectors) in wire.as_chunks::<32>().0.iter().zip(block.as_chunks_mut::<2>().0) {
        let values = i16x16::load_array(simd, bytemuck::cast(*bytes));
        let at_rail = values.simd_eq(i16::MIN) | values.simd_eq(i16::MAX);
        unclipped -= at_rail.to_vector().bitcast::<i32x8<S>>().simd_eq(0).to_vector();
        let (early, late) = values.widen();
        let early = swap_parts(early.to_float::<f32x8<S>>() * scale);
        let late = swap_parts(late.to_float::<f32x8<S>>() * scale);
        power += early.mul_add(early, late * late);
        *vectors = [early.to_array(), late.to_array()];
    }
    let samples = BLOCK_SAMPLES as u64;
    Levels { samples, clipped: samples - unclipped.reduce_sum() as u64, power: power.reduce_sum().into() }
}
