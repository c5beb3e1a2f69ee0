//! Names that say what a file holds, such as `meter_433.92M_250k.cu8`.

use super::{Description, whole_rate};
use crate::model::{Frequency, SampleRate};

/// Reads a name by rtl_433's rules: `M` and `Hz` mark the centre, `k` and `sps` the rate. Two bare
/// prefixes in a row are centre and rate whichever they are, unless they are `k` then `M`.
pub(super) fn describe(name: &str) -> Description {
    let name = name.to_ascii_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
    let mut found = Description { encoding: extension.parse().ok(), ..Description::default() };
    let as_centre = |hertz: f64| Some(Frequency::from_hz(hertz.round() as u64));
    let words: Vec<&str> = stem.split(['_', '-', ' ']).collect();
    let mut bare = Vec::new();
    for (hertz, prefix, unit) in words.iter().filter_map(|word| quantity(word)) {
        match unit {
            "hz" => found.centre = as_centre(hertz),
            "sps" => found.rate = whole_rate(hertz),
            "" if !prefix.is_empty() => bare.push((hertz, prefix)),
            _ => {}
        }
    }
    let (centre, rate) = match bare[..] {
        [.., (last, _)] if found.centre.is_some() => (None, Some(last)),
        [.., (last, _)] if found.rate.is_some() => (Some(last), None),
        [.., (rate, "k"), (centre, "m" | "g")] | [.., (centre, _), (rate, _)] => (Some(centre), Some(rate)),
        [(rate, "k")] => (None, Some(rate)),
        [(centre, _)] => (Some(centre), None),
        [] => (None, None),
    };
    let bare =
        Description { encoding: None, rate: rate.and_then(whole_rate), centre: centre.and_then(as_centre) };
    found.or(bare).or(gqrx(&words).unwrap_or_default())
}

/// `gqrx_DATE_TIME_CENTRE_RATE_fc.raw`
fn gqrx(words: &[&str]) -> Option<Description> {
    let ["gqrx", .., centre, rate, "fc"] = words else { return None };
    Some(Description {
        encoding: Some(super::Encoding::Cf32),
        rate: rate.parse().ok(),
        centre: centre.parse().ok(),
    })
}

/// Splits "433.92mhz" into its value, prefix and unit.
fn quantity(word: &str) -> Option<(f64, &str, &str)> {
    let (number, suffix) = word.split_at(word.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',')?);
    let (scale, (prefix, unit)) = match suffix.as_bytes()[0] {
        b'k' => (1e3, suffix.split_at(1)),
        b'm' => (1e6, suffix.split_at(1)),
        b'g' => (1e9, suffix.split_at(1)),
        _ => (1.0, ("", suffix)),
    };
    Some((number.parse::<f64>().ok()? * scale, prefix, unit))
}

/// A name that [`Reader`](super::Reader) reads back exactly, such as `ch07_851.0125M_25k.cf32`.
pub fn file_name(stem: &str, centre: Option<Frequency>, rate: SampleRate, extension: &str) -> String {
    // Both are exact: the values have fewer digits than an `f64`, which prints its shortest form.
    let centre = centre.map(|centre| format!("_{}M", centre.hz() as f64 / 1e6)).unwrap_or_default();
    format!("{stem}{centre}_{}k.{extension}", f64::from(rate.get()) / 1e3)
}
