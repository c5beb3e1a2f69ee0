//! Puts a stream into SigMF files. A change of rate begins another pair, and so does `--split`.

use airspyd_iqfile::{Pair, Writer};
use airspyd_model::{Format, Gap, GapCause, SampleRate};
use anyhow::Context as _;
use serde_json::{Map, Value as Json, json};

use super::{origin::OriginWatcher, segments::Segmenter, split::Split};
use crate::capture::{Chunk, Sink};

/// The version that `docs/airspyd.sigmf-ext.md` describes.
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
    /// How many more samples fit.
    remaining: u64,
}

pub struct RecorderOptions {
    pub first: Pair,
    /// Whether an older recording named like the first pair is replaced. Later pairs never replace any.
    pub replace: bool,
    pub split: Option<Split>,
    pub format: Format,
    pub gain_db: f64,
    pub description: Option<String>,
}

pub struct Recorder {
    options: RecorderOptions,
    watcher: OriginWatcher,
    /// Whether the stream may have begun, or moved to another receiver, since the last look-up.
    origin_is_stale: bool,
    segmenter: Segmenter,
    open: Option<OpenPart>,
    finished: Vec<Part>,
    /// That of the latest pair. It only rises, so parts that were moved away leave no number to reuse.
    number: u64,
}

impl Recorder {
    /// No file is touched before there are samples for it.
    pub fn new(options: RecorderOptions, watcher: OriginWatcher) -> Self {
        let (segmenter, open, finished) = Default::default();
        Self { options, watcher, origin_is_stale: true, segmenter, open, finished, number: 0 }
    }

    pub fn close(mut self) -> Vec<Part> {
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
    fn write_some<'a>(&mut self, chunk: Chunk<'a>) -> Result<Chunk<'a>, airspyd_iqfile::Error> {
        let Chunk { position, bytes, is_silence } = chunk;
        let part = match self.open.take_if(|part| part.rate == position.rate && part.remaining > 0) {
            Some(part) => part,
            None => self.next_part(position.rate)?,
        };
        let part = self.open.insert(part);
        let sample_bytes = self.options.format.bytes_per_sample();
        let samples = part.remaining.min((bytes.len() / sample_bytes) as u64);
        let segment = match is_silence {
            true => self.segmenter.silence(position, samples),
            false => self.segmenter.samples(position, samples),
        };
        if let Some(segment) = segment {
            part.writer.begin(segment)?;
            part.segments += 1;
        }
        let (now, later) = bytes.split_at(samples as usize * sample_bytes);
        part.writer.write(now)?;
        part.remaining -= samples;
        Ok(Chunk { position: position.after(samples), bytes: later, is_silence })
    }

    fn next_part(&mut self, rate: SampleRate) -> Result<OpenPart, airspyd_iqfile::Error> {
        match self.open.as_ref().is_some_and(|part| part.rate == rate) {
            true => self.segmenter.split_file(),
            false => self.segmenter.begin_new_rate(),
        }
        self.close_part();
        let RecorderOptions { split, format, .. } = self.options;
        let writer = Writer::create(self.next_pair()?, format, rate, self.global_fields())?;
        Ok(OpenPart {
            writer,
            rate,
            segments: 0,
            remaining: split.map_or(u64::MAX, |split| split.samples(format, rate)),
        })
    }

    fn next_pair(&mut self) -> Result<Pair, airspyd_iqfile::Error> {
        let first = &self.options.first;
        self.number += 1;
        if self.number == 1 {
            if self.options.replace {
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
        if let Some(OpenPart { writer, rate, segments, .. }) = self.open.take() {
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
            ("core:description", json!(self.options.description)),
            ("core:hw", json!(self.segmenter.origin().map(|origin| &origin.hardware))),
            ("core:recorder", concat!("airspyctl ", env!("CARGO_PKG_VERSION")).into()),
            (
                "core:extensions",
                json!([{ "name": "airspyd", "version": EXTENSION_VERSION, "optional": true }]),
            ),
            ("airspyd:gain_db", self.options.gain_db.into()),
        ];
        let known = fields.into_iter().filter(|(_, value)| !value.is_null());
        known.map(|(name, value)| (name.to_owned(), value)).collect()
    }
}

impl Sink for Recorder {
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
