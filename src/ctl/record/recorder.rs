//! Puts a stream into SigMF files. A change of rate begins another pair, and so does `--split`.

use airspyd_iqfile::{Pair, Recording, Writer};
use airspyd_model::{Format, Gap, GapCause, SampleRate};
use anyhow::Context as _;
use serde_json::{Map, Value as Json, json};

use super::{Arguments, origin::OriginWatcher, segments::Segmenter};
use crate::capture::{Chunk, Sink, Splitter};

/// The version that `docs/airspyd.sigmf-ext.md` describes.
const EXTENSION_VERSION: &str = "1.0.0";

pub struct Recorder<'a> {
    arguments: &'a Arguments,
    first: Pair,
    format: Format,
    watcher: OriginWatcher,
    /// Whether the stream may have begun, or moved to another receiver, since the last look-up.
    origin_is_stale: bool,
    segmenter: Segmenter,
    splitter: Splitter,
    writer: Option<Writer>,
    finished: Vec<Recording>,
    /// The number of the latest pair. It only rises, so parts that were moved away leave no number to reuse.
    number: u64,
}

impl<'a> Recorder<'a> {
    /// No file is touched before there are samples for it.
    pub fn new(arguments: &'a Arguments, first: Pair, format: Format, watcher: OriginWatcher) -> Self {
        let (segmenter, writer, finished) = Default::default();
        Self {
            arguments,
            first,
            format,
            watcher,
            origin_is_stale: true,
            segmenter,
            splitter: Splitter::new(arguments.split, format.bytes_per_sample()),
            writer,
            finished,
            number: 0,
        }
    }

    pub fn close(mut self) -> Vec<Recording> {
        self.close_part();
        self.finished
    }

    fn update_origin(&mut self) {
        let is_stale = std::mem::take(&mut self.origin_is_stale);
        if let Some(origin) = if is_stale { self.watcher.look_up_now() } else { self.watcher.take_update() } {
            self.segmenter.set_origin(origin);
        }
    }

    /// Writes as much of the chunk as fits in one part, and gives the rest.
    fn write_some<'b>(&mut self, chunk: Chunk<'b>) -> Result<Chunk<'b>, airspyd_iqfile::Error> {
        let Chunk { position, bytes, is_silence } = chunk;
        let sample_bytes = self.format.bytes_per_sample();
        let (begins_part, samples) = self.splitter.take(position, (bytes.len() / sample_bytes) as u64);
        let writer = match self.writer.take_if(|_| !begins_part) {
            Some(writer) => writer,
            None => self.next_part(position.rate)?,
        };
        let writer = self.writer.insert(writer);
        let segment = match is_silence {
            true => self.segmenter.silence(position, samples),
            false => self.segmenter.samples(position, samples),
        };
        if let Some(segment) = segment {
            writer.begin(segment)?;
        }
        let (now, later) = bytes.split_at(samples as usize * sample_bytes);
        writer.write(now)?;
        Ok(Chunk { position: position.after(samples), bytes: later, is_silence })
    }

    fn next_part(&mut self, rate: SampleRate) -> Result<Writer, airspyd_iqfile::Error> {
        match self.writer.as_ref().is_some_and(|writer| writer.recording().rate == rate) {
            true => self.segmenter.split_file(),
            false => self.segmenter.begin_new_rate(),
        }
        self.close_part();
        Writer::create(self.next_pair()?, self.format, rate, self.global_fields())
    }

    /// `--force` replaces an older recording only for the first pair. Later pairs skip names that are taken.
    fn next_pair(&mut self) -> Result<Pair, airspyd_iqfile::Error> {
        let first = &self.first;
        self.number += 1;
        if self.number == 1 {
            if self.arguments.force {
                first.remove()?;
            }
            return Ok(first.clone());
        }
        while first.numbered(self.number).existing().next().is_some() {
            self.number += 1;
        }
        Ok(first.numbered(self.number))
    }

    fn close_part(&mut self) {
        self.finished.extend(self.writer.take().and_then(Writer::close));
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
    fn write(&mut self, mut chunk: Chunk<'_>) -> anyhow::Result<()> {
        // Silence must not wait for a daemon that may be frozen, unless there is no origin at all yet.
        if !chunk.is_silence || self.number == 0 {
            self.update_origin();
        }
        while !chunk.bytes.is_empty() {
            chunk = self.write_some(chunk).context("cannot write")?;
        }
        Ok(())
    }

    fn gap(&mut self, gap: Gap) {
        self.origin_is_stale |= !matches!(gap.cause, GapCause::SlowReader | GapCause::Overload);
        self.segmenter.gap(gap);
    }
}
