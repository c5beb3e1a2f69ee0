//! A worker's view of the ring that channels are extracted from.
//!
//! An HF+'s history is its `cf32` ring. An R2's or Mini's is its `raw` ring, which is half the size and holds
//! the ADC's codes that filtered channels take directly. [`History`] converts a block to IQ samples only if a
//! whole or halved channel needs it, and copies them from the `cf32` ring instead if that ring exists.

use airspyd_dsp::{Buffer, Converter, MAX_INPUT, Packing};
use airspyd_model::{Filter, Format, SampleRate};
use airspyd_ring::{BlockInfo, Reader, Stamp};
use num_complex::Complex32;

pub const CODES_PER_SAMPLE: usize = Format::Raw.samples_per_iq_sample() as usize;

/// What a receiver sends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Input {
    pub rate: SampleRate,
    /// The converter's filter, if the receiver sends ADC codes.
    pub filter: Filter,
}

/// Describes a block of a history in terms of IQ samples, unless it has been overwritten.
pub fn describe(history: &Reader, number: u64) -> Option<BlockInfo> {
    let mut block = history.describe(number).ok()??;
    let factor = history.format().samples_per_iq_sample();
    let rate = SampleRate::new(block.stamp.rate.get() / factor)?;
    let factor = u64::from(factor);
    block.samples /= factor as usize;
    block.index /= factor;
    block.stamp = Stamp { rate, unsettled: block.stamp.unsettled / factor, ..block.stamp };
    block.gap = block.gap.map(|gap| gap.with_samples(gap.samples / factor));
    Some(block)
}

/// A `cf32` ring beside a `raw` history.
#[derive(Clone)]
pub struct IqRing {
    pub reader: Reader,
    /// A block's number in this ring minus its number in the history.
    pub shift: i64,
}

/// Whether any channel needs the spectra of a block, and whether any needs its IQ samples.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub spectra: bool,
    pub iq: bool,
}

/// A block's samples. A form that was not needed is empty.
pub struct Samples<'a> {
    /// `None` if the receiver sends IQ samples, which the spectra are then made of.
    pub codes: Option<&'a [u16]>,
    pub iq: &'a [Complex32],
    /// By how many samples `iq` lags the block's time stamp.
    pub iq_delay: f64,
}

/// What turns a history's codes into IQ samples.
pub struct Conversion {
    converter: Converter,
    /// The number of the last block that went through the converter.
    last: Option<u64>,
    pub next: Option<NextConverter>,
    pub iq_ring: Option<IqRing>,
}

impl Conversion {
    pub fn new(filter: Filter) -> Self {
        Self { converter: Converter::new(filter, Packing::Unpacked), last: None, next: None, iq_ring: None }
    }
}

/// A converter that takes over at the start of an epoch. An earlier change would cause a phase jump with no gap.
pub struct NextConverter {
    converter: Converter,
    /// The first epoch for this converter. `None` once it has been swapped for the old converter.
    epoch: Option<u64>,
}

impl NextConverter {
    pub fn new(filter: Filter, epoch: u64) -> Self {
        Self { converter: Converter::new(filter, Packing::Unpacked), epoch: Some(epoch) }
    }
}

pub struct History {
    pub reader: Reader,
    codes: Box<[u16]>,
    iq: Buffer,
}

impl History {
    pub fn new(reader: Reader) -> Self {
        Self { reader, codes: vec![0; CODES_PER_SAMPLE * MAX_INPUT].into(), iq: Buffer::zeroed(MAX_INPUT) }
    }

    /// Loads the samples of a block, unless it has been overwritten. A history of ADC codes needs a `conversion`.
    pub fn load(
        &mut self,
        number: u64,
        needs: Needs,
        conversion: Option<&mut Conversion>,
    ) -> Option<Samples<'_>> {
        let Some(conversion) = conversion else {
            let count = if needs.spectra || needs.iq { copy(&self.reader, number, &mut self.iq)? } else { 0 };
            return Some(Samples { codes: None, iq: &self.iq[..count], iq_delay: 0.0 });
        };
        let epoch = describe(&self.reader, number)?.stamp.epoch;
        if let Some(next) = &mut conversion.next
            && next.epoch.take_if(|first| epoch >= *first).is_some()
        {
            std::mem::swap(&mut conversion.converter, &mut next.converter);
            conversion.last = None;
        }
        // The first block of a new `cf32` ring is not used, because the DSP thread's converter had not settled yet.
        let shared = conversion.iq_ring.as_ref().filter(|_| needs.iq).and_then(|IqRing { reader, shift }| {
            copy(reader, number.checked_add_signed(*shift).filter(|&there| there > 0)?, &mut self.iq)
        });
        let converts = needs.iq && shared.is_none();
        if converts {
            self.prepare(conversion, number);
        }
        let count = if needs.spectra || converts { copy(&self.reader, number, &mut self.codes)? } else { 0 };
        let (codes, mut samples) = (&self.codes[..count], shared.unwrap_or(0));
        if converts {
            samples = conversion.converter.process(bytemuck::cast_slice(codes), &mut self.iq);
            conversion.last = Some(number);
        }
        let codes = Some(if needs.spectra { codes } else { &[] });
        Some(Samples { codes, iq: &self.iq[..samples], iq_delay: conversion.converter.delay() })
    }

    /// Puts the converter in the state that the DSP thread's converter has just before block `number`.
    fn prepare(&mut self, Conversion { converter, last, .. }: &mut Conversion, number: u64) {
        let epoch = |number| Some(describe(&self.reader, number)?.stamp.epoch);
        let previous = number.checked_sub(1).filter(|&previous| epoch(previous) == epoch(number));
        if previous.is_some() && *last == previous {
            return;
        }
        converter.reset();
        // The converter's memory is far shorter than a block, so replaying the previous block restores its state.
        if let Some(count) = previous.and_then(|previous| copy(&self.reader, previous, &mut self.codes)) {
            converter.process(bytemuck::cast_slice(&self.codes[..count]), &mut self.iq);
        }
    }
}

/// Copies a block, and returns its length unless it has been overwritten.
fn copy<T: bytemuck::Pod>(reader: &Reader, number: u64, out: &mut [T]) -> Option<usize> {
    let block = reader.describe(number).ok()??;
    reader
        .copy(number, &block, bytemuck::cast_slice_mut(out.get_mut(..block.samples)?))
        .then_some(block.samples)
}
