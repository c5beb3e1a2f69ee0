//! [`AlignmentCheck`] tells from the samples alone whether a packed stream has slipped.
//!
//! Packed groups are 12 bytes and have no marker, so bytes that are lost or added shift every later
//! sample. Read at a wrong offset, a sample's noisy low bits land among its high ones, which lifts
//! the noise floor by 24 dB or more. So the right offset is the one with the lowest floor.
//!
//! The level alone would not do. Strong noise and a clipped ADC are as loud as a slipped stream, but
//! they are no quieter at any other offset. A strong carrier can look quiet at a wrong offset, but its
//! floor is lowest at the right one.

use num_complex::Complex32;

use super::{
    packing::{MID_CODE, Packing, unpack},
    spectrum::Spectrum,
};

const GROUP_BYTES: usize = Packing::Packed.bytes_for(8);
/// The codes in one window, over which a floor is measured.
const WINDOW: usize = 256;
/// A window, and room to shift it.
const STRIDE: usize = Packing::Packed.bytes_for(WINDOW) + GROUP_BYTES;
/// This many windows in a row must agree on the offset.
const WINDOWS: usize = 8;
/// A stream with less than this RMS, in codes, is aligned: a slipped one is near full scale. It spares
/// ordinary streams the transforms.
const QUIET_RMS: i32 = 256;
/// A stream with a lower floor than this is aligned. It is the floor of white noise with an RMS of 8 codes,
/// for a noise bandwidth of two bins.
const QUIET_FLOOR: f32 = 8.0 * 8.0 * 2.0 / WINDOW as f32;
/// Another offset's floor must be 6 dB lower.
const FLOOR_RATIO: f32 = 4.0;

/// Checks a packed stream for slips, and does not allocate once built.
pub struct AlignmentCheck {
    spectrum: Spectrum,
}

impl Default for AlignmentCheck {
    fn default() -> Self {
        Self { spectrum: Spectrum::new(WINDOW) }
    }
}

impl AlignmentCheck {
    /// Whether the end of `wire`, which should begin with a group, is misaligned.
    pub fn has_slipped(&mut self, wire: &[u8]) -> bool {
        let whole_groups = &wire[..wire.len() / GROUP_BYTES * GROUP_BYTES];
        let mut windows = whole_groups.rchunks_exact(STRIDE).take(WINDOWS);
        if windows.len() < WINDOWS {
            return false;
        }
        let Some(offset) = windows.next().and_then(|window| self.better_offset(window)) else { return false };
        windows.all(|window| self.floor(&window[offset..]) * FLOOR_RATIO < self.floor(window))
    }

    /// The offset in bytes at which a window has a much lower floor, if there is one.
    fn better_offset(&mut self, window: &[u8]) -> Option<usize> {
        let energy: i32 =
            codes(window).iter().map(|&code| (i32::from(code) - i32::from(MID_CODE)).pow(2)).sum();
        if energy < QUIET_RMS.pow(2) * WINDOW as i32 {
            return None;
        }
        let floor = self.floor(window);
        if floor < QUIET_FLOOR {
            return None;
        }
        let floors = (1..GROUP_BYTES).map(|offset| (offset, self.floor(&window[offset..])));
        let (offset, lowest) = floors.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (lowest * FLOOR_RATIO < floor).then_some(offset)
    }

    /// The median power of a bin, in codes squared.
    fn floor(&mut self, window: &[u8]) -> f32 {
        let samples = codes(window).map(|code| Complex32::from(f32::from(code) - f32::from(MID_CODE)));
        self.spectrum.interrupt();
        self.spectrum.clear();
        self.spectrum.process(&samples);
        let mut powers = [0.0; WINDOW];
        for (slot, power) in powers.iter_mut().zip(self.spectrum.powers()) {
            *slot = power;
        }
        *powers.select_nth_unstable_by(WINDOW / 2, f32::total_cmp).1
    }
}

fn codes(window: &[u8]) -> [u16; WINDOW] {
    let mut codes = [0; WINDOW];
    unpack(Packing::Packed, window, &mut codes);
    codes
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::testing::packed;

    /// What the ADC sees, in codes.
    #[derive(Clone, Copy, Debug)]
    struct Input {
        amplitude: f64,
        turns_per_sample: f64,
        noise_rms: f64,
        offset: f64,
    }

    fn wire(input: Input, random: &mut fastrand::Rng) -> Vec<u8> {
        let phase = random.f64();
        let codes = Vec::from_iter((0..4096).map(|n| {
            let gaussian = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
            let tone = (TAU * (phase + input.turns_per_sample * f64::from(n))).cos();
            let level = 2048.0 + input.offset + input.amplitude * tone + input.noise_rms * gaussian;
            level.round().clamp(0.0, 4095.0) as u16
        }));
        packed(&codes)
    }

    fn inputs(amplitudes: &[f64], noises: &[f64], random: &mut fastrand::Rng) -> Vec<Input> {
        let mut inputs = Vec::new();
        for &amplitude in amplitudes {
            for &noise_rms in noises {
                // A quarter of the rate is the centre, where a carrier repeats every four samples.
                for turns_per_sample in [0.25, 0.25, 0.25, 0.125, 0.2, 1.0 / 64.0, random.f64() / 2.0, 0.2501]
                {
                    let offset = if random.bool() { 0.0 } else { 80.0 * random.f64() - 40.0 };
                    inputs.push(Input { amplitude, turns_per_sample, noise_rms, offset });
                }
            }
        }
        inputs
    }

    #[test]
    fn noise_clipping_silence_and_strong_carriers_are_not_taken_for_a_slip() {
        let (mut check, mut random) = (AlignmentCheck::default(), fastrand::Rng::with_seed(1));
        let amplitudes = [0.0, 20.0, 384.0, 905.0, 1408.0, 1920.0, 2047.0, 2600.0, 8000.0, 2e6];
        for input in inputs(&amplitudes, &[0.0, 0.4, 3.0, 40.0, 300.0, 700.0, 1500.0, 1e5], &mut random) {
            assert!(!check.has_slipped(&wire(input, &mut random)), "{input:?}");
        }
        for stuck in [0x00, 0xFF, 0x88] {
            assert!(!check.has_slipped(&[stuck; 6144]));
        }
    }

    #[test]
    fn a_slip_of_any_length_is_noticed_from_the_faintest_noise_to_a_carrier_near_full_scale() {
        let (mut check, mut random) = (AlignmentCheck::default(), fastrand::Rng::with_seed(2));
        for input in inputs(&[0.0, 20.0, 200.0, 1700.0], &[1.0, 10.0, 150.0], &mut random) {
            let wire = wire(input, &mut random);
            for lost in [512, 1024, 1 + random.usize(..11)] {
                assert!(check.has_slipped(&wire[lost..]), "{input:?} less {lost} bytes");
            }
            assert!(!check.has_slipped(&wire[1536..]), "{input:?} less whole groups");
        }
    }

    #[test]
    fn it_does_not_allocate_once_built() {
        let input = Input { amplitude: 0.0, turns_per_sample: 0.0, noise_rms: 5.0, offset: 0.0 };
        let (mut check, wire) = (AlignmentCheck::default(), wire(input, &mut fastrand::Rng::with_seed(3)));
        assert_eq!(allocation_counter::measure(|| assert!(check.has_slipped(&wire[512..]))).count_total, 0);
    }
}
