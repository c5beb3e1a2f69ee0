//! Which of a site's channels the receivers cannot serve all at once.
//!
//! This is worked out from the receivers' settings. Asking the pool would mean opening the channels,
//! which retunes receivers, and printing a configuration must not disturb a running station.

use super::Channel;
use crate::{
    client::Device,
    model::{Band, Frequency, Key, SampleRate, State, Value},
};

/// What one receiver can offer to the pool.
pub struct Offer {
    centre: Frequency,
    width: Frequency,
    rate: SampleRate,
    bands: Vec<Band>,
    is_locked: bool,
}

impl Offer {
    /// A receiver that is unplugged counts if the configuration expects it.
    pub fn of(device: &Device) -> Option<Self> {
        if device.state == State::Released || (device.state == State::Absent && !device.configured) {
            return None;
        }
        let family = device.expected_family;
        let rate = device.sample_rate.unwrap_or(family.usual_rate());
        let bands = match device.setting(Key::Bands.name()) {
            Some(Value::Bands(bands)) if !(bands.is_empty() && device.sample_rates.is_empty()) => {
                bands.clone()
            }
            _ => vec![Band::from_hz(0, u64::MAX)],
        };
        let (centre, is_locked) = (device.frequency, device.lock_holder().is_some());
        Some(Self { centre, width: family.usable_bandwidth(rate), rate, bands, is_locked })
    }

    fn covers(&self, centre: Frequency, channel: &Channel) -> bool {
        channel.rate <= self.rate
            && self.bands.iter().any(|band| band.contains(channel.centre))
            && Band::around(centre, self.width).covers(channel.span())
    }

    /// The centre that covers the most of `channels`.
    fn best_centre(&self, channels: &[&Channel]) -> Frequency {
        let starting_at =
            |channel: &&Channel| Frequency::from_hz(channel.span().low.hz() + self.width.hz() / 2);
        let covered =
            |centre: &Frequency| channels.iter().filter(|channel| self.covers(*centre, channel)).count();
        channels.iter().rev().map(starting_at).max_by_key(covered).unwrap_or(self.centre)
    }
}

/// The channels that are left over, by the better of two plans: the receivers that serve some channel
/// stay where they are, or only the locked ones do.
pub fn uncovered<'a>(channels: &'a [Channel], offers: &[Offer]) -> Vec<&'a Channel> {
    let left_over = |stays: &dyn Fn(&Offer) -> bool| {
        let (staying, moving): (Vec<_>, Vec<_>) = offers.iter().partition(|offer| stays(offer));
        let mut left = Vec::from_iter(channels);
        left.retain(|channel| !staying.iter().any(|offer| offer.covers(offer.centre, channel)));
        for offer in moving {
            let centre = offer.best_centre(&left);
            left.retain(|channel| !offer.covers(centre, channel));
        }
        left
    };
    let is_useful = |offer: &Offer| channels.iter().any(|channel| offer.covers(offer.centre, channel));
    let plans =
        [left_over(&|offer| offer.is_locked || is_useful(offer)), left_over(&|offer| offer.is_locked)];
    plans.into_iter().min_by_key(Vec::len).unwrap_or_default()
}
