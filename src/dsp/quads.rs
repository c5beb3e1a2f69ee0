//! Complex samples in vector registers, four at a time, and the memory that they are loaded from.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use fearless_simd::{f32x8, prelude::*};
use num_complex::{Complex32, Complex64};

use super::lanes::swap_parts;

/// The complex samples in one vector.
pub const LANES: usize = 4;

/// The samples of one vector, in memory.
pub type Quad = [Complex32; LANES];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([Quad; 2]);

/// Samples that begin on a cache line, because a load across two lines costs double.
pub struct Buffer(Box<[CacheLine]>);

impl Buffer {
    /// At least `samples` zeros.
    pub fn zeroed(samples: usize) -> Self {
        Self(vec![CacheLine::zeroed(); samples.div_ceil(2 * LANES)].into())
    }

    /// The bytes that it holds.
    pub fn memory(&self) -> usize {
        size_of_val(&*self.0)
    }
}

impl FromIterator<Complex32> for Buffer {
    fn from_iter<I: IntoIterator<Item = Complex32>>(samples: I) -> Self {
        let samples = Vec::from_iter(samples);
        let mut aligned = Self::zeroed(samples.len());
        aligned[..samples.len()].copy_from_slice(&samples);
        aligned
    }
}

impl Deref for Buffer {
    type Target = [Complex32];

    #[inline(always)]
    fn deref(&self) -> &[Complex32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Complex32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The first four of `samples`.
#[inline(always)]
pub fn load<S: Simd>(simd: S, samples: &[Complex32]) -> f32x8<S> {
    f32x8::from_slice(simd, bytemuck::cast_slice(&samples[..LANES]))
}

/// Overwrites the first four of `samples`.
#[inline(always)]
pub fn store<S: Simd>(vector: f32x8<S>, samples: &mut [Complex32]) {
    vector.store_slice(bytemuck::cast_slice_mut(&mut samples[..LANES]));
}

/// A real factor, written so that it scales both parts of a sample.
pub fn both_parts(factor: f64) -> Complex32 {
    Complex32::new(factor as f32, factor as f32)
}

/// A complex factor as [`Factors`] holds it: what scales a sample, and what scales its swapped parts.
#[inline(always)]
pub fn split(factor: Complex64) -> (Complex32, Complex32) {
    (both_parts(factor.re), Complex32::new(-factor.im as f32, factor.im as f32))
}

/// Four complex factors, laid out so that a product takes one shuffle and two multiplications.
#[derive(Clone, Copy)]
pub struct Factors<S: Simd> {
    straight: f32x8<S>,
    crossed: f32x8<S>,
}

impl<S: Simd> Factors<S> {
    /// From the two halves of [`split`].
    #[inline(always)]
    pub fn load(simd: S, straight: &[Complex32], crossed: &[Complex32]) -> Self {
        Self { straight: load(simd, straight), crossed: load(simd, crossed) }
    }

    /// The same factor four times.
    #[inline(always)]
    pub fn splat(simd: S, factor: Complex64) -> Self {
        let (straight, crossed) = split(factor);
        Self::load(simd, &[straight; LANES], &[crossed; LANES])
    }

    /// The four products.
    #[inline(always)]
    pub fn times(self, samples: f32x8<S>) -> f32x8<S> {
        samples.mul_add(self.straight, swap_parts(samples) * self.crossed)
    }
}
