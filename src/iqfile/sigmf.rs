//! The part of SigMF metadata that says what the samples are.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, Serialize, de::Error as _};
use serde_json::{Map, Value};

use super::{Description, Error, Problem, read_text, whole_rate};
use crate::model::Frequency;

/// The extension of the metadata.
pub const META: &str = "sigmf-meta";
/// The extension of the samples.
pub const DATA: &str = "sigmf-data";

const LARGEST_MIB: u64 = 64;

/// A `.sigmf-meta` file, without its annotations.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Metadata {
    /// What holds for the whole recording.
    pub global: Global,
    /// Its segments.
    #[serde(default)]
    pub captures: Vec<Capture>,
}

/// The `global` object.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Global {
    /// Such as `cf32_le`.
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    /// Samples a second.
    #[serde(default, deserialize_with = "real")]
    #[serde(rename = "core:sample_rate", skip_serializing_if = "Option::is_none")]
    pub sample_rate: Option<f64>,
    /// How many streams are interleaved.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:num_channels", skip_serializing_if = "Option::is_none")]
    pub num_channels: Option<u64>,
    /// The name of the samples' file, if it is not the usual one.
    #[serde(rename = "core:dataset", skip_serializing_if = "Option::is_none")]
    pub dataset: Option<String>,
    /// The index of the file's first sample.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:offset", skip_serializing_if = "Option::is_none")]
    pub offset: Option<u64>,
    /// How many bytes at the end are not samples.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:trailing_bytes", skip_serializing_if = "Option::is_none")]
    pub trailing_bytes: Option<u64>,
    /// Every other field, `core:version` among them.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

/// One entry of `captures`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Capture {
    /// The index of its first sample.
    #[serde(rename = "core:sample_start", default, deserialize_with = "whole")]
    pub sample_start: u64,
    /// Its centre in hertz.
    #[serde(default, deserialize_with = "real")]
    #[serde(rename = "core:frequency", skip_serializing_if = "Option::is_none")]
    pub frequency: Option<f64>,
    /// How many bytes before it are not samples.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:header_bytes", skip_serializing_if = "Option::is_none")]
    pub header_bytes: Option<u64>,
    /// Every other field, such as `core:datetime`.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

/// A number, or none for `null`. Some writers put it in quotes.
fn real<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    let Some(value) = Option::<Value>::deserialize(input)? else { return Ok(None) };
    let number = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    let refusal = || D::Error::custom(format!("{:.40} is not a number", value.to_string()));
    number.filter(|number| number.is_finite()).map(Some).ok_or_else(refusal)
}

/// A count, which writers that have only floats give as `1.0`.
fn whole<'de, D: Deserializer<'de>, T: From<u64> + Default>(input: D) -> Result<T, D::Error> {
    let value = Value::deserialize(input)?;
    // An `f64` would round an index that counts nanoseconds.
    if let Some(count) = value.as_u64() {
        return Ok(count.into());
    }
    match real(value).map_err(D::Error::custom)? {
        None => Ok(T::default()),
        Some(number) if number >= 0.0 && number.fract() == 0.0 => Ok((number as u64).into()),
        Some(number) => Err(D::Error::custom(format!("{number} is not a count"))),
    }
}

impl Capture {
    pub(super) fn centre(&self) -> Option<Frequency> {
        self.frequency.filter(|hertz| *hertz >= 0.0).map(|hertz| Frequency::from_hz(hertz.round() as u64))
    }
}

/// The metadata that goes with `path`: either file of the pair, or their common name.
pub(super) fn metadata_path(path: &Path) -> Option<PathBuf> {
    let extension = path.extension().unwrap_or_default();
    if extension.eq_ignore_ascii_case(META) {
        return Some(path.to_owned());
    }
    let meta = if extension.eq_ignore_ascii_case(DATA) {
        partner(path, META)
    } else if path.is_file() {
        return None;
    } else {
        path.with_added_extension(META)
    };
    meta.exists().then_some(meta)
}

/// The other file of a pair, whose extension is in the same case.
fn partner(path: &Path, extension: &str) -> PathBuf {
    let shouts = path.extension().is_some_and(|own| own.as_encoded_bytes().starts_with(b"SIGMF"));
    path.with_extension(if shouts { extension.to_ascii_uppercase() } else { extension.to_owned() })
}

impl Metadata {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let mut metadata: Self = serde_json::from_str(&read_text(path, LARGEST_MIB)?).map_err(|error| {
            Error::new(
                path,
                Problem::Malformed(format!("it is not SigMF metadata, which is JSON in UTF-8: {error}")),
            )
        })?;
        metadata.captures.sort_by_key(|capture| capture.sample_start);
        Ok(metadata)
    }

    /// Where the samples are: always beside the metadata.
    pub(super) fn data_path(&self, meta: &Path) -> PathBuf {
        match self.global.dataset.as_deref().and_then(|name| Path::new(name).file_name()) {
            Some(name) => meta.with_file_name(name),
            None => partner(meta, DATA),
        }
    }

    /// `given`, completed. A field that is overridden need not make sense.
    pub(super) fn complete(&self, given: Description) -> Result<Description, Problem> {
        let Global { datatype, sample_rate, num_channels, .. } = &self.global;
        if let Some(channels @ 2..) = num_channels {
            return Err(Problem::Malformed(format!("it interleaves {channels} channels; split them first")));
        }
        let encoding = given.encoding.or(datatype.parse().ok()).ok_or_else(|| {
            Problem::Malformed(format!(
                "core:datatype is {datatype:.40?}; only cu8, ci8, ci16_le, ci32_le and cf32_le can be read"
            ))
        })?;
        let rate = given.rate.or(sample_rate.and_then(whole_rate));
        if let (None, Some(stated)) = (rate, sample_rate) {
            return Err(Problem::Malformed(format!(
                "core:sample_rate is {stated:e}; mend it or give --rate"
            )));
        }
        let centre = given.centre.or(self.captures.iter().find_map(Capture::centre));
        Ok(Description { encoding: Some(encoding), rate, centre })
    }
}
