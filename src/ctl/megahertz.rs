//! Frequencies without a unit, as scanners and frequency lists write them.

use airspyd_model::Frequency;

/// No receiver tunes higher by itself, so a larger number has some other unit.
const HIGHEST: f64 = 1800.0;

/// The frequency that `text` stands for, if it is a bare number that can be megahertz.
pub fn parse_bare(text: &str) -> Option<Frequency> {
    let megahertz = text.trim().parse::<f64>().ok().filter(|&number| number > 0.0 && number <= HIGHEST)?;
    Some(Frequency::from_hz((megahertz * 1e6).round() as u64))
}
