//! A [`Transform`] is a real FFT whose every value is a [`Column`]: a vector from each of several frames.
//!
//! No sum crosses lanes or frames, so it needs no shuffle. It works in place, by decimation in time:
//! value `n` goes in at [`Transform::place`]. Of a result Y of size N, the real part of Y\[k\] comes out
//! at k, for k up to N/2, and the imaginary part at N - k.

use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;
use num_complex::Complex32;

use crate::{
    oscillator::turned,
    quads::{Quad, load, store},
};

/// Frames that are made together.
pub const FRAMES_AT_ONCE: usize = 8;
/// This many values are transformed in registers, before they are merged in memory.
const LEAF: usize = 16;
/// e^(-j2πk/16)
const LEAF_TWIDDLES: [Complex32; LEAF / 4] = {
    let (long, short, half) = (0.923_879_5, 0.382_683_43, std::f32::consts::FRAC_1_SQRT_2);
    [Complex32::ONE, Complex32::new(long, -short), Complex32::new(half, -half), Complex32::new(short, -long)]
};

pub type Column = [Quad; FRAMES_AT_ONCE];

pub struct Transform {
    size: usize,
    twiddles: Box<[Complex32]>,
    /// Whether a result depends on butterfly k of the merges to size N, at N/4 + k.
    is_needed: Box<[bool]>,
}

impl Transform {
    /// `size` is a power of two, from 2.
    pub fn new(size: usize) -> Self {
        let twiddle = |k: usize| turned(-(k as f64) / size as f64);
        let twiddles = (0..size / 4).map(twiddle).map(|w| Complex32::new(w.re as f32, w.im as f32));
        Self { size, twiddles: twiddles.collect(), is_needed: vec![true; size / 2].into() }
    }

    /// From now on computes Y\[k\] only for these k. Their values do not change.
    pub fn restrict_to(&mut self, results: impl Iterator<Item = usize>) {
        self.is_needed.fill(false);
        for k in results {
            for half in (LEAF.ilog2()..self.size.ilog2()).map(|level| 1 << level) {
                let butterfly = (k % half).min(half - k % half) % (half / 2);
                self.is_needed[half / 2 + butterfly] = true;
            }
        }
    }

    /// Where value `index` of `size` goes in.
    #[inline(always)]
    pub const fn place(index: usize, size: usize) -> usize {
        index.reverse_bits() >> (usize::BITS - size.ilog2())
    }

    #[inline(always)]
    pub fn run<S: Simd>(&self, simd: S, columns: &mut [Column]) {
        let columns = &mut columns[..self.size];
        match self.size {
            2 => leaves::<S, 2>(simd, columns),
            4 => leaves::<S, 4>(simd, columns),
            8 => leaves::<S, 8>(simd, columns),
            LEAF => leaves::<S, LEAF>(simd, columns),
            _ => {
                leaves::<S, LEAF>(simd, columns);
                merge(simd, self, columns);
            }
        }
    }
}

/// Transforms every `N` columns on their own.
#[simd]
fn leaves<S: Simd, const N: usize>(simd: S, columns: &mut [Column]) {
    for leaf in columns.as_chunks_mut::<N>().0 {
        for frame in 0..FRAMES_AT_ONCE {
            let mut values = [f32x8::splat(simd, 0.0); N];
            for (value, column) in values.iter_mut().zip(&*leaf) {
                *value = load(simd, &column[frame]);
            }
            merge_in_registers::<S, 2>(&mut values);
            merge_in_registers::<S, 4>(&mut values);
            merge_in_registers::<S, 8>(&mut values);
            merge_in_registers::<S, LEAF>(&mut values);
            for (value, column) in values.into_iter().zip(&mut *leaf) {
                store(value, &mut column[frame]);
            }
        }
    }
}

/// Makes transforms of size `N` of the two halves of each.
#[inline(always)]
fn merge_in_registers<S: Simd, const N: usize>(values: &mut [f32x8<S>]) {
    for block in values.as_chunks_mut::<N>().0 {
        (block[0], block[N / 2]) = (block[0] + block[N / 2], block[0] - block[N / 2]);
        if N > 2 {
            block[3 * N / 4] = -block[3 * N / 4];
        }
        for k in 1..N / 4 {
            let inputs = [block[k], block[N / 2 - k], block[N / 2 + k], block[N - k]];
            [block[k], block[N / 2 - k], block[N / 2 + k], block[N - k]] =
                butterfly(inputs, LEAF_TWIDDLES[k * LEAF / N]);
        }
    }
}

