//! [`Spectra`] are the Fourier transforms of a receiver's overlapping frames, which all its channels share.
//!
//! The frames lie on a [`Grid`]. A channel filters each by multiplying its bins, and keeps the middle three
//! quarters of the result, where the filter has not wrapped round the frame's ends. That is overlap-save.
//!
//! ADC codes are transformed in pairs, as if they were IQ samples. From that transform F of N pairs, bin s of the band is
//!
//! ```text
//! -j·e^(-jπs/N)·(F[s] - F*[N - s]) - (F[s] + F*[N - s])
//! ```
//!
//! apart from scale. The ADC's spectrum is inverted, so that is just what the converter would have led to.

use std::{ops::Range, sync::Arc};

use airspyd_model::SampleRate;
use fearless_simd::{dispatch, f32x8, f64x4, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftDirection};

use crate::{
    InstructionSet,
    oscillator::turned,
    packing::MID_CODE,
    quads::{Buffer, Factors, LANES, Quad, load, split, store},
};

/// Closer bins would make a longer transform. Wider ones would leave a voice channel more to do by itself.
const WIDEST_BIN_HZ: u32 = 1500;
/// With fewer bins, the steepest edge would not fit between the served band and the end of the spectrum.
const FEWEST_BINS: usize = 512;
/// More bins would not fit in the cache, so this limit holds whatever rate a firmware reports.
const MOST_BINS: usize = 16_384;
/// The frames that are transformed before the channels take them. They last about as long as a block.
const FRAMES_AT_ONCE: usize = 8;
/// Bins are worked out, or left out, in runs of so many.
const SEGMENT: usize = 32;
/// Keeps the same bin of successive frames out of the same cache set.
const PADDING: usize = 40;

/// The size of a receiver's frames, from which their places follow.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    bins: usize,
}

impl Grid {
    pub fn of(input_rate: SampleRate) -> Self {
        let bins = input_rate.get().div_ceil(WIDEST_BIN_HZ) as usize;
        Self { bins: bins.next_power_of_two().clamp(FEWEST_BINS, MOST_BINS) }
    }

    /// The samples in a frame, and the bins of its spectrum. Bin 0 is the band's lower edge.
    pub fn bins(self) -> usize {
        self.bins
    }

    /// The samples from one frame to the next.
    pub fn hop(self) -> usize {
        kept(self.bins).len()
    }

    /// The input samples on either side of its instant that a filter may draw on.
    pub fn reach(self) -> usize {
        kept(self.bins).start
    }

    /// The first instant that is kept of the frame which `position` completes, relative to `position`.
    pub fn first_instant(self, position: u64) -> i64 {
        self.reach() as i64 - self.samples_before(position) as i64
    }

    /// How many samples of the next frame lie before `position`. Frames end at whole multiples of the hop.
    fn samples_before(self, position: u64) -> usize {
        self.bins - self.hop() + (position % self.hop() as u64) as usize
    }
}

/// The part of a filtered frame of `length` samples that is right.
pub fn kept(length: usize) -> Range<usize> {
    length / 8..length - length / 8
}

/// What frames are made of.
pub trait Sample: Copy {
    const IS_CODES: bool;

    /// Converts as many as fit.
    fn convert(samples: &[Self], output: &mut [Complex32]);
}

impl Sample for Complex32 {
    const IS_CODES: bool = false;

    #[inline(always)]
    fn convert(samples: &[Self], output: &mut [Complex32]) {
        output.iter_mut().zip(samples).for_each(|(place, sample)| *place = *sample);
    }
}

/// Two successive ADC codes.
impl Sample for [u16; 2] {
    const IS_CODES: bool = true;

    #[inline(always)]
    fn convert(samples: &[Self], output: &mut [Complex32]) {
        // A frame has twice as many codes as bins, and each bin is a sum of two.
        const SCALE: f32 = 1.0 / 4.0 / MID_CODE as f32;
        for (place, &code) in
            bytemuck::cast_slice_mut::<_, f32>(output).iter_mut().zip(samples.as_flattened())
        {
            *place = (f32::from(code) - f32::from(MID_CODE)) * SCALE;
        }
    }
}

/// The factors -j·e^(-jπs/N), as a product of two small tables.
struct Twiddles {
    of_segment: Box<[Complex64]>,
    /// Within a segment, in the two halves of [`split`].
    straight: [Complex32; SEGMENT],
    crossed: [Complex32; SEGMENT],
}

impl Twiddles {
    fn new(bins: usize) -> Self {
        let turn = |bin: usize| turned(-(bin as f64) / (2 * bins) as f64);
        let within: [_; SEGMENT] = std::array::from_fn(|bin| split(turn(bin)));
        Self {
            of_segment: (0..bins).step_by(SEGMENT).map(|first| -Complex64::I * turn(first)).collect(),
            straight: within.map(|(straight, _)| straight),
            crossed: within.map(|(_, crossed)| crossed),
        }
    }
}

pub struct Spectra {
    pub grid: Grid,
    isa: InstructionSet,
    transform: Arc<dyn Fft<f32>>,
    /// The start of the next frame, as far as it came with earlier input.
    pending: Buffer,
    pending_length: usize,
    /// How far into the present input the next frame starts. It is negative while that is in `pending`.
    next_frame: isize,
    frame: Buffer,
    scratch: Buffer,
    twiddles: Twiddles,
    is_read: Box<[bool]>,
    spectra: Buffer,
    count: usize,
}

