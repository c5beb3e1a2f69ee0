//! Puts a stream into SigMF files. Such a file has one rate, so a change of rate begins another.

use anyhow::Context as _;
use serde_json::{Map, Value as Json, json};

use super::{
    Arguments,
    origin::Follower,
    segments::{Place, Segmenter},
};
use crate::{
    client::Block,
    ctl::capture::Sink,
    iqfile::{self, Pair, Writer, sigmf::Capture},
    model::{Gap, GapCause, SampleRate},
};

const EXTENSION_VERSION: &str = "1.0.0";

/// A finished pair of files.
pub struct Part {
    pub pair: Pair,
    pub rate: SampleRate,
    pub samples: u64,
    pub segments: u64,
}

struct OpenPart {
    writer: Writer,
    rate: SampleRate,
    segments: u64,
}

pub struct Recorder<'a> {
    arguments: &'a Arguments,
    first: Pair,
    follower: Follower,
    /// Whether the stream may have begun, or moved to another receiver, since the last look-up.
    origin_in_doubt: bool,
    segmenter: Segmenter,
    open: Option<OpenPart>,
    finished: Vec<Part>,
}

impl<'a> Recorder<'a> {
    /// No file is touched before there are samples for it.
    pub fn new(arguments: &'a Arguments, first: Pair, follower: Follower) -> Self {
        let (segmenter, open, finished) = Default::default();
        Self { arguments, first, follower, origin_in_doubt: true, segmenter, open, finished }
    }

    pub fn close(mut self) -> Vec<Part> {
        self.close_part();
        self.finished
    }

    /// Writes samples, after the segment that `begins` says they begin.
    fn write(
        &mut self,
        rate: SampleRate,
        bytes: &[u8],
        begins: impl FnOnce(&mut Segmenter, u64) -> Option<Capture>,
    ) -> Result<(), iqfile::Error> {
        if bytes.is_empty() {
            return Ok(());
        }
        let in_doubt = std::mem::take(&mut self.origin_in_doubt);
        if let Some(origin) = if in_doubt { self.follower.fresh() } else { self.follower.news() } {
            self.segmenter.set_origin(origin);
        }
        let part = match self.open.take_if(|part| part.rate == rate) {
            Some(part) => part,
            None => self.next_part(rate)?,
        };
        let part = self.open.insert(part);
        let samples = bytes.len() / self.arguments.capture.format.bytes_per_sample();
        if let Some(capture) = begins(&mut self.segmenter, samples as u64) {
            part.writer.begin(capture)?;
            part.segments += 1;
        }
        part.writer.write(bytes)
    }

    fn next_part(&mut self, rate: SampleRate) -> Result<OpenPart, iqfile::Error> {
        self.close_part();
        self.segmenter.begin_file();
        let is_first = self.finished.is_empty();
        if is_first && self.arguments.force {
            self.first.remove()?;
        }
        let pair = if is_first { self.first.clone() } else { self.first.sequel() };
        let writer = Writer::create(pair, self.arguments.capture.format, rate, self.global_fields())?;
        Ok(OpenPart { writer, rate, segments: 0 })
    }

    fn close_part(&mut self) {
        if let Some(OpenPart { writer, rate, segments }) = self.open.take() {
            self.finished.extend(writer.close().map(|(pair, samples)| Part {
                pair,
                rate,
                samples,
                segments,
            }));
        }
    }

    fn global_fields(&self) -> Map<String, Json> {
        let fields = [
            ("core:description", json!(self.arguments.description)),
            ("core:hw", json!(self.segmenter.origin().map(|origin| &origin.hardware))),
            ("core:recorder", concat!("airspyctl ", env!("CARGO_PKG_VERSION")).into()),
            (
                "core:extensions",
                json!([{ "name": "airspyd", "version": EXTENSION_VERSION, "optional": true }]),
            ),
            ("airspyd:gain_db", self.arguments.capture.gain_db.into()),
        ];
        let known = fields.into_iter().filter(|(_, value)| !value.is_null());
        known.map(|(name, value)| (name.to_owned(), value)).collect()
    }
}

impl Sink for Recorder<'_> {
    fn samples(&mut self, block: &Block<'_>, bytes: &[u8]) -> anyhow::Result<()> {
        let place = Place::of(block);
        self.write(place.rate, bytes, |segmenter, count| segmenter.samples(place, count))
            .context("cannot write")
    }

    fn gap(&mut self, gap: Gap) {
        self.origin_in_doubt |= !matches!(gap.cause, GapCause::SlowReader | GapCause::Overload);
        self.segmenter.gap(gap);
    }

    fn silence(&mut self, rate: SampleRate, bytes: &[u8]) -> anyhow::Result<()> {
        self.write(rate, bytes, Segmenter::silence).context("cannot write")
    }
}
