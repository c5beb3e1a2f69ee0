//! Reads settings as people type them after `airspyctl set`, or at the monitor's prompt.

use airspyd_model::{Key, Kind, Value};

/// A key and its value, both still as they were typed.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub key: String,
    pub value: String,
}

impl Assignment {
    /// As `Client::configure` takes it.
    pub fn entry(&self) -> (&str, Value) {
        (&self.key, self.value.as_str().into())
    }
}

/// Whether the first of these words names a receiver rather than a setting.
pub fn begins_with_receiver(words: &[String]) -> bool {
    let [first, second, rest @ ..] = words else { return false };
    if first.contains('=') || second.starts_with('=') {
        return false;
    }
    // In `north frequncy 100M` neither word is a key, and in `frequncy 100 MHz` the second is a value.
    let is_misspelt_key = !is_key(first) && !rest.is_empty() && second.starts_with(char::is_alphabetic);
    second.contains('=') || second.split_whitespace().next().is_some_and(is_key) || is_misspelt_key
}

/// Reads `KEY=VALUE` and `KEY VALUE`, any number of times. A value may have spaces, as in `100 MHz`.
pub fn parse<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<Vec<Assignment>, String> {
    /// A key, and its value once `=` or a word has followed it.
    struct Partial<'a>(&'a str, Option<String>);

    let mut partials: Vec<Partial<'_>> = Vec::new();
    let split =
        |word: &'a str| if word.contains('=') { vec![word] } else { word.split_whitespace().collect() };
    for word in words.into_iter().flat_map(split) {
        match (word.split_once('='), partials.last_mut()) {
            (Some(("", value)), Some(Partial(_, empty @ None))) => *empty = Some(value.to_owned()),
            (Some((key, value)), _) => partials.push(Partial(key, Some(value.to_owned()))),
            (None, Some(Partial(key, value))) if !is_key(word) || is_unit_of(key, word) => {
                value.get_or_insert_default().extend([" ", word]);
            }
            (None, _) => partials.push(Partial(word, None)),
        }
    }
    let complete = |Partial(key, value): Partial<'_>| match value {
        Some(value) => Ok(Assignment { key: key.trim().to_owned(), value: value.trim().to_owned() }),
        None => Err(format!("{key:?} is not KEY=VALUE; write it like frequency=851.0125M")),
    };
    partials.into_iter().map(complete).collect()
}

fn is_key(word: &str) -> bool {
    // `gain` is a key only together with a value, which says what it stands for.
    Key::find_for(word, &0.into(), None).is_ok()
}

/// `ppm` is both a key and its unit.
fn is_unit_of(key: &str, word: &str) -> bool {
    matches!(Key::find(key, None).map(Key::kind), Ok(Kind::Real { unit, .. }) if unit.eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_equals_sign_is_optional_and_spaces_may_be_anywhere() {
        let expected = [("frequency", "101.5 MHz"), ("ppm", "-2 ppm"), ("bands", "851M-869M, 935M-940M")]
            .map(|(key, value)| Assignment { key: key.into(), value: value.into() });
        for line in [
            "frequency=101.5 MHz ppm=-2 ppm bands=851M-869M, 935M-940M",
            "frequency 101.5 MHz ppm -2 ppm bands 851M-869M, 935M-940M",
            "frequency = 101.5 MHz ppm= -2 ppm bands =851M-869M, 935M-940M",
        ] {
            assert_eq!(parse(line.split(' ')).as_deref(), Ok(&expected[..]), "{line}");
        }
    }

    #[test]
    fn a_key_without_a_value_is_refused() {
        for line in ["bias-tee", "bias-tee ppm=1", "ppm 1 bias", "ppm frequency 1M"] {
            assert!(parse(line.split(' ')).unwrap_err().contains("KEY=VALUE"), "{line}");
        }
    }

    #[test]
    fn the_receiver_is_told_from_a_key_even_if_it_is_named_like_one() {
        let begins = |line: &str| begins_with_receiver(&Vec::from_iter(line.split(' ').map(str::to_owned)));
        for line in [
            "north ppm=1",
            "north ppm 1",
            "north gain 14",
            "north frequncy 100M",
            "lna freq=1M",
            "lna freq 1M",
            "A1 ppm",
        ] {
            assert!(begins(line), "{line}");
        }
        for line in [
            "ppm=1",
            "ppm 1",
            "ppm = 1",
            "bias on ppm 1",
            "gain auto ppm 1",
            "frequncy 100 MHz",
            "frequncy 100M",
        ] {
            assert!(!begins(line), "{line}");
        }
    }
}
