//! [`Imbalance`] estimates the receiver's imbalance k from spectra, and rejects false estimates.
//!
//! For unrelated signals, the product of a bin and its mirror averages to zero. Imbalance makes that average
//! k / (1 + |k|²) times their joint power. So each pair of bins gives a reading of k, and the part of it
//! that is not coherent says how far to trust it. Two steady carriers at mirrored offsets also give a
//! reading, a false one, so three tests stand between a reading and the correction:
//!
//! 1. It is *plausible*: no larger than a receiver's imbalance, and near k once k is known.
//! 2. It is *steady* over several rounds. The reading of carriers that are not exactly mirrored turns.
//! 3. It is *significant*: further from the present k than noise explains, or more precise than it.

use num_complex::{Complex32, Complex64};

/// The spectra summed in one round.
pub const ROUND_FRAMES: usize = 16;
/// The rounds that must agree.
const STEADY_ROUNDS: usize = 4;
/// The largest plausible k gives an image 26 dB down, as 7% of gain error with 4 degrees of phase error does.
const LARGEST: f64 = 0.05;
/// How far a reading may lie from a k that has just been confirmed.
const NARROWEST_REACH: f64 = 0.001;
/// Each round that does not confirm k widens the reach by this factor, so that a real change is followed.
const REACH_GROWTH: f64 = 1.2;
/// A squared error beyond this many variances is not noise.
const SIGNIFICANT: f64 = 9.0;
/// Fading makes rounds differ, so they may differ by this share of the change in k that they call for.
const TOLERATED_SCATTER: f64 = 0.01;
/// The window makes about this many neighbouring bins share their noise.
const BINS_SHARING_NOISE: f64 = 4.0;

/// One round's sums for a bin above the centre and its mirror below.
#[derive(Clone, Copy, Debug, Default)]
pub struct MirrorPair {
    product: Complex32,
    power_above: f32,
    power_below: f32,
}

impl MirrorPair {
    #[inline(always)]
    pub fn add(&mut self, above: Complex32, below: Complex32) {
        self.product += above * below;
        self.power_above += above.norm_sqr();
        self.power_below += below.norm_sqr();
    }

    /// The pair's estimate of k, or `None` if its variance is zero, as it is for silence.
    fn reading(self) -> Option<Reading> {
        let (above, below) = (f64::from(self.power_above), f64::from(self.power_below));
        let product = Complex64::new(self.product.re.into(), self.product.im.into());
        // The lower bound allows for rounding in the sums.
        let incoherent = (above * below - product.norm_sqr()).max(1e-6 * above * below);
        let share = 1.0 / (above + below);
        let variance = incoherent * share * share / (ROUND_FRAMES - 1) as f64;
        (variance > 0.0).then_some(Reading { value: product * share, variance })
    }
}

/// An estimate of k / (1 + |k|²).
#[derive(Clone, Copy, Debug)]
struct Reading {
    value: Complex64,
    variance: f64,
}

impl Reading {
    const NONE: Self = Self { value: Complex64::ZERO, variance: f64::INFINITY };

    /// The mean, with each weighted by its precision.
    fn combine(readings: impl Iterator<Item = Self>) -> Self {
        let (sum, weight) = readings.fold((Complex64::ZERO, 0.0), |(sum, total), reading| {
            let weight = reading.variance.recip();
            (sum + reading.value * weight, total + weight)
        });
        if weight > 0.0 { Self { value: sum / weight, variance: weight.recip() } } else { Self::NONE }
    }

    fn could_be_within(self, reach: f64, of: Complex64) -> bool {
        (self.value - of).norm_sqr() <= reach * reach + SIGNIFICANT * self.variance
    }
}

/// What is known of k.
#[derive(Debug)]
pub struct Imbalance {
    estimate: Reading,
    k: Complex32,
    reach: f64,
    recent: [Reading; STEADY_ROUNDS],
    rounds: usize,
}

impl Imbalance {
    pub fn new() -> Self {
        Self {
            estimate: Reading::NONE,
            k: Complex32::ZERO,
            reach: f64::INFINITY,
            recent: [Reading::NONE; _],
            rounds: 0,
        }
    }

    pub fn get(&self) -> Complex32 {
        self.k
    }

    /// Whether recent rounds have confirmed k.
    pub fn is_settled(&self) -> bool {
        self.reach < 2.0 * NARROWEST_REACH
    }

    /// Keeps k, but no longer rejects readings for being far from it.
    pub fn forget_confidence(&mut self) {
        *self = Self {
            estimate: Reading { value: self.estimate.value, ..Reading::NONE },
            k: self.k,
            ..Self::new()
        };
    }

    /// Takes one round's sums.
    pub fn learn(&mut self, pairs: &[MirrorPair]) {
        let plausible = pairs.iter().filter_map(|pair| pair.reading()).filter(|reading| {
            reading.could_be_within(LARGEST, Complex64::ZERO)
                && reading.could_be_within(self.reach, self.estimate.value)
        });
        let mut round = Reading::combine(plausible);
        round.variance *= BINS_SHARING_NOISE;
        self.recent[self.rounds % STEADY_ROUNDS] = round;
        self.rounds = self.rounds.wrapping_add(1);

        // The imbalance drifts with temperature, so old measurements lose weight.
        self.estimate.variance *= REACH_GROWTH;
        self.reach *= REACH_GROWTH;
        if let Some(steady) = self.steady_reading() {
            self.weigh(steady);
        }
    }

    fn steady_reading(&self) -> Option<Reading> {
        let mean = Reading::combine(self.recent.into_iter());
        let tolerance = TOLERATED_SCATTER * (mean.value - self.estimate.value).norm();
        // One precise round among imprecise ones does not show that the estimate is steady.
        let is_precise = |round: &Reading| round.variance < 100.0 * mean.variance;
        let agrees = |round: &Reading| is_precise(round) && round.could_be_within(tolerance, mean.value);
        self.recent.iter().all(agrees).then_some(mean)
    }

    fn weigh(&mut self, steady: Reading) {
        let differs = !steady.could_be_within(0.0, self.estimate.value);
        let refines = self.estimate.variance.is_finite() && steady.variance < self.estimate.variance;
        let precise = SIGNIFICANT * steady.variance < NARROWEST_REACH.powi(2);
        if precise {
            self.reach = NARROWEST_REACH;
        }
        if differs || (precise && refines) {
            self.estimate = steady;
            let square = steady.value.norm_sqr().min(0.25);
            let k = steady.value * (2.0 / (1.0 + (1.0 - 4.0 * square).sqrt()));
            self.k = Complex32::new(k.re as f32, k.im as f32);
        }
    }
}
