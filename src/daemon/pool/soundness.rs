//! Joins [`health`](super::health) to the pool: describes the receivers to it, and tunes them for its probes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use airspyd_model::{
    AfterHold, Band, BeaconStatus, ChannelParams, Frequency, Impairment, Key, Plug, Serial, TunerFrequency,
};

use super::{
    Pool, Receiver,
    health::{Deafness, Flakiness, Grade, Situation},
    placement::{self, Demand},
    stream::LOWEST_RATE,
};

/// The beacons that are to be measured on a receiver now.
#[derive(Clone, Debug, PartialEq)]
pub struct BeaconWatch {
    pub bands: Vec<Band>,
    /// The receiver's usable bandwidth.
    pub usable: Frequency,
    pub ppm: f64,
    pub centre: TunerFrequency,
    /// Whether a verdict is near, so that readings should come more often.
    is_urgent: bool,
}

impl BeaconWatch {
    /// The time from one reading to the next.
    pub fn interval(&self) -> Duration {
        Duration::from_millis(if self.is_urgent { 250 } else { 500 })
    }
}

impl Pool {
    pub(super) fn take_sighting(&mut self, serial: Serial, plug: Option<Plug>) {
        let (now, lifecycle) = (self.now, &mut self.add(serial).lifecycle);
        // An unplug that began with a failed transfer has been counted already.
        let (is_new, was_well) =
            (lifecycle.plug() != plug.as_ref(), lifecycle.plug().is_some() && !lifecycle.is_silent());
        lifecycle.sighted(plug);
        if is_new {
            self.health.test_soon(serial);
            if was_well {
                self.health.note_incident(serial, now);
            }
        }
    }

    /// Gives a receiver some news, and counts an incident if it stops delivering by that. Returns whether the
    /// receiver is known.
    pub(super) fn watch_for_stall(&mut self, serial: Serial, tell: impl FnOnce(&mut Receiver)) -> bool {
        let Some(receiver) = self.receivers.get_mut(&serial) else { return false };
        let was_well = receiver.lifecycle.is_delivering() && !receiver.is_silent();
        tell(receiver);
        if was_well && receiver.is_silent() {
            self.health.note_incident(serial, self.now);
        }
        true
    }

    /// The receivers that have to stream, whatever probes there are.
    pub(super) fn wanted_receivers(&self) -> BTreeSet<Serial> {
        let mut wanted = &(&self.recalled | &self.recalled_for_moves) | &self.watched;
        for stream in self.streams.values() {
            // A receiver that was left keeps running, so that its recovery is seen.
            wanted.extend([stream.device, stream.destination(), stream.displaced_from].into_iter().flatten());
        }
        let keeps_running = |receiver: &&Receiver| {
            let is_watched = receiver.grade() >= Grade::Recovering || receiver.was_left;
            receiver.settings().is_on(Key::KeepRunning) || (is_watched && receiver.home.is_some())
        };
        wanted.extend(self.receivers.values().filter(keeps_running).map(|receiver| receiver.serial));
        wanted
    }

    fn situations(&self) -> Vec<Situation> {
        let (wanted, mut used) = (self.wanted_receivers(), BTreeSet::new());
        for stream in self.streams.values().filter(|stream| !stream.is_passive) {
            used.extend(stream.device.into_iter().chain(stream.destination()));
        }
        let situation = |receiver: &Receiver| {
            let (serial, settings) = (receiver.serial, receiver.settings());
            let is_spare =
                receiver.home.is_none() && (receiver.is_standby() || !receiver.is_locked_in_file());
            let is_unclaimed = receiver.persistent.lock.is_none()
                && receiver.persistent.stands_in_for.is_none()
                && (receiver.is_tuned_for_probe || receiver.layers().held_by_pool().is_empty())
                && !receiver.is_kept_for_controller(self.now);
            let is_unused =
                if is_spare { is_unclaimed && !used.contains(&serial) } else { !wanted.contains(&serial) };
            let is_ready = receiver.is_available(self.now) && !receiver.is_drained();
            Situation {
                serial,
                window: receiver.window.map(|window| window.band()),
                home: receiver.home.map(|home| home.band()),
                reach: if is_spare { receiver.reach() } else { Vec::new() },
                is_standby: receiver.is_standby(),
                is_delivering: receiver.lifecycle.is_delivering(),
                is_wanted: wanted.contains(&serial),
                is_free: is_ready && is_unused,
                can_be_borrowed: is_ready
                    && receiver.is_standby()
                    && receiver.persistent.stands_in_for.is_none(),
                ppm: settings.real(Key::Ppm),
            }
        };
        self.receivers.values().map(situation).collect()
    }

    /// Brings the impairments and the probes up to date. Returns whether that has changed any receiver.
    pub(super) fn check_health(&mut self) -> bool {
        let situations = self.situations();
        self.health.judge(self.now, &situations);
        self.health.plan_probes(self.now, &situations);
        let mut has_changed = self.adopt_impairments();
        for Situation { serial, .. } in situations {
            has_changed |= self.tune_for_probe(serial);
        }
        has_changed
    }