/// Merges the leaves' transforms in stages, up to one transform of all the columns.
#[simd]
fn merge<S: Simd>(simd: S, transform: &Transform, columns: &mut [Column]) {
    let Transform { size: whole, twiddles, is_needed } = transform;
    for size in (LEAF.ilog2() + 1..=whole.ilog2()).map(|level| 1 << level) {
        for block in columns.chunks_exact_mut(size) {
            let (even, odd) = block.split_at_mut(size / 2);
            let ((first, second), (third, fourth)) =
                (even.split_at_mut(size / 4), odd.split_at_mut(size / 4));
            let is_needed = &is_needed[size / 4..][..size / 4];
            for frame in 0..FRAMES_AT_ONCE {
                let (even, odd) = (load(simd, &first[0][frame]), load(simd, &third[0][frame]));
                store(even + odd, &mut first[0][frame]);
                store(even - odd, &mut third[0][frame]);
                store(-load(simd, &fourth[0][frame]), &mut fourth[0][frame]);
            }
            for k in (1..size / 4).filter(|&k| is_needed[k]) {
                let (twiddle, mirror) = (twiddles[k * (whole >> size.ilog2())], size / 4 - k);
                let (a, b, c, d) = (&mut first[k], &mut second[mirror], &mut third[k], &mut fourth[mirror]);
                for frame in 0..FRAMES_AT_ONCE {
                    let places = [&mut a[frame], &mut b[frame], &mut c[frame], &mut d[frame]];
                    let inputs = [
                        load(simd, places[0]),
                        load(simd, places[1]),
                        load(simd, places[2]),
                        load(simd, places[3]),
                    ];
                    for (output, place) in butterfly(inputs, twiddle).into_iter().zip(places) {
                        store(output, place);
                    }
                }
            }
        }
    }
}

/// From E\[k\] and O\[k\] to Y\[k\] = E + wO, and Y\[N/2 - k\], the conjugate of E - wO. Both are in the
/// order in which they are stored.
#[inline(always)]
fn butterfly<S: Simd>([even_re, even_im, odd_re, odd_im]: [f32x8<S>; 4], w: Complex32) -> [f32x8<S>; 4] {
    let re = odd_re.mul_add(w.re, odd_im * -w.im);
    let im = odd_re.mul_add(w.im, odd_im * w.re);
    [even_re + re, even_re - re, im - even_im, even_im + im]
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use num_complex::Complex64;

    use super::*;
    use crate::{InstructionSet, quads::LANES};

    #[test]
    fn every_lane_of_every_frame_gets_its_fourier_transform() {
        const LANES_IN_COLUMN: usize = 2 * LANES * FRAMES_AT_ONCE;
        let mut random = fastrand::Rng::with_seed(1);
        for (size, isa) in
            (1..=8).flat_map(|n| InstructionSet::available().into_iter().map(move |i| (1 << n, i)))
        {
            let input = Vec::from_iter((0..size).map(|_| [(); LANES_IN_COLUMN].map(|()| random.f32() - 0.5)));
            let mut output = Vec::from_iter((0..size).map(|place| input[Transform::place(place, size)]));
            dispatch!(isa.level(), simd => Transform::new(size).run(simd, bytemuck::cast_slice_mut(&mut output)));
            for (k, lane) in (0..=size / 2).flat_map(|k| (0..LANES_IN_COLUMN).map(move |lane| (k, lane))) {
                let term = |n: usize| f64::from(input[n][lane]) * turned(-((n * k) as f64) / size as f64);
                let expected: Complex64 = (0..size).map(term).sum();
                let im = if k % (size / 2) == 0 { 0.0 } else { output[size - k][lane] };
                let error = (Complex64::new(output[k][lane].into(), im.into()) - expected).norm();
                assert!(error < 1e-5, "{k} of {size} on {}: {error}", isa.name());
            }
        }
    }
}
