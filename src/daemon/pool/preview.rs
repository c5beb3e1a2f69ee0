//! What the pool would do, for programs that must know before they open a stream. Nothing here changes the pool.

use airspyd_model::{Band, ChannelParams, Key, Layer, Mode, Refusal, Serial, StreamId};

use super::{
    Permission, Pool, Receiver,
    health::Grade,
    placement::{self, Availability, Candidate, Demand, PlacedChannel},
};

/// The time that a preview takes grows with the square of the number of channels.
const MOST_CHANNELS: usize = 256;

impl Pool {
    /// The receivers for a program that names none, best first. A program that may tune does best on an
    /// unused receiver, and a passive program on a receiver that is running. A standby comes after the receivers
    /// that it could take over from, so that the program goes there as their guest would, and comes back.
    pub fn rank_receivers(&self, is_passive: bool) -> Vec<Serial> {
        let mut candidates = self.candidates();
        candidates.retain(|one| !matches!(one.availability, Availability::Released | Availability::Ignored));
        candidates.sort_by_key(|candidate| {
            let is_used = candidate.named_reader.is_some()
                || !candidate.channels.is_empty()
                || self.receivers[&candidate.serial].persistent.lock.is_some();
            let is_resting = candidate.availability != Availability::Streaming;
            let is_shunned = candidate.is_drained || candidate.grade >= Grade::Flaky;
            let tier = match (candidate.is_standby, candidate.is_available(), candidate.home) {
                (false, true, _) => 0,
                (false, false, Some(_)) => 1,
                (true, ..) => 2,
                (false, false, None) => 3,
            };
            (tier, is_shunned, if is_passive { is_resting } else { is_used })
        });
        candidates.into_iter().map(|candidate| candidate.serial).collect()
    }

    /// Those of the ranked receivers that a tuner would control, if it started on them now.
    pub fn rank_free_receivers(&self, permission: Permission) -> Vec<Serial> {
        let candidates = self.candidates();
        let is_free = |serial: &Serial| {
            candidates
                .iter()
                .any(|one| one.serial == *serial && one.lock.is_none() && one.listeners.is_empty())
        };
        let ranked = self.rank_receivers(false).into_iter();
        ranked.filter(|serial| permission == Permission::Tune && is_free(serial)).collect()
    }

    /// The receiver that would serve each of `channels`, if they were all that is open and every configured
    /// receiver were plugged in. Where not all fit, receivers are tuned to cover as many as they can.
    pub fn preview_channels(&self, channels: &[ChannelParams]) -> Result<Vec<Option<Serial>>, Refusal> {
        if channels.len() > MOST_CHANNELS {
            let count = channels.len();
            return Err(Refusal::invalid(format!(
                "{count} channels are too many; give up to {MOST_CHANNELS}"
            )));
        }
        let mut candidates = Vec::from_iter(self.receivers.values().filter_map(|one| self.as_if_unused(one)));
        let mut served_by = vec![None; channels.len()];
        loop {
            let left = Vec::from_iter((0..channels.len()).filter(|&index| served_by[index].is_none()));
            let companions = Vec::from_iter(left.iter().map(|&index| channels[index]));
            let plans = companions.iter().filter_map(|&params| {
                let demand = Demand { companions: companions.clone(), ..Demand::new(params, false) };
                placement::plan(&candidates, &demand)
            });
            let outcomes = plans.filter_map(|plan| {
                let tuned = plan.tuned(&candidates)?;
                let is_served =
                    |&index: &usize| tuned.allows(channels[index]) && tuned.window.covers(channels[index]);
                let served = Vec::from_iter(left.iter().copied().filter(is_served));
                (!served.is_empty()).then_some((plan.rule, tuned, served))
            });
            let best = outcomes.min_by_key(|(rule, _, served)| (*rule, std::cmp::Reverse(served.len())));
            let Some((_, mut tuned, served)) = best else { return Ok(served_by) };
            for index in served {
                served_by[index] = Some(tuned.serial);
                tuned.channels.push(PlacedChannel { id: StreamId(index as u64), params: channels[index] });
            }
            if let Some(old) = candidates.iter_mut().find(|old| old.serial == tuned.serial) {
                *old = tuned;
            }
        }
    }

    /// A receiver as it would be if it worked and had no streams. An absent one counts if it is configured.
    fn as_if_unused(&self, receiver: &Receiver) -> Option<Candidate> {
        if receiver.is_released()
            || receiver.is_standby()
            || (receiver.plug().is_none() && receiver.profile.is_none())
        {
            return None;
        }
        let (availability, grade) = (Availability::Ready, Grade::Sound);
        let mut best = Candidate {
            availability,
            grade,
            is_silent: false,
            is_drained: false,
            ..self.candidate(receiver)
        };
        if receiver.capabilities().is_none() {
            let (rate, anywhere) = (best.window.tuning.rate, vec![Band::from_hz(0, u64::MAX)]);
            if receiver.layers().source(Key::Bands) == Layer::Default {
                best.bands.clone_from(&anywhere);
            }
            let usable = best.family.facts().usable_bandwidth(rate);
            best.modes = vec![Mode { rate, usable, ranges: anywhere, limits: Vec::new() }];
        }
        Some(best)
    }
}
