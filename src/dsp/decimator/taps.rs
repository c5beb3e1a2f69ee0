//! The decimator's taps: the built-in ones, and the checks on a caller's.

use super::DecimatorError;

/// The centre tap, 0.5 in Q15.
pub const CENTRE: i16 = 1 << 14;
pub const MAX_BRANCH: usize = 1024;

/// The FIR branch for a stage that has `later` stages after it.
///
/// An early stage need only stop what would fold into ±0.6 of the final rate, so it can be short. Each is
/// an equiripple design, rounded so that its gain at DC is exactly 1.
pub fn built_in(later: u32) -> Vec<i16> {
    let half: &[i16] = match later {
        // 72 dB down from 0.3 of the input rate.
        0 => &[11, -31, 71, -141, 251, -422, 681, -1087, 1779, -3284, 10364],
        // 85 dB down from 0.35.
        1 => &[10, -56, 196, -533, 1253, -2903, 10225],
        // 80 dB down from 0.425.
        _ => &[253, -1765, 9704],
    };
    half.iter().chain(half.iter().rev()).copied().collect()
}

/// Checks a caller's branch, strips its padding, and halves it into Q15.
pub fn quantise(padded: &[f64]) -> Result<Vec<i16>, DecimatorError> {
    if let Some(index) = padded.iter().position(|tap| !tap.is_finite()) {
        return Err(DecimatorError::NotANumber { position: index + 1 });
    }
    let start = padded.iter().take_while(|&&tap| tap == 0.0).count();
    let end = padded.iter().rposition(|&tap| tap != 0.0).map_or(start, |last| last + 1);
    let branch = &padded[start..end];
    let taps: Vec<f64> = branch.iter().map(|tap| (tap * f64::from(CENTRE)).round()).collect();

    // A tolerance of half a Q15 step allows for rounding in a design tool's output.
    let differ = |(a, b): (&f64, &f64)| (a - b).abs() * f64::from(CENTRE) > 0.5;
    if let Some(index) = branch.iter().zip(branch.iter().rev()).position(differ) {
        return Err(DecimatorError::NotSymmetric { first: start + index + 1, second: end - index });
    }
    if branch.is_empty() || branch.len() % 2 == 1 || branch.len() > MAX_BRANCH {
        return Err(DecimatorError::Length { taps: branch.len() });
    }
    let half = &taps[..taps.len() / 2];
    // With the centre tap and the rounding, full-scale input must keep the sum below 2^31.
    let magnitudes = 2.0 * half.iter().map(|tap| tap.abs()).sum::<f64>() / f64::from(CENTRE);
    if magnitudes >= 3.0 {
        return Err(DecimatorError::Overflow { magnitudes });
    }
    let sum: f64 = branch.iter().sum();
    if !(0.75..=1.25).contains(&sum) {
        return Err(DecimatorError::Scale { sum });
    }
    Ok(half.iter().chain(half.iter().rev()).map(|&tap| tap as i16).collect())
}
