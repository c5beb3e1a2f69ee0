//! A [`Filtered`] channel takes its bins from the receiver's spectra, and is then mixed, filtered and resampled.

use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};
use fearless_simd_macros::simd;

use super::{
    ChannelSpec,
    chain::{self, Chain},
    mixer::Mixer,
    passband::Passband,
    plan::{Mask, Plan},
    queue::PIECE,
    spectra::{Spectra, kept},
};
use crate::{InstructionSet, quads::Buffer};

/// Channels share the room for an inverse transform of up to this length.
const SHARED_LENGTH: usize = 4096;

/// Room for inverse transforms.
struct Frames {
    samples: Buffer,
    scratch: Buffer,
}

impl Frames {
    fn new(length: usize, scratch: usize) -> Self {
        Self { samples: Buffer::zeroed(length), scratch: Buffer::zeroed(scratch) }
    }
}

/// The memory that channels work in, one after another, so that it stays in the cache however many there are.
pub struct Workspace {
    frames: Frames,
    chain: chain::Workspace,
}

impl Default for Workspace {
    fn default() -> Self {
        Self { frames: Frames::new(SHARED_LENGTH, SHARED_LENGTH), chain: chain::Workspace::default() }
    }
}

pub struct Filtered {
    input_rate: u32,
    offset_hz: Option<i64>,
    passband: Passband,
    /// Its own, if the workspace's are too small.
    frames: Option<Frames>,
    mixer: Mixer,
    pub chain: Chain,
}

impl Filtered {
    pub fn new(spec: ChannelSpec) -> Self {
        let plan = Plan::shared(spec);
        let (grid, Mask { pass, stop, .. }) = (plan.grid, plan.mask);
        let (length, scratch) = (plan.inverse.len(), plan.inverse.get_inplace_scratch_len());
        let hertz_per_bin = f64::from(spec.input_rate.get()) / grid.bins() as f64;
        let mut filtered = Self {
            input_rate: spec.input_rate.get(),
            offset_hz: None,
            passband: Passband::new(grid, pass / hertz_per_bin, (stop - pass) / hertz_per_bin),
            frames: (length.max(scratch) > SHARED_LENGTH).then(|| Frames::new(length, scratch)),
            mixer: Mixer::new(u64::from(spec.input_rate.get()) * length as u64),
            chain: Chain::new(plan),
        };
        filtered.tune(0);
        filtered
    }

    pub fn tune(&mut self, offset_hz: i64) {
        if self.offset_hz.replace(offset_hz) != Some(offset_hz) {
            // In hertz divided by the number of bins, both the offset and the passband's shift are whole numbers.
            let offset = i128::from(offset_hz) * self.chain.plan.grid.bins() as i128;
            self.passband.tune(offset as f64 / f64::from(self.input_rate));
            self.mixer.tune(offset - i128::from(self.passband.shift()) * i128::from(self.input_rate));
        }
    }

    /// Starts afresh at `position`, and returns the first output's instant relative to that.
    pub fn start(&mut self, position: u64) -> i64 {
        self.mixer.restart();
        self.chain.reset();
        self.chain.plan.grid.first_instant(position)
    }

    /// The bins that it reads.
    pub fn bins(&self) -> Range<usize> {
        self.passband.bins()
    }

    pub fn memory(&self) -> usize {
        let frames =
            self.frames.as_ref().map_or(0, |frames| frames.samples.memory() + frames.scratch.memory());
        size_of::<Self>() + self.passband.memory() + frames + self.chain.memory()
    }

    /// Adds what the latest spectra yield to the output.
    pub fn run(&mut self, isa: InstructionSet, spectra: &Spectra, workspace: &mut Workspace) {
        dispatch!(isa.level(), simd => run(simd, self, spectra, workspace));
    }
}

#[simd]
fn run<S: Simd>(simd: S, channel: &mut Filtered, spectra: &Spectra, workspace: &mut Workspace) {
    let Filtered { passband, frames, mixer, chain, .. } = channel;
    let Frames { samples, scratch } = frames.as_mut().unwrap_or(&mut workspace.frames);
    let (length, mut spectra) = (chain.plan.inverse.len(), spectra.latest());
    let kept = kept(length);
    while spectra.len() > 0 {
        // Short frames go together, as far as they make one piece.
        let count = spectra.len().min(PIECE / kept.len()).max(1);
        let samples = &mut samples[..count * length];
        for (frame, spectrum) in samples.chunks_exact_mut(length).zip(&mut spectra) {
            passband.apply(simd, spectrum, frame);
            // Given two frames at once, rustfft's 128-bit code rounds differently.
            chain.plan.inverse.process_with_scratch(frame, scratch);
        }
        for frame in 1..count {
            let start = frame * length;
            samples.copy_within(start + kept.start..start + kept.end, kept.start + frame * kept.len());
        }
        for piece in samples[kept.start..][..count * kept.len()].chunks(PIECE) {
            chain::run(simd, piece, mixer, chain, &mut workspace.chain);
        }
    }
}
