//! The shortest filters that meet a mask, by Remez's exchange.
//!
//! A window gives the pass band as little ripple as the stop band. Allowing it hundredths of a decibel
//! makes a filter a quarter shorter.

use std::f64::consts::TAU;

use super::lowpass::LowPass;

/// The stop band's tolerance, which is 83 dB down.
const LEAK: f64 = 7e-5;
/// The pass band's tolerance, which is ±0.025 dB.
const RIPPLE: f64 = 2.9e-3;
/// An estimate of length times transition width for these tolerances, a little under the real value.
const LENGTH_BY_TRANSITION: f64 = 3.6;
/// With more taps than this on either side of the centre, a design would take more than a millisecond or two.
const MAX_REACH: usize = 64;
const POINTS_PER_UNKNOWN: usize = 12;
const MAX_EXCHANGES: usize = 30;

/// The taps of a low-pass, laid out as [`LowPass::taps`] does. Edges are in cycles a sample.
pub fn low_pass(pass: f64, stop: f64) -> Vec<f64> {
    let bands = [Band { from: 0.0, to: pass, gain: 1.0, tolerance: RIPPLE }, Band::stop(stop, 0.5, 0.0)];
    let shortest = (LENGTH_BY_TRANSITION / (stop - pass) / 2.0) as usize;
    (shortest..=MAX_REACH)
        .take(6)
        .find_map(|reach| fit(&bands, reach + 1, |frequency| cosines(0.0, frequency)))
        .map_or_else(|| LowPass::between(pass, stop).taps(), |amplitudes| mirrored(&amplitudes))
}

/// The taps of a half-band filter that keeps the band up to `pass`, which is at most 0.2, free of aliases.
pub fn half_band(pass: f64) -> Vec<f64> {
    // The centre tap is a half. The odd taps cancel it in the stop band, and so double it in the pass band.
    let band = [Band::stop(0.5 - pass, 0.5, -0.5)];
    let odd =
        (1..MAX_REACH).find_map(|taps| fit(&band, taps, |frequency| cosines(frequency, 2.0 * frequency)));
    let mut amplitudes: Vec<_> =
        odd.expect("a half-band filter fits").into_iter().flat_map(|odd| [0.0, odd]).collect();
    amplitudes[0] = 0.5;
    mirrored(&amplitudes)
}

/// The filter whose response is the sum of cosines with these amplitudes.
fn mirrored(amplitudes: &[f64]) -> Vec<f64> {
    let side = amplitudes[1..].iter().map(|amplitude| amplitude / 2.0);
    [0.0].into_iter().chain(side.clone().rev()).chain([amplitudes[0]]).chain(side).collect()
}

/// The cosines of `first`, `first + step` and so on, in turns.
fn cosines(first: f64, step: f64) -> impl Iterator<Item = f64> {
    let (start, twice_step) = (((TAU * first).cos(), (TAU * (first - step)).cos()), 2.0 * (TAU * step).cos());
    std::iter::successors(Some(start), move |&(now, before)| Some((twice_step * now - before, now)))
        .map(|(now, _)| now)
}

struct Band {
    from: f64,
    to: f64,
    gain: f64,
    tolerance: f64,
}

impl Band {
    fn stop(from: f64, to: f64, gain: f64) -> Self {
        Self { from, to, gain, tolerance: LEAK }
    }
}

/// The weights for the first `unknowns` of `basis` that keep within every band's tolerance, if any do.
fn fit<B: Iterator<Item = f64>>(
    bands: &[Band],
    unknowns: usize,
    basis: impl Fn(f64) -> B,
) -> Option<Vec<f64>> {
    // A row is the basis at one frequency and then the gain wanted there, all in units of the tolerance.
    let width: f64 = bands.iter().map(|band| band.to - band.from).sum();
    let mut rows: Vec<Vec<f64>> = Vec::new();
    for band in bands {
        let steps = ((POINTS_PER_UNKNOWN * (unknowns + 2)) as f64 * (band.to - band.from) / width).ceil();
        for step in 0..=steps as usize {
            let frequency = band.from + (band.to - band.from) * step as f64 / steps;
            let mut row = Vec::with_capacity(unknowns + 1);
            row.extend(
                basis(frequency).take(unknowns).chain([band.gain]).map(|value| value / band.tolerance),
            );
            rows.push(row);
        }
    }

    let mut reference: Vec<_> = (0..=unknowns).map(|index| index * (rows.len() - 1) / unknowns).collect();
    for _ in 0..MAX_EXCHANGES {
        let equations = reference.iter().zip([1.0, -1.0].into_iter().cycle());
        let mut weights = solve(equations.map(|(&row, sign)| [&[sign], &rows[row][..]].concat()).collect());
        // No filter does better than the level error on the reference.
        let level = weights.remove(0).abs();
        let error =
            |row: &Vec<f64>| row.iter().zip(&weights).map(|(a, b)| a * b).sum::<f64>() - row[unknowns];
        let errors: Vec<_> = rows.iter().map(error).collect();
        if errors.iter().all(|error| error.abs() <= 1.0) {
            return Some(weights);
        }
        reference = alternating_peaks(&errors, 0.99 * level, unknowns + 1).filter(|_| level <= 1.0)?;
    }
    None
}

