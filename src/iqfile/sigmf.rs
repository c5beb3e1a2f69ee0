//! Reads the part of SigMF metadata that says what the samples are.
//!
//! `Metadata` keeps only the fields that are needed. All others are skipped without being stored, so
//! memory stays within a few times the size of the file.

use std::{
    fmt,
    io::Read,
    path::{Path, PathBuf},
};

use airspyd_model::Frequency;
use serde::{
    Deserialize, Deserializer,
    de::{self, SeqAccess, Unexpected, Visitor},
};

use super::{Description, Pair, Problem, has_extension, text, whole_rate};

/// The extension of the metadata.
pub const META: &str = "sigmf-meta";
/// The extension of the samples.
pub const DATA: &str = "sigmf-data";
/// The extension of an archive.
pub const ARCHIVE: &str = "sigmf";

const LARGEST_MIB: u64 = 64;

/// A `.sigmf-meta` file.
#[derive(Debug, Deserialize)]
pub(super) struct Metadata {
    pub global: Global,
    /// In order, with `sample_start` counted from the start of the dataset.
    #[serde(default, deserialize_with = "captures")]
    pub captures: Vec<Capture>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Global {
    /// Such as `cf32_le`.
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate", default, deserialize_with = "real")]
    sample_rate: Option<f64>,
    /// How many streams are interleaved.
    #[serde(rename = "core:num_channels", default, deserialize_with = "count")]
    num_channels: u64,
    /// The name of the samples' file, if it is not the usual one.
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
    /// The index of the file's first sample.
    #[serde(rename = "core:offset", default, deserialize_with = "count")]
    offset: u64,
    /// How many bytes at the end are not samples.
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "count")]
    pub trailing_bytes: u64,
    /// The width of the values, whatever that of the words.
    #[serde(rename = "sdrangel:rx_bits", default, deserialize_with = "count")]
    pub used_bits: u64,
}

/// One entry of `captures`.
#[derive(Debug, Deserialize)]
pub(super) struct Capture {
    #[serde(rename = "core:sample_start", default, deserialize_with = "count")]
    pub sample_start: u64,
    #[serde(rename = "core:frequency", default, deserialize_with = "real")]
    frequency: Option<f64>,
    /// How many bytes before it are not samples.
    #[serde(rename = "core:header_bytes", default, deserialize_with = "count")]
    pub header_bytes: u64,
}

impl Capture {
    pub fn centre(&self) -> Option<Frequency> {
        self.frequency.filter(|hertz| *hertz >= 0.0).map(|hertz| Frequency::from_hz(hertz.round() as u64))
    }
}

/// A JSON number, which some writers put in quotes.
enum Number {
    Null,
    /// Kept apart because an `f64` would round an index that counts nanoseconds.
    Whole(u64),
    Real(f64),
}

struct NumberVisitor;

