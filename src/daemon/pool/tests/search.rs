//! A slow and plain search for a receiver that could serve a channel or a tuner, written apart from `placement`.

use airspyd_model::{Band, ChannelParams, Key, Mode};

use super::*;
use crate::pool::health::Grade;

/// The random test's channels and usable widths are all multiples of this, so no centre is missed.
const GRID_HZ: u64 = 50_000;

fn is_covered(channel: ChannelParams, centre: u64, mode: &Mode) -> bool {
    let reach = channel.centre.unwrap().hz().abs_diff(centre) + channel.width().hz() / 2;
    channel.rate <= mode.rate && reach <= mode.usable.hz() / 2
}

fn is_covered_as_tuned(channel: ChannelParams, receiver: &Receiver) -> bool {
    let centre = receiver.settings().frequency().hz();
    is_in_bands(channel, receiver) && is_covered(channel, centre, receiver.mode().unwrap())
}

/// Whether this centre at the antenna is in range behind the converter, and also once `ppm` is corrected for.
pub fn is_tunable(centre: u64, mode: &Mode, settings: &Settings) -> bool {
    let rated = |hertz: f64| {
        mode.ranges.iter().any(|range| (range.low.hz() as f64..=range.high.hz() as f64).contains(&hertz))
    };
    let at_input = centre as f64 + settings.converter_offset().hz() as f64;
    rated(at_input) && rated((at_input / (1.0 + settings.real(Key::Ppm) * 1e-6)).round())
}

fn is_in_bands(channel: ChannelParams, receiver: &Receiver) -> bool {
    receiver.settings().bands().iter().any(|band: &Band| band.contains(channel.centre.unwrap()))
}

fn allowed_modes(receiver: &Receiver) -> impl Iterator<Item = &Mode> {
    let most = receiver.layers().chosen_by_owner().integer(Key::SampleRate).unwrap_or(i64::MAX);
    let modes = receiver.capabilities().into_iter().flat_map(|known| &known.modes);
    modes.filter(move |mode| i64::from(mode.rate.get()) <= most)
}

/// Whether any centre, at any rate that the pool may use, covers all of `channels`. A single one needs only the rate.
fn can_be_tuned_for(channels: &[ChannelParams], receiver: &Receiver) -> bool {
    let first = channels[0].centre.unwrap().hz() / GRID_HZ;
    allowed_modes(receiver).any(|mode| {
        if let [alone] = channels
            && alone.rate <= mode.rate
            && is_tunable(alone.centre.unwrap().hz(), mode, receiver.settings())
        {
            return true;
        }
        let mut centres = (first.saturating_sub(100)..=first + 100).map(|step| step * GRID_HZ);
        centres.any(|centre| {
            channels.iter().all(|&channel| is_covered(channel, centre, mode))
                && is_tunable(centre, mode, receiver.settings())
        })
    })
}

impl World {
    /// Whether its receiver is tuned so that the channel is cut from it.
    pub fn is_in_band(&self, stream: &Stream) -> bool {
        let Some(settings) = stream.device.map(|serial| self.pool.receivers[&serial].settings()) else {
            return false;
        };
        let Some((rate, window)) = settings.rate().zip(stream.window()) else { return true };
        // A placed partial window can have no more than its receiver's centre at the highest rate.
        let has_all_there_is = stream.is_placed
            && stream.takes_part
            && window.centre == Some(settings.frequency())
            && allowed_modes(&self.pool.receivers[&stream.device.unwrap()]).all(|mode| mode.rate <= rate);
        window.fits(settings.frequency(), rate) || has_all_there_is
    }

    /// Whether a receiver that is not a standby has the centre of a stream's window, and would let the stream come.
    pub fn could_hear_centre(&self, id: StreamId) -> bool {
        let (stream, own) = (&self.pool.streams[&id], &self.pool.receivers[&self.device(id)]);
        let is_settled = !(own.is_tuned_for_probe || own.is_kept_for_controller(self.now))
            && own.retune_stands_until.is_none_or(|until| until <= self.now);
        let (window, failover) =
            (stream.window().unwrap(), stream.tuner.as_ref().map(|tuner| tuner.failover));
        let has_centre = |other: &Receiver| {
            let (centre, rate) = (other.settings().frequency(), other.settings().rate().unwrap());
            (stream.is_placed || failover.is_some_and(|failover| failover.allows(other.expected_family())))
                && !(other.is_standby() || other.is_drained() || other.is_tuned_for_probe)
                && is_in_bands(window, other)
                && 20 * window.centre.unwrap().hz().abs_diff(centre.hz()) <= 9 * u64::from(rate.get())
        };
        is_settled && self.pool.controlled_by(id).is_none() && self.usable(None, Grade::Deaf).any(has_centre)
    }

    /// The receiver on which rules 1 to 5 could serve a channel at once, if there is one.
    pub fn search(
        &self,
        channel: ChannelParams,
        is_passive: bool,
        stream: Option<StreamId>,
        worst: Grade,
    ) -> Option<Serial> {
        let found = self.usable(stream, worst).find(|receiver| match receiver.is_standby() {
            true => {
                self.could_take_over(receiver, stream)
                    && is_in_bands(channel, receiver)
                    && can_be_tuned_for(&[channel], receiver)
            }
            false => {
                is_covered_as_tuned(channel, receiver) && !receiver.is_tuned_for_probe
                    || (!is_passive && self.could_retune(receiver, channel, stream, worst))
            }
        });
        found.map(|receiver| receiver.serial)
    }

