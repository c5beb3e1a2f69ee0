//! Timing and reporting for the benchmarks.
//!
//! A figure is thread CPU time, the best of several rounds. The contenders take turns within each round, so
//! that whatever else the machine does falls on all of them alike.

use std::{iter::repeat_with, time::Duration};

use airspyd::dsp::Packing;
use airspyd_dsp::InstructionSet;
use rustix::time::{ClockId, clock_gettime};

const ROUNDS: usize = 40;

/// Only the best instruction set is held to a target.
pub fn instruction_sets() -> impl Iterator<Item = (InstructionSet, impl Fn(f64) -> Option<f64>)> {
    let sets = InstructionSet::available().into_iter().enumerate();
    sets.map(|(rank, isa)| (isa, move |target| (rank == 0).then_some(target)))
}

/// The wire bytes of so many IQ samples of an R2: random codes, none of which clips.
pub fn codes(packing: Packing, samples: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    match packing {
        Packing::Unpacked => {
            repeat_with(|| rng.u16(1..4095)).take(2 * samples).flat_map(u16::to_le_bytes).collect()
        }
        Packing::Packed => repeat_with(|| rng.u8(1..15) << 4 | rng.u8(1..15)).take(3 * samples).collect(),
    }
}

/// The CPU time that this thread spends on `work`.
pub fn cpu_time(work: impl FnOnce()) -> Duration {
    let now = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).expect("CPU time is not negative");
    let start = now();
    work();
    now() - start
}

/// Each contender's best time, in nanoseconds for each of the `samples` that one call of it handles.
/// A contender times itself with [`cpu_time`], so that it can leave out its preparations.
pub fn race<const N: usize>(samples: usize, mut contenders: [&mut dyn FnMut() -> Duration; N]) -> [f64; N] {
    let mut best = [Duration::MAX; N];
    for _ in 0..ROUNDS {
        for (best, contender) in best.iter_mut().zip(&mut contenders) {
            *best = contender().min(*best);
        }
    }
    best.map(|time| time.as_secs_f64() * 1e9 / samples as f64)
}

/// Starts a table. `title` names the peer, and the sample that the times are for.
pub fn heading(title: &str) {
    println!("\n{title}");
    println!("  {:<40} {:>9} {:>9} {:>8} {:>8}", "", "ours, ns", "peer, ns", "ratio", "target");
}

/// Prints how many times faster we are than the peer, and marks a missed target.
pub fn row(name: &str, ours: f64, peer: f64, target: Option<f64>) {
    let ratio = peer / ours;
    let target = target.map_or_else(String::new, |target| {
        format!(" {target:>7.2}x{}", if ratio < target { "  MISSED" } else { "" })
    });
    println!("  {name:<40} {ours:>9.3} {peer:>9.3} {ratio:>7.2}x{target}");
}