    /// Gives each receiver the impairments that have been found. Returns whether any differ from its earlier ones.
    pub(super) fn adopt_impairments(&mut self) -> bool {
        let mut has_changed = false;
        for receiver in self.receivers.values_mut() {
            let impairments = self.health.impairments(receiver.serial);
            has_changed |= impairments != receiver.persistent.impairments;
            receiver.persistent.impairments = impairments;
            receiver.was_left &= receiver.grade() >= Grade::Flaky;
        }
        has_changed
    }

    /// Holds the tuning that a receiver's probe needs, or ends such a hold. Returns whether it did either.
    fn tune_for_probe(&mut self, serial: Serial) -> bool {
        let receiver = &self.receivers[&serial];
        let Some(band) = self.health.probed_band(serial) else { return self.end_probe_hold(serial) };
        if receiver.window.is_some_and(|window| window.band().covers(band)) {
            return false;
        }
        let (centre, width) = (band.low.hz().midpoint(band.high.hz()), band.high.hz() - band.low.hz());
        let (centre, bandwidth) = (Some(Frequency::from_hz(centre)), Some(Frequency::from_hz(width)));
        let demand = Demand::new(ChannelParams { centre, rate: LOWEST_RATE, bandwidth }, false);
        // The window of the receiver that covers the beacon is the one that a takeover would need.
        let mut windows = self
            .receivers
            .values()
            .filter(|other| other.home.is_some())
            .flat_map(|other| [other.window, other.home]);
        let model = windows.find_map(|window| window.filter(|window| window.band().covers(band)));
        let Some(tuning) = placement::tuning_for_unused(&self.candidate(receiver), &demand, model) else {
            return false;
        };
        let before = receiver.window;
        self.requisition(serial);
        self.hold_tuning(serial, tuning, None);
        self.receivers.entry(serial).and_modify(|receiver| receiver.is_tuned_for_probe = true);
        self.receivers[&serial].window != before
    }

    fn end_probe_hold(&mut self, serial: Serial) -> bool {
        let receiver = self.receivers.get_mut(&serial).filter(|receiver| receiver.is_tuned_for_probe);
        let Some(receiver) = receiver else { return false };
        receiver.is_tuned_for_probe = false;
        receiver.lifecycle.skip_linger(self.now);
        receiver.update(|layers| layers.end_pool_hold(AfterHold::Restore));
        true
    }

    /// Gives a receiver its own tuning back, for a program that is about to use it by name.
    pub(super) fn abandon_probe(&mut self, serial: Serial) {
        self.health.abandon_probe(serial);
        self.end_probe_hold(serial);
    }

    /// What is to be measured on a receiver, if it streams and covers any beacon.
    pub fn beacon_watch(&self, receiver: &Receiver) -> Option<BeaconWatch> {
        let (window, settings) =
            (receiver.window.filter(|_| receiver.lifecycle.is_delivering())?, receiver.settings());
        let bands = self.health.bands_within(window.band());
        (!bands.is_empty()).then(|| BeaconWatch {
            bands,
            usable: window.usable,
            ppm: settings.real(Key::Ppm),
            centre: settings.tuner_frequency(),
            is_urgent: self.health.is_urgent(receiver.serial, self.now),
        })
    }

    pub fn beacons(&self) -> Vec<BeaconStatus> {
        self.health.beacons()
    }

    /// The setting `ppm` that a receiver's beacons call for, and the frequency that it heard last.
    pub fn crystal(&self, serial: Serial) -> Option<(f64, Frequency)> {
        self.health.crystal(serial)
    }

    /// Each of a receiver's impairments, with the evidence for it.
    pub(super) fn describe_impairments(&self, receiver: &Receiver) -> BTreeMap<Impairment, String> {
        let impairments = &receiver.persistent.impairments;
        let deaf = impairments.deaf.as_ref().map(|Deafness { beacon, frequency, witness, .. }| {
            let witness = self.receivers.get(witness).map_or(witness.to_string(), Receiver::name);
            format!("it did not hear the beacon {beacon} on {frequency}, which {witness} heard")
        });
        let flaky = impairments.flaky.map(|flakiness| match flakiness {
            Flakiness::Incidents => "it stalled or left the bus three times within a minute".to_owned(),
            Flakiness::Shortfall => "some of its samples did not arrive for 5 s or more".to_owned(),
        });
        let off_frequency =
            impairments.off_frequency.map(|ppm| format!("its beacons call for a ppm of about {ppm:.1}"));
        let described = Impairment::KNOWN.into_iter().zip([deaf, flaky, off_frequency]);
        described.filter_map(|(impairment, evidence)| Some((impairment, evidence?))).collect()
    }
}