    /// The receivers that are available, no worse than `worst`, and not drained unless the stream is there already.
    fn usable(&self, stream: Option<StreamId>, worst: Grade) -> impl Iterator<Item = &Receiver> {
        let own = stream.and_then(|id| self.pool.streams[&id].device);
        self.pool.receivers.values().filter(move |one| {
            one.is_available(self.now)
                && one.grade() <= worst
                && (!one.is_drained() || own == Some(one.serial))
        })
    }

    /// Whether a standby stands in for nobody, and the stream is in the band of a receiver that has a home and
    /// has failed it.
    fn could_take_over(&self, standby: &Receiver, stream: Option<StreamId>) -> bool {
        let Some(stream) = stream.map(|id| &self.pool.streams[&id]) else { return false };
        let has_failed = |own: &Receiver| {
            let is_deaf = own.grade() == Grade::Deaf && standby.grade() == Grade::Sound;
            own.home.is_some() && (own.is_lost(self.now) || is_deaf)
        };
        let is_taken = self.pool.streams.values().any(|other| other.displaced_onto(standby.serial).is_some());
        !is_taken
            && !stream.is_passive
            && self.is_in_band(stream)
            && self.pool.receiver_of(stream).is_some_and(has_failed)
    }

    /// A receiver that the rules of `docs/stand-ins.md` would give at once to a tuner without samples.
    pub fn search_for_tuner(&self, id: StreamId, worst: Grade) -> Option<Serial> {
        let stream = &self.pool.streams[&id];
        let (tuner, own) = (stream.tuner.as_ref()?, &self.pool.receivers[&stream.device?]);
        let is_kept = |receiver: &Receiver| {
            receiver.former_controller.as_ref().is_some_and(|former| self.now < former.grace_ends)
        };
        let can_tune = |receiver: &Receiver| {
            let known = receiver.capabilities().unwrap();
            known.modes.iter().chain(&known.unlisted_modes).any(|mode| {
                mode.rate >= tuner.rate && is_tunable(tuner.centre.hz(), mode, receiver.settings())
            })
        };
        let could_control = |receiver: &Receiver| {
            let mut others = self.users(receiver.serial).filter(|(other, _)| *other != id);
            let is_free = self.pool.lock_on(receiver).is_none()
                && !is_kept(receiver)
                && others.all(|(_, other)| other.is_passive || !self.is_in_band(other));
            tuner.may_tune && (is_free || receiver.persistent.controller == Some(id)) && can_tune(receiver)
        };
        let could_move_to = |other: &Receiver| {
            let (centre, rate) = (other.settings().frequency(), other.settings().rate().unwrap());
            tuner.failover.allows(other.expected_family())
                && is_in_bands(tuner.window(), other)
                && match other.is_standby() {
                    true => self.could_take_over(other, Some(id)) && can_tune(other),
                    false => {
                        (tuner.window().fits(centre, rate) && !other.is_tuned_for_probe)
                            || could_control(other)
                    }
                }
        };
        // It may be about to get its own receiver, whose controller has just stopped or whose probe soon ends.
        let mut available = self.usable(Some(id), worst).filter(|_| !is_kept(own) && !own.is_tuned_for_probe);
        let found = available
            .find(|one| if one.serial == own.serial { could_control(one) } else { could_move_to(one) });
        found.map(|receiver| receiver.serial)
    }

    /// The streams that are on a receiver, or on their way to it.
    fn users(&self, serial: Serial) -> impl Iterator<Item = (StreamId, &Stream)> {
        let all = self.pool.streams.iter().map(|(&id, stream)| (id, stream));
        all.filter(move |(_, stream)| [stream.device, stream.destination()].contains(&Some(serial)))
    }

    fn could_retune(
        &self,
        receiver: &Receiver,
        channel: ChannelParams,
        stream: Option<StreamId>,
        worst: Grade,
    ) -> bool {
        let users =
            || self.users(receiver.serial).filter(|(id, user)| Some(*id) != stream && !user.is_passive);
        let was_left_out_just_now = stream
            .is_some_and(|id| self.pool.streams[&id].device == Some(receiver.serial))
            && receiver.retune_stands_until.is_some_and(|until| self.now < until);
        if !is_in_bands(channel, receiver)
            || receiver.is_locked_in_file()
            || receiver.persistent.lock.is_some()
            || users().any(|(_, user)| !user.is_placed)
            || was_left_out_just_now
        {
            return false;
        }
        let served = users().filter(|(_, user)| self.is_in_band(user));
        let others = Vec::from_iter(served.map(|(_, user)| user.window().unwrap()));
        let original = receiver.persistent.stands_in_for.and_then(|serial| self.pool.receivers.get(&serial));
        let can_go_home = original.is_some_and(|home| {
            home.is_available(self.now)
                && home.lifecycle.is_delivering()
                && !home.is_drained()
                && home.grade() <= worst.min(Grade::Flaky)
                && others.iter().all(|&other| is_covered_as_tuned(other, home))
        });
        let is_spare = receiver.layers().chosen_by_owner().get(Key::Frequency).is_none();
        if others.is_empty() || (is_spare && can_go_home) {
            return can_be_tuned_for(&[channel], receiver);
        }
        !original.is_some_and(Receiver::is_locked_in_file)
            && can_be_tuned_for(&[&[channel], &others[..]].concat(), receiver)
    }
}
