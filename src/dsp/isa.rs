//! [`InstructionSet`]: the choice of vector instructions, made once at run time.

use std::sync::{Arc, LazyLock};

use fearless_simd::Level;
use rustfft::{Fft, FftDirection, FftPlanner, FftPlannerSse};

/// If this is set, a PC keeps to vectors of 128 bits, as a small board has. It is for measurements.
const NO_AVX2_VARIABLE: &str = "AIRSPYD_NO_AVX2";

/// A set of vector instructions that this processor has.
///
/// AVX-512 is left out on purpose: the kernels are shaped for 16 registers of 256 bits, and every
/// further set is one more to test.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet {
    level: Level,
    name: &'static str,
}

impl InstructionSet {
    /// The fastest set.
    pub fn best() -> Self {
        static BEST: LazyLock<InstructionSet> = LazyLock::new(|| {
            let is_allowed = std::env::var_os(NO_AVX2_VARIABLE).is_none();
            InstructionSet::avx2().filter(|_| is_allowed).unwrap_or_else(InstructionSet::baseline)
        });
        *BEST
    }

    /// Every set that runs here, the fastest first.
    pub fn available() -> Vec<Self> {
        Self::avx2().into_iter().chain([Self::baseline()]).collect()
    }

    /// The name that people know it by.
    pub const fn name(self) -> &'static str {
        self.name
    }

    /// What `fearless_simd::dispatch!` takes.
    pub const fn level(self) -> Level {
        self.level
    }

    /// A Fourier transform whose vectors are as wide as this set's.
    pub(crate) fn plan_fft(self, length: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
        match FftPlannerSse::new() {
            Ok(mut planner) if self.name == Self::baseline().name => planner.plan_fft(length, direction),
            _ => FftPlanner::new().plan_fft(length, direction),
        }
    }

    fn avx2() -> Option<Self> {
        cfg_select! {
            any(target_arch = "x86", target_arch = "x86_64") => {
                Level::new().as_avx2().map(|avx2| Self { level: Level::Avx2(avx2), name: "AVX2" })
            }
            _ => None,
        }
    }

    fn baseline() -> Self {
        let name = if cfg!(target_arch = "aarch64") { "NEON" } else { "baseline" };
        Self { level: Level::baseline(), name }
    }
}