impl Spectra {
    pub fn new(grid: Grid, isa: InstructionSet) -> Self {
        let (bins, transform) = (grid.bins, isa.plan_fft(grid.bins, FftDirection::Forward));
        let mut spectra = Self {
            grid,
            isa,
            pending: Buffer::zeroed(bins),
            pending_length: 0,
            next_frame: 0,
            frame: Buffer::zeroed(bins + 1),
            scratch: Buffer::zeroed(transform.get_inplace_scratch_len()),
            transform,
            twiddles: Twiddles::new(bins),
            is_read: vec![false; bins / SEGMENT].into(),
            spectra: Buffer::zeroed(FRAMES_AT_ONCE * (bins + PADDING)),
            count: 0,
        };
        spectra.reset(0);
        spectra
    }

    /// Forgets the input, as if there had been only zeros up to `position`.
    pub fn reset(&mut self, position: u64) {
        self.pending_length = self.grid.samples_before(position);
        self.next_frame = -(self.pending_length as isize);
        self.pending.fill(Complex32::ZERO);
    }

    /// Chooses the bins to work out, and says whether there are any. Their values do not depend on the choice.
    pub fn choose(&mut self, bins: impl Iterator<Item = Range<usize>>) -> bool {
        self.is_read.fill(false);
        let mut is_any = false;
        for bins in bins {
            self.is_read[bins.start / SEGMENT..bins.end.div_ceil(SEGMENT)].fill(true);
            is_any = true;
        }
        is_any
    }

    /// Transforms the next few frames that `input` completes, and says whether there were any. Call it with the
    /// same input until there are none, and then [`finish`](Self::finish).
    pub fn advance<T: Sample>(&mut self, input: &[T]) -> bool {
        let bins = self.grid.bins;
        self.count = 0;
        while self.count < FRAMES_AT_ONCE && self.completes_frame(input) {
            let earlier = &self.pending[..self.pending_length][self.pending_start()..];
            let (head, tail) = self.frame[..bins].split_at_mut(earlier.len());
            head.copy_from_slice(earlier);
            dispatch!(self.isa.level(), simd => convert(simd, &input[self.next_frame.max(0) as usize..], tail));
            self.transform.process_with_scratch(&mut self.frame[..bins], &mut self.scratch);
            self.frame[bins] = self.frame[0];
            let spectrum = &mut self.spectra[self.count * (bins + PADDING)..][..bins];
            if T::IS_CODES {
                dispatch!(self.isa.level(), simd => unpair(simd, &self.frame[..=bins], &self.twiddles, &self.is_read, spectrum));
            } else {
                let (upper, lower) = self.frame[..bins].split_at(bins / 2);
                spectrum[..bins / 2].copy_from_slice(lower);
                spectrum[bins / 2..].copy_from_slice(upper);
            }
            (self.count, self.next_frame) = (self.count + 1, self.next_frame + self.grid.hop() as isize);
        }
        self.count > 0
    }

    /// Passes over any frames that are left, and keeps what the next input needs of this one.
    pub fn finish(&mut self, input: &[impl Sample]) {
        while self.completes_frame(input) {
            self.next_frame += self.grid.hop() as isize;
        }
        let (kept, rest) =
            (self.pending_start()..self.pending_length, &input[self.next_frame.max(0) as usize..]);
        if kept.start > 0 {
            self.pending.copy_within(kept.clone(), 0);
        }
        self.pending_length = kept.len() + rest.len();
        dispatch!(self.isa.level(), simd => convert(simd, rest, &mut self.pending[kept.len()..self.pending_length]));
        self.next_frame = -(self.pending_length as isize);
    }

    /// The spectra of the last [`advance`](Self::advance). Only the chosen bins are up to date.
    #[inline(always)]
    pub fn latest(&self) -> impl ExactSizeIterator<Item = &[Complex32]> {
        self.spectra.chunks_exact(self.grid.bins + PADDING).take(self.count)
    }

    fn completes_frame<T>(&self, input: &[T]) -> bool {
        self.next_frame + self.grid.bins as isize <= input.len() as isize
    }

    fn pending_start(&self) -> usize {
        self.pending_length.saturating_add_signed(self.next_frame.min(0))
    }
}

#[simd]
fn convert<S: Simd, T: Sample>(_simd: S, samples: &[T], output: &mut [Complex32]) {
    T::convert(samples, output);
}

/// Makes the chosen bins of the band from the transform of pairs of codes, which has its first value again at its end.
#[simd]
fn unpair<S: Simd>(
    simd: S,
    pairs: &[Complex32],
    twiddles: &Twiddles,
    is_read: &[bool],
    spectrum: &mut [Complex32],
) {
    let signs = f32x8::simd_from(simd, [1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0]);
    let segments = spectrum.as_chunks_mut::<SEGMENT>().0.iter_mut().zip(is_read).enumerate();
    for (number, (segment, _)) in segments.filter(|(_, (_, is_read))| **is_read) {
        let first = number * SEGMENT;
        let (direct, mirrored) = (quads(pairs, first), quads(pairs, pairs.len() - first - SEGMENT));
        let of_segment = Factors::splat(simd, twiddles.of_segment[number]);
        for (index, bins) in segment.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            // A sample moves as one 64-bit lane.
            let mirrored: f64x4<S> = load(simd, &mirrored[mirrored.len() - 1 - index]).bitcast();
            let (direct, mirrored) = (load(simd, &direct[index]), mirrored.reverse().bitcast::<f32x8<S>>());
            let (sum, difference) = (mirrored.mul_add(signs, direct), mirrored.mul_add(-signs, direct));
            let within =
                Factors::load(simd, &twiddles.straight[index * LANES..], &twiddles.crossed[index * LANES..]);
            store(of_segment.times(within.times(difference)) - sum, bins);
        }
    }
}

#[inline(always)]
fn quads(samples: &[Complex32], first: usize) -> &[Quad] {
    samples[first..][..SEGMENT].as_chunks().0
}
