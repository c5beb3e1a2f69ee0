//! The parsers of what people type, fed with scraps of it: each refuses, or reads something that
//! prints as text which reads back the same.

use std::{fmt::Debug, fmt::Display, str::FromStr};

use fastrand::Rng;

use super::*;

#[rustfmt::skip]
const SCRAPS: &[&str] = &[
    "0", "1", "5", "851", "0125", "999999999", "18446744073709551615", "18446744073709551616", ".", ".", ",", "-",
    "-", "+", "e", "E-", "e308", " ", "_", "k", "M", "m", "G", "Hz", "S/s", "ms", "s", "min", "h", "0x", "A1", "ff",
    "AIRSPY SN:", "S/N", ":", "'", "500", "[", "hr", "iB", "inf", "NaN", "on", "all", "dB", "µ", "İ", "–", "٣", "\0", "\u{1b}[", "\u{feff}",
];

fn texts() -> impl Iterator<Item = String> {
    let mut random = Rng::with_seed(1);
    let text = move |_| (0..random.usize(..7)).map(|_| SCRAPS[random.usize(..SCRAPS.len())]).collect();
    (0..200_000).map(text)
}

fn assert_reads_back<T: FromStr<Err: Debug + Display> + Display + Debug + PartialEq>() {
    let mut accepted = 0;
    for text in texts() {
        match text.parse::<T>() {
            Ok(value) => {
                assert_eq!(value.to_string().parse::<T>().ok(), Some(value), "from {text:?}");
                accepted += 1;
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
        }
    }
    assert!(accepted >= 10, "only {accepted} were accepted");
}

#[test]
fn quantities_and_serials() {
    assert_reads_back::<Frequency>();
    assert_reads_back::<SampleRate>();
    assert_reads_back::<Band>();
    assert_reads_back::<Serial>();
}

#[test]
fn durations() {
    for (text, duration) in texts().filter_map(|text| parse_duration(&text).ok().map(|time| (text, time))) {
        let again = parse_duration(&format!("{}s", duration.as_secs_f64())).unwrap();
        assert!(again.abs_diff(duration).as_secs_f64() <= 1e-9 + 1e-12 * duration.as_secs_f64(), "{text:?}");
    }
}

#[test]
fn decibels_and_sizes() {
    for text in texts() {
        if let Ok(decibels) = parse_decibels(&text) {
            assert_eq!(parse_decibels(&format!("{decibels} dB")), Ok(decibels), "{text:?}");
        }
        if let Ok(bytes) = parse_size(&text) {
            assert_eq!(parse_size(&format!("{bytes}B")), Ok(bytes), "{text:?}");
        }
    }
}

#[test]
fn settings() {
    for (text, &key) in texts().zip(Key::ALL.iter().cycle()) {
        match key.accept(&text.as_str().into()) {
            Ok(value) => assert_eq!(key.accept(&value), Ok(value), "{key} from {text:?}"),
            Err(refusal) => assert!(!refusal.message.contains(char::is_control), "{refusal:?}"),
        }
    }
}
