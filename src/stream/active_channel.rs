//! One channel in the daemon: its filters, its ring, and how far through the history it has got.

use crate::{
    dsp::{Channel, ChannelKind, ChannelOutput, ChannelSpec},
    model::{ChannelParams, Encoding, Format, GapCause, SampleRate, StreamId},
    ring::{BlockInfo, Stamp},
};

use super::ring_output::RingOutput;

/// When the pool retunes a receiver for a channel, a few blocks still come from the old centre.
/// Only after this many is a channel said to be out of band.
const SETTLING_BLOCKS: u32 = 20;

/// The filters that extract a channel from a receiver at one rate.
pub struct Filters {
    spec: ChannelSpec,
    channel: Channel,
    offset: i64,
}

impl Filters {
    /// `None` if the receiver's rate is unknown or too low.
    pub fn design(params: ChannelParams, encoding: Encoding, input_rate: Option<SampleRate>) -> Option<Self> {
        let spec = spec(params, encoding, input_rate?)?;
        Some(Self { spec, channel: Channel::new(spec), offset: 0 })
    }
}

pub fn spec(params: ChannelParams, encoding: Encoding, input_rate: SampleRate) -> Option<ChannelSpec> {
    let (input, output) = (input_rate.get(), params.rate.get());
    let halves = input % output == 0 && (input / output).is_power_of_two();
    let kind = match params {
        ChannelParams { bandwidth: None, .. } if input == output => ChannelKind::Whole,
        ChannelParams { bandwidth: None, centre: None, .. } if halves && encoding.format == Format::Cs16 => {
            ChannelKind::Halved { gain_db: encoding.gain_db }
        }
        _ => ChannelKind::Filtered,
    };
    (output <= input).then(|| ChannelSpec { input_rate, rate: params.rate, bandwidth: params.width(), kind })
}

pub struct ActiveChannel {
    pub id: StreamId,
    pub params: ChannelParams,
    pub ring: RingOutput,
    /// The number of the next block of history that it needs.
    pub cursor: u64,
    filters: Option<Filters>,
    /// Whether it takes part in the block in hand.
    selected: bool,
    blocks_out_of_band: u32,
}

impl ActiveChannel {
    pub fn new(id: StreamId, params: ChannelParams, ring: RingOutput, filters: Option<Filters>) -> Self {
        Self { id, params, ring, cursor: 0, filters, selected: false, blocks_out_of_band: 0 }
    }

    /// Puts in other filters, and returns the old ones to be dropped outside the worker's lock.
    pub fn refit(&mut self, filters: Option<Filters>, cause: GapCause) -> Option<Filters> {
        self.ring.interrupt(cause, None);
        std::mem::replace(&mut self.filters, filters)
    }

    /// Notes a gap, and forgets the samples from before it.
    pub fn interrupt(&mut self, cause: GapCause) {
        self.ring.interrupt(cause, None);
        if let Some(filters) = &mut self.filters {
            filters.channel.restart();
        }
    }

    /// Gets ready for block `number`, if that is the one that it needs.
    pub fn select(&mut self, number: u64, block: &BlockInfo) {
        self.selected = false;
        if self.cursor != number {
            return;
        }
        self.cursor += 1;
        if let Some(gap) = block.gap {
            self.interrupt(gap.cause);
        }
        let Stamp { frequency, rate, .. } = block.stamp;
        match &mut self.filters {
            Some(filters) if filters.spec.input_rate == rate && self.params.fits(frequency, rate) => {
                let offset = self.params.centre.map_or(0, |centre| centre.offset_from(frequency));
                if std::mem::replace(&mut filters.offset, offset) != offset {
                    filters.channel.tune(offset);
                }
                (self.selected, self.blocks_out_of_band) = (true, 0);
            }
            _ => {
                self.interrupt(GapCause::OutOfBand);
                self.blocks_out_of_band = self.blocks_out_of_band.saturating_add(1);
                if self.blocks_out_of_band >= SETTLING_BLOCKS {
                    self.ring.pause(GapCause::OutOfBand);
                }
            }
        }
    }

    pub fn selected_channel(&mut self) -> Option<&mut Channel> {
        self.filters.as_mut().filter(|_| self.selected).map(|filters| &mut filters.channel)
    }

    /// Publishes what its channel made of a block with this stamp.
    pub fn publish(&mut self, input: Stamp) {
        let Some(Filters { channel, .. }) = self.filters.as_ref().filter(|_| self.selected) else { return };
        let stamp = Stamp {
            time: input
                .time
                .shifted((1e9 * channel.output_offset() / f64::from(input.rate.get())).round() as i64),
            frequency: self.params.centre.unwrap_or(input.frequency),
            rate: self.params.rate,
            ..input
        };
        match channel.output() {
            ChannelOutput::Float([]) | ChannelOutput::Q15([]) => {}
            ChannelOutput::Float(samples) => self.ring.write(samples, stamp),
            ChannelOutput::Q15(samples) => {
                let room = self.ring.writer.reserve(samples.len());
                room.copy_from_slice(&bytemuck::cast_slice(samples)[..room.len()]);
                self.ring.publish(samples.len(), stamp);
            }
        }
    }
}
