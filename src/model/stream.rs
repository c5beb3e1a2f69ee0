//! What a stream carries: its [`StreamKind`], which for a channel has its [`ChannelParams`], in an
//! [`Encoding`]. A [`StreamId`] names it.

use std::time::Duration;

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{Band, Family, Format, Frequency, SampleRate};

/// The rates that a program may ask for, in samples a second. The highest is the fastest receiver's.
pub const CHANNEL_RATES: std::ops::RangeInclusive<u32> = 8_000..=12_000_000;

/// The number in a stream's object path. It is not used again before the next boot.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StreamId(pub u64);

/// How samples are written into a ring. Full-rate streams with the same encoding share one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Encoding {
    pub format: Format,
    /// Zero unless the format is an integer IQ one.
    pub gain_db: f64,
}

impl Encoding {
    /// The furthest that a channel can start in the past.
    pub const LONGEST_REWIND: Duration = Duration::from_millis(500);

    /// The ring that such a receiver's channels are extracted from.
    pub fn of_history(family: Family) -> Self {
        Self { format: if family.facts().has_raw_format { Format::Raw } else { Format::Cf32 }, gain_db: 0.0 }
    }

    /// The size of a ring's sample area at this IQ rate: the longest rewind, and time to catch up.
    pub fn ring_bytes(self, rate: SampleRate) -> usize {
        let samples = self.format.rate_at(rate).samples_in(Self::LONGEST_REWIND + Duration::from_millis(140));
        samples as usize * self.format.bytes_per_sample()
    }
}

/// Which part of a receiver's band a stream carries. Only a tuner changes from one kind to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StreamKind {
    /// Every sample, following the receiver's centre and rate, in a ring shared with other readers.
    WholeBand,
    /// Every sample too, but copied from the history into a ring of its own, as a channel is. It starts
    /// in the past, or has a digital gain for which no shared ring is left.
    CopiedWholeBand,
    Channel(ChannelParams),
    /// A channel while it does not fit its receiver's band, and gets its [overlap](ChannelParams::overlap).
    Partial(ChannelParams),
}

impl StreamKind {
    pub fn channel(self) -> Option<ChannelParams> {
        match self {
            Self::Channel(params) | Self::Partial(params) => Some(params),
            Self::WholeBand | Self::CopiedWholeBand => None,
        }
    }

    /// Whether a receiver at this centre and rate has anything for the stream.
    pub fn fits(self, centre: Frequency, rate: SampleRate) -> bool {
        match self {
            Self::WholeBand | Self::CopiedWholeBand => true,
            Self::Channel(params) => params.fits(centre, rate),
            Self::Partial(params) => params.overlap(centre, rate).is_some(),
        }
    }
}

/// A channel: a part of a receiver's band, at a rate of its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChannelParams {
    /// `None` follows the receiver's centre.
    pub centre: Option<Frequency>,
    pub rate: SampleRate,
    /// `None` is the default, which leaves a choice of cheaper filters.
    pub bandwidth: Option<Frequency>,
}

impl ChannelParams {
    /// The width that is kept.
    pub fn width(self) -> Frequency {
        self.bandwidth.unwrap_or(Frequency::from_hz(u64::from(self.rate.get()) * 4 / 5))
    }

    /// What the channel occupies on a receiver tuned to `centre`.
    pub fn span(self, centre: Frequency) -> Band {
        Band::around(self.centre.unwrap_or(centre), self.width())
    }

    /// The part of its band in which a receiver serves channels: ±0.45 of its rate.
    pub fn served(centre: Frequency, rate: SampleRate) -> Band {
        Band::around(centre, Frequency::from_hz(u64::from(rate.get()) * 9 / 10))
    }

    /// Whether a receiver at this centre and rate can serve the channel.
    pub fn fits(self, centre: Frequency, rate: SampleRate) -> bool {
        self.rate <= rate
            && (self.is_centred_on(centre) || Self::served(centre, rate).covers(self.span(centre)))
    }

    pub fn is_centred_on(self, centre: Frequency) -> bool {
        self.centre.is_none_or(|own| own == centre)
    }

    /// What a partial window can hold. It is no wider than the default, which leaves room for its filter's skirts.
    pub fn partial_span(self, centre: Frequency) -> Band {
        let width = self.width().min(Self { bandwidth: None, ..self }.width());
        Self { bandwidth: Some(width), ..self }.span(centre)
    }

    /// What the channel gets as a partial window from a receiver at this centre and rate.
    pub fn overlap(self, centre: Frequency, rate: SampleRate) -> Option<Band> {
        let overlap = self.partial_span(centre).intersection(Self::served(centre, rate));
        overlap.filter(|overlap| overlap.low < overlap.high && CHANNEL_RATES.contains(&self.rate.get()))
    }
}