/// The places of `count` peaks of alternating sign that reach `level`, the highest among them.
fn alternating_peaks(errors: &[f64], level: f64, count: usize) -> Option<Vec<usize>> {
    let high: Vec<_> = (0..errors.len()).filter(|&place| errors[place].abs() >= level).collect();
    let height = |place: usize| errors[place].abs();
    let lobes = high.chunk_by(|&a, &b| errors[a].signum() == errors[b].signum());
    let peaks: Vec<_> = lobes
        .filter_map(|lobe| lobe.iter().copied().max_by(|&a, &b| height(a).total_cmp(&height(b))))
        .collect();
    let mut kept = &peaks[..];
    while let [first, .., last] = *kept
        && kept.len() > count
    {
        kept = if height(first) < height(last) { &kept[1..] } else { &kept[..kept.len() - 1] };
    }
    (kept.len() == count).then(|| kept.to_vec())
}

/// Gauss-Jordan elimination. Each equation ends with its right-hand side.
fn solve(mut equations: Vec<Vec<f64>>) -> Vec<f64> {
    let count = equations.len();
    for column in 0..count {
        let size = |row: &usize| equations[*row][column].abs();
        let largest = (column..count).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(column);
        equations.swap(column, largest);
        let pivot = std::mem::take(&mut equations[column]);
        for equation in equations.iter_mut().filter(|equation| !equation.is_empty()) {
            let factor = equation[column] / pivot[column];
            equation[column..]
                .iter_mut()
                .zip(&pivot[column..])
                .for_each(|(value, pivot)| *value -= factor * pivot);
        }
        equations[column] = pivot;
    }
    equations.iter().enumerate().map(|(row, equation)| equation[count] / equation[row]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The largest difference from `gain` between two frequencies.
    fn deviation(taps: &[f64], from: f64, to: f64, gain: f64) -> f64 {
        let centre = (taps.len() / 2) as f64;
        let response = |f: f64| {
            taps.iter().zip(0..).map(|(tap, n)| tap * (TAU * f * (f64::from(n) - centre)).cos()).sum::<f64>()
        };
        (0..=1000)
            .map(|step| (response(from + (to - from) * f64::from(step) / 1000.0) - gain).abs())
            .fold(0.0, f64::max)
    }

    #[test]
    fn a_low_pass_meets_its_mask_with_fewer_taps_than_a_window_needs() {
        for stop in (125..490).step_by(7).map(|thousandths| f64::from(thousandths) / 1000.0) {
            let pass = stop / 1.5;
            let taps = low_pass(pass, stop);
            assert!(deviation(&taps, 0.0, pass, 1.0) < 1.1 * RIPPLE, "{stop}");
            assert!(deviation(&taps, stop, 0.5, 0.0) < 1.2 * LEAK, "{stop}");
            assert!(taps.len() < LowPass::between(pass, stop).length(), "{stop}");
        }
    }

    #[test]
    fn a_half_band_filter_meets_its_mask_however_narrow_the_band() {
        for pass in (0..200).map(|step| 0.2 * 0.92f64.powi(step)) {
            let taps = half_band(pass);
            assert!(
                deviation(&taps, 0.0, pass, 1.0).max(deviation(&taps, 0.5 - pass, 0.5, 0.0)) < 1.2 * LEAK,
                "{pass}"
            );
        }
    }
}