impl Visitor<'_> for NumberVisitor {
    type Value = Number;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_unit<E>(self) -> Result<Number, E> {
        Ok(Number::Null)
    }

    fn visit_u64<E>(self, number: u64) -> Result<Number, E> {
        Ok(Number::Whole(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Number, E> {
        Ok(Number::Real(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Number, E> {
        Ok(Number::Real(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Number, E> {
        let real = || text.trim().parse().ok().filter(|number: &f64| number.is_finite()).map(Number::Real);
        let number = text.trim().parse().ok().map(Number::Whole).or_else(real);
        number.ok_or_else(|| E::custom(format!("\"{text:.40}\" is not a number")))
    }
}

fn real<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    Ok(match input.deserialize_any(NumberVisitor)? {
        Number::Null => None,
        Number::Whole(number) => Some(number as f64),
        Number::Real(number) => Some(number),
    })
}

/// Writers that have only floats give a count as `1.0`.
fn count<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    match input.deserialize_any(NumberVisitor)? {
        Number::Null => Ok(0),
        Number::Whole(count) => Ok(count),
        Number::Real(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as u64),
        Number::Real(number) => Err(de::Error::invalid_value(Unexpected::Float(number), &"a count")),
    }
}

/// Merges neighbours that start together, so that millions of `{}` take no memory.
fn captures<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Capture>, D::Error> {
    struct CapturesVisitor;

    impl<'de> Visitor<'de> for CapturesVisitor {
        type Value = Vec<Capture>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list of captures")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            let mut captures: Vec<Capture> = Vec::new();
            while let Some(capture) = list.next_element::<Capture>()? {
                match captures.last_mut().filter(|last| last.sample_start == capture.sample_start) {
                    Some(last) => {
                        last.frequency = capture.frequency.or(last.frequency);
                        last.header_bytes = last.header_bytes.saturating_add(capture.header_bytes);
                    }
                    None => captures.push(capture),
                }
            }
            Ok(captures)
        }
    }

    input.deserialize_seq(CapturesVisitor)
}

/// The metadata that goes with `path`: either file of the pair, or the name that `record` was given.
pub fn metadata_path(path: &Path) -> Option<PathBuf> {
    let (is_meta, is_data) = (has_extension(path, META), has_extension(path, DATA));
    let by_extension = is_meta.then(|| path.to_owned()).or(is_data.then(|| partner(path, META)));
    let by_name = (path != "-" && !path.is_file()).then(|| Pair::named(path).meta());
    let existing = [by_extension, by_name].into_iter().flatten().find(|meta| meta.exists());
    existing.or(is_meta.then(|| path.to_owned()))
}

/// The other file of a pair, whose extension is in the same case.
fn partner(path: &Path, extension: &str) -> PathBuf {
    let is_upper_case = path.extension().is_some_and(|own| own.as_encoded_bytes().starts_with(b"SIGMF"));
    path.with_extension(if is_upper_case { extension.to_ascii_uppercase() } else { extension.to_owned() })
}

impl Metadata {
    pub fn read(input: impl Read) -> Result<Self, Problem> {
        let mut metadata: Self =
            serde_json::from_str(&text::read_text_from(input, LARGEST_MIB)?).map_err(|error| {
                let cause = error.to_string();
                Problem::Malformed(format!("it is not SigMF metadata, which is JSON in UTF-8: {cause:.200}"))
            })?;
        metadata.captures.sort_by_key(|capture| capture.sample_start);
        // Writers disagree on whether the starts include `core:offset`. If one is below it, they do not.
        let offset = metadata.global.offset;
        if metadata.captures.iter().all(|capture| capture.sample_start >= offset) {
            for capture in &mut metadata.captures {
                capture.sample_start -= offset;
            }
        }
        Ok(metadata)
    }

    /// Where the samples are: always beside the metadata.
    pub fn data_path(&self, meta: &Path) -> PathBuf {
        match self.global.dataset.as_deref().and_then(|name| Path::new(name).file_name()) {
            Some(name) => meta.with_file_name(name),
            None => partner(meta, DATA),
        }
    }

    /// What it says of the samples. A field that is `given` instead need not make sense.
    pub fn description(&self, given: Description) -> Result<Description, Problem> {
        let Global { datatype, sample_rate, num_channels, .. } = &self.global;
        if *num_channels > 1 {
            return Err(Problem::Malformed(format!(
                "it interleaves {num_channels} channels; split them first"
            )));
        }
        let encoding = datatype.parse().ok();
        if encoding.or(given.encoding).is_none() {
            return Err(Problem::Malformed(format!(
                "core:datatype is \"{datatype:.40}\"; only cu8, ci8, ci16_le, ci32_le and cf32_le can be read, \
                 and by `dsp convert` ru16_le, ri16_le and rf32_le"
            )));
        }
        let rate = sample_rate.and_then(whole_rate);
        if let (None, Some(stated)) = (rate.or(given.rate), sample_rate) {
            return Err(Problem::Malformed(format!(
                "core:sample_rate is {stated:e}; mend it or give --rate"
            )));
        }
        Ok(Description { encoding, rate, centre: self.captures.iter().find_map(Capture::centre) })
    }
}
