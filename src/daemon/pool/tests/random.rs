//! Random events in random order, against what must always hold.

use std::panic::{AssertUnwindSafe, catch_unwind};

use airspyd_model::{
    Adjustment, AfterHold, ChannelParams, Choices, ErrorKind, Failover, FormerStream, Key, SampleRate,
    TunerRequest,
};
use fastrand::Rng;

use super::{
    air::{DEAD, STRONG},
    *,
};
use crate::pool::health::Grade;

const SERIALS: [Serial; 5] = [A, B, C, SPARE, HF];
const CALLERS: [&str; 2] = [":1.1", ":1.2"];
/// The owners of tuners.
const PROGRAMS: [&str; 3] = [":1.3", ":1.4", ":1.5"];
const HOMES: [&str; 3] = ["852M", "861M", "870M"];
const KILOHERTZ: [u64; 18] = [
    7_100, 7_400, 24_000, 31_050, 100_000, 145_000, 145_300, 848_000, 851_000, 851_900, 856_400, 857_000,
    861_000, 865_400, 870_500, 874_000, 1_750_000, 5_000_000,
];
const BEACONS: [&[u64]; 3] = [&[851_000], &[861_000, 865_400], &[870_500]];
const OFFSETS: [&str; 5] = ["0", "120M", "-116M", "-700M", "default"];

pub fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}

/// Homes and a spare, of which some are locked, slow, confined, or not in the file at all.
fn random_file(random: &mut Rng) -> BTreeMap<Serial, Profile> {
    let section = |(index, serial): (usize, Serial)| {
        let home = HOMES.get(index).map(|home| format!("frequency={home}")).unwrap_or_default();
        let extras = match serial {
            HF => ["sample-rate=192k", "frequency=7.1M", "frequency=145M converter-offset=-116M"],
            _ => ["sample-rate=2.5M", "bands=845M-866M", "converter-offset=120M"],
        };
        let extra = pick(random, &[&extras[..], &["", "", "", "ppm=-40", "keep-running=on"]].concat());
        let choices = Choices::of(&format!("{home} {extra}"));
        let profile = Profile { choices, locked: random.u8(..4) == 0, ..Profile::default() };
        (random.u8(..6) > 0).then_some((serial, profile))
    };
    SERIALS.into_iter().enumerate().filter_map(section).collect()
}

fn random_channel(random: &mut Rng) -> StreamRequest {
    let request = StreamRequest::new().channel(Frequency::from_hz(1000 * pick(random, &KILOHERTZ)));
    let rate = SampleRate::literal(pick(
        random,
        &[125_000, 125_000, 125_000, 125_000, 2_500_000, 2_500_000, 12_000_000],
    ));
    request.rate(rate).passive(random.u8(..8) == 0).wait(random.u8(..4) == 0).partial(random.u8(..3) == 0)
}

/// What an owner chose for each receiver, kept apart from the pool.
#[derive(Default)]
struct Owners {
    file: BTreeMap<Serial, Profile>,
    set: BTreeMap<(Serial, Key), Value>,
}

impl Owners {
    fn edit(&mut self, file: BTreeMap<Serial, Profile>) {
        let value = |file: &BTreeMap<Serial, Profile>, (serial, key): (Serial, Key)| {
            file.get(&serial)?.choices.get(key).cloned()
        };
        self.set.retain(|&entry, _| value(&self.file, entry) == value(&file, entry));
        self.file = file;
    }

    fn value(&self, serial: Serial, key: Key) -> Option<&Value> {
        self.set.get(&(serial, key)).or_else(|| self.file.get(&serial)?.choices.get(key))
    }
}

impl World {
    fn saved(&self) -> Vec<PersistentState> {
        self.pool.receivers.values().map(|receiver| receiver.persistent.clone()).collect()
    }

    /// The streams that get samples and have a claim to them, each with its receiver and that one's settings.
    fn listeners(&self) -> Vec<(StreamId, Serial, Settings)> {
        let listener = |(&id, stream): (&StreamId, &Stream)| {
            let receiver = self.pool.receiver_of(stream).filter(|receiver| receiver.mode().is_some())?;
            (!stream.is_passive && self.is_in_band(stream))
                .then(|| (id, receiver.serial, receiver.settings().clone()))
        };
        self.pool.streams.iter().filter_map(listener).collect()
    }

    /// Opens, adjusts or restarts a tuner, or has its program leave the bus.
    fn random_tuner_step(&mut self, random: &mut Rng) {
        let tuners = self.pool.streams.iter().filter(|(_, stream)| stream.tuner.is_some());
        let chosen = random.choice(Vec::from_iter(tuners.map(|(&id, stream)| (id, stream.owner.clone()))));
        let (listeners, mut window) = (self.listeners(), random_channel(random));
        let action = random.u8(..8);
        let chosen = chosen.filter(|_| action >= 3);
        self.note(format_args!(
            "tuner step {action} on {:?}, {:?}",
            chosen.as_ref().map(|(id, _)| id),
            window.channel
        ));
        // A controller may do to its guests what it likes.
        let mut controlled = Vec::from_iter(chosen.as_ref().and_then(|(id, _)| self.pool.controlled_by(*id)));
        let deaf_controllers = Vec::from_iter(
            self.pool
                .streams
                .iter()
                .filter(|(_, stream)| self.lacks_samples(stream))
                .filter_map(|(&id, _)| Some((id, self.pool.controlled_by(id)?))),
        );
        match &chosen {
            Some((id, owner)) if action < 6 => {
                let rate = window.rate.filter(|_| random.bool());
                let adjustment = Adjustment { centre: window.channel, rate, ..Adjustment::default() };
                self.pool.adjust(*id, &adjustment, owner).unwrap();
            }
            Some((_, owner)) if action == 6 => {
                let own = self.pool.streams.iter().filter(|(_, stream)| stream.owner == *owner);
                controlled.extend(own.filter_map(|(&id, _)| self.pool.controlled_by(id)));
                self.tell(Event::CallerLeft(owner.name.clone()));
            }
            _ => {
                let (mut former, mut owner) = (FormerStream::default(), program(pick(random, &PROGRAMS)));
                if let Some((id, own)) = &chosen {
                    (former.id, former.device, owner) =
                        (Some(*id), self.pool.streams[id].device, (**own).clone());
                    self.tell(Event::StreamEnded(*id));
                }
                if random.u8(..6) > 0 {
                    window = window.device(pick(random, &SERIALS));
                }
                let failover =
                    pick(random, &[Failover::Tied, Failover::Family(Family::R2Mini), Failover::Any]);
                let request = TunerRequest { stream: window, failover, former, ..TunerRequest::default() };
                let permission = if random.u8(..8) == 0 { Permission::Receive } else { Permission::Tune };
                self.pool.open_tuner(&request, owner, permission).unwrap();
            }
        }
        self.advance();
        // A controller without samples may have moved to a receiver that became free, which ends its hold.
        let has_left = |&(id, serial): &(StreamId, Serial)| self.pool.controlled_by(id) != Some(serial);
        controlled.extend(deaf_controllers.into_iter().filter(has_left).map(|(_, serial)| serial));
        for (id, serial, before) in listeners {
            if controlled.contains(&serial) || chosen.as_ref().is_some_and(|(own, _)| *own == id) {
                continue;
            }
            let (stream, now) = (&self.pool.streams[&id], self.pool.receivers[&serial].settings());
            let is_unmoved = (before.frequency(), before.rate()) == (now.frequency(), now.rate());
            // The pool may retune among its placed channels, if it keeps serving them.
            let is_unharmed = if stream.is_placed { self.is_in_band(stream) } else { is_unmoved };
            let gives_way = self.pool.receivers[&serial].is_standby() && stream.displaced_from.is_none();
            assert!(
                is_unharmed || gives_way || stream.device != Some(serial),
                "{serial} was retuned under {stream:?}"
            );
        }
        self.assert_nobody_lacks_samples_needlessly();
    }

    /// The tuning of each receiver that the pool may not move: locked, or in use by name.
    fn fixed_tunings(&self) -> BTreeMap<Serial, (Frequency, Option<SampleRate>)> {
        let is_fixed = |receiver: &&Receiver| {
            let is_read_by_name = self
                .pool
                .streams_on(receiver.serial)
                .any(|(_, stream)| !stream.is_placed && !stream.is_passive);
            // A lock that the file has just gained does not prolong the pool's hold.
            let is_locked = receiver.is_locked_in_file() && receiver.layers().held_by_pool().is_empty();
            // A tuner may take a receiver from readers that are out of band, and retunes the one that it controls.
            let has_listener = self
                .listeners()
                .iter()
                .any(|(id, serial, _)| *serial == receiver.serial && !self.pool.streams[id].is_placed);
            let has_tuners = self.pool.streams.values().any(|stream| stream.tuner.is_some());
            receiver.mode().is_some()
                && !receiver.is_standby()
                && receiver.persistent.controller.is_none()
                && (is_locked
                    || receiver.persistent.lock.is_some()
                    || if has_tuners { has_listener } else { is_read_by_name })
        };
        let fixed = self.pool.receivers.values().filter(is_fixed);
        fixed
            .map(|receiver| (receiver.serial, (receiver.settings().frequency(), receiver.settings().rate())))
            .collect()
    }

    fn random_configure(
        &mut self,
        random: &mut Rng,
        owners: &mut Owners,
        serial: Serial,
        caller: &str,
    ) -> Result<(), Refusal> {
        let (frequency, switch) = (format!("{}k", pick(random, &KILOHERTZ)), pick(random, &["on", "off"]));
        let rate = pick(random, &["10M", "2.5M", "768k", "default"]);
        let settings = [
            (Key::Frequency, &*frequency),
            (Key::Frequency, "default"),
            (Key::SampleRate, rate),
            (Key::Ppm, pick(random, &["-1000", "2.5", "1000", "default"])),
            (Key::ConverterOffset, pick(random, &OFFSETS)),
            (Key::BiasTee, switch),
            (Key::KeepRunning, switch),
        ];
        let (key, value) = pick(random, &settings);
        let lifetime = pick(
            random,
            &[Lifetime::Set, Lifetime::Held(AfterHold::LeaveBehind), Lifetime::Held(AfterHold::Restore)],
        );
        let lock = self.pool.receivers.get(&serial).and_then(|receiver| self.pool.lock_on(receiver));
        let entries = [(key.name().to_owned(), Value::from(value))];
        self.pool.configure(serial, &entries, &program(caller), Authority::Ordinary, lifetime)?;
        assert!(lock.is_none_or(|lock| lock.is_held_by(caller)), "a lock was passed");
        match (lifetime, key.accept(&value.into())) {
            (Lifetime::Set, Ok(value)) => drop(owners.set.insert((serial, key), value)),
            (Lifetime::Set, Err(_)) => drop(owners.set.remove(&(serial, key))),
            _ => {}
        }
        Ok(())
    }

    /// Changes what a receiver hears or is meant for, or lets the pool find that out.
    fn random_health_step(&mut self, random: &mut Rng, owners: &mut Owners) {
        let serial = pick(random, &SERIALS);
        let mut set = |world: &mut Self, serial, key: Key, is_on: bool| {
            if world.set(serial, key.name(), if is_on { "on" } else { "off" }, "").is_ok() {
                owners.set.insert((serial, key), is_on.into());
            }
        };
        let action = random.u8(..12);
        self.note(format_args!("health step {action} on {serial}"));
        match action {
            0 | 1 => set(self, pick(random, &[SPARE, serial]), Key::Standby, random.u8(..4) > 0),
            2 => set(self, serial, Key::Drain, random.u8(..3) == 0),
            3 | 4 => self.of(serial).antenna_db = pick(random, &[0.0, DEAD, DEAD]),
            5 => self.of(serial).crystal_ppm = pick(random, &[0.0, 4.0]),
            6 => self.transmit(pick(random, &BEACONS.concat()), pick(random, &[0.0, STRONG])),
            7 => {
                self.tell(Event::Overdue(serial, true));
                self.tell(Event::Overdue(serial, false));
            }
            _ => self.pass(pick(random, &[1.0, 5.0, 10.0, 40.0]) * random.f64()),
        }
        self.advance();
        self.assert_nobody_lacks_samples_needlessly();
    }

    fn random_open(&mut self, random: &mut Rng) -> Result<(), Refusal> {
        let request = random_channel(random);
        let params = ChannelParams { centre: request.channel, rate: request.rate.unwrap(), bandwidth: None };
        let possible = self.search(params, request.passive, None, Grade::Deaf);
        let outcome = self.pool.open(&request, Caller::default());
        if let Err(refusal) = &outcome {
            assert!(
                possible.is_none() && !request.wait,
                "{possible:?} could serve {request:?}, but {refusal}"
            );
            assert!(matches!(refusal.kind, ErrorKind::NotCovered | ErrorKind::NoSuchDevice));
        }
        outcome.map(drop)
    }

    fn random_step(&mut self, random: &mut Rng, owners: &mut Owners) {
        let (serial, caller) = (pick(random, &SERIALS), pick(random, &CALLERS));
        let stream = random.choice(self.pool.streams.keys().copied());
        let (before, streams_before) = (self.saved(), self.pool.streams.clone());
        let (mut fixed, was_probing) = (self.fixed_tunings(), self.pool.health.is_probing(serial));
        let mut outcome = Ok(());
        let action = random.u8(..40);
        self.note(format_args!("step {action} on {serial}, {stream:?}"));
        // When a receiver's last listener goes, a tuner can become its next one at another tuning.
        if let Some(serial) = stream.and_then(|id| self.pool.streams[&id].device)
            && (15..20).contains(&action)
            && self
                .listeners()
                .iter()
                .all(|(id, on, _)| *on != serial || Some(*id) == stream || self.pool.streams[id].is_placed)
            && self.pool.streams.values().any(|stream| stream.tuner.is_some())
        {
            fixed.remove(&serial);
        }
        match action {
            0..3 => self.plug(serial),
            3..5 => self.replace(serial, None),
            5 => {
                self.of(serial).fault =
                    pick(random, &[None, wedged(), Some(Fault::Busy), Some(Fault::Denied)])
            }
            6..14 => outcome = self.random_open(random),
            14 => {
                let request = if random.bool() { random_channel(random) } else { StreamRequest::new() };
                outcome = self.pool.open(&request.device(serial), Caller::default()).map(drop);
            }
            15..19 => {
                if let Some(id) = stream {
                    self.tell(Event::StreamEnded(id));
                }
            }
            19 => {
                if let Some(id) = stream.filter(|id| self.pool.streams[id].window().is_some()) {
                    outcome = self.pool.tune(
                        id,
                        Frequency::from_hz(1000 * pick(random, &KILOHERTZ)),
                        &program(caller),
                    );
                }
            }
            20 | 21 | 33 => {
                outcome = self.random_configure(random, owners, serial, caller);
                fixed.remove(&serial);
            }
            22 => outcome = self.pool.lock(serial, &program(caller)),
            23..26 => {
                fixed.retain(|serial, _| {
                    self.pool.receivers[serial]
                        .persistent
                        .lock
                        .as_ref()
                        .is_none_or(|lock| lock.name != caller)
                });
                self.tell(Event::CallerLeft(caller.to_owned()));
            }
            26 => outcome = self.pool.release(serial, random.u8(..3) == 0, &Caller::default()),
            27 => outcome = self.pool.restart(serial, &Caller::default()),
            28 if random.u8(..4) == 0 => {
                owners.edit(random_file(random));
                fixed.clear();
                self.tell(Event::Configured(owners.file.clone()));
            }
            29 => {
                outcome = self.pool.forget(serial);
                if outcome.is_ok() {
                    self.of(serial).epoch = 0;
                    owners.set.retain(|(other, _), _| *other != serial);
                }
            }
            30 | 31 => self.now = self.now + Duration::from_millis(random.u64(..3000)),
            32 => self.settle(),
            _ => drop(self.work(serial)),
        }
        // A probe gives way to any request for its receiver, and begins anew after a refusal.
        if outcome.is_err() && !was_probing {
            assert!(
                self.saved() == before && self.pool.streams == streams_before,
                "a refusal changed things"
            );
        }
        self.advance();
        owners.set.retain(|(serial, _), _| self.pool.receivers.contains_key(serial));
        // A receiver is free once its tuners have moved on.
        for (id, stream) in streams_before.iter().filter(|(_, stream)| stream.tuner.is_some()) {
            let has_moved =
                |_: &Serial| self.pool.streams.get(id).is_some_and(|now| now.device != stream.device);
            stream.device.filter(has_moved).and_then(|left| fixed.remove(&left));
        }
        let still_fixed = self.fixed_tunings();
        for (serial, tuning) in fixed {
            assert_eq!(
                still_fixed.get(&serial).unwrap_or(&tuning),
                &tuning,
                "{serial} was retuned by {action}"
            );
        }
        self.assert_nobody_lacks_samples_needlessly();
        for receiver in self.pool.receivers.values() {
            let settings = receiver.settings();
            let is_tunable = |mode| super::search::is_tunable(settings.frequency().hz(), mode, settings);
            assert!(receiver.mode().is_none_or(is_tunable), "{settings:?}");
        }
    }

    fn lacks_samples(&self, stream: &Stream) -> bool {
        stream.device.is_none_or(|serial| self.pool.receivers[&serial].is_lost(self.now))
            || !self.is_in_band(stream)
    }

    fn assert_nobody_lacks_samples_needlessly(&mut self) {
        // Without a new event nothing may change, or else two programs would be taking turns.
        assert_eq!(self.pool.advance(self.now), []);
        for (&id, stream) in
            self.pool.streams.iter().filter(|(_, stream)| stream.is_placed || stream.tuner.is_some())
        {
            let search = |worst| match stream.placed_channel() {
                Some(params) => self.search(params, stream.is_passive, Some(id), worst),
                None => self.search_for_tuner(id, worst),
            };
            if self.lacks_samples(stream) {
                // Rule 3 comes before 4 and 5, though it has to wait for a receiver to start.
                let is_starting = |serial| self.hardware[serial].job.is_some();
                let waits_for_start = stream.is_placed
                    && stream.unserved.is_none()
                    && self.pool.recalled.iter().any(is_starting);
                let possible = search(Grade::Deaf);
                assert!(possible.is_none() || waits_for_start, "{possible:?} could serve {stream:?}");
                let view = self.pool.stream_view(id);
                let is_told = view.pause.is_some() != view.part.is_some() && !view.reason.is_empty();
                assert!(is_told, "nobody is told of {view:?}");
                let is_lost = self.pool.receiver_of(stream).is_none_or(|own| own.is_lost(self.now));
                let part = self.pool.received_part(stream).filter(|_| !is_lost);
                let hears_centre = part.is_some_and(|part| part.contains(view.frequency));
                let could_hear = stream.takes_part && stream.device.is_some() && self.could_hear_centre(id);
                assert!(hears_centre || !could_hear, "another receiver has the centre of {view:?}");
            } else if self.pool.receivers[&self.device(id)].grade() == Grade::Deaf {
                let is_leaving = stream.relocation.is_some() || !self.pool.recalled_for_moves.is_empty();
                let possible = search(Grade::Sound);
                assert!(possible.is_none() || is_leaving, "{stream:?} stays deaf beside {possible:?}");
            }
        }
    }

    /// Once the faults are gone, every receiver does just what is wanted of it.
    fn assert_heals(&mut self) {
        for hardware in self.hardware.values_mut() {
            (hardware.fault, hardware.antenna_db) = (None, 0.0);
        }
        self.pass(15.0);
        self.assert_nobody_lacks_samples_needlessly();
        // Without beacons and standbys nothing is left to test, and probation is over after five minutes.
        self.configure_beacons(&[]);
        self.pass(340.0);
        let has_standby = self.pool.receivers.values().any(Receiver::is_standby);
        while self.pool.deadline(self.now).is_some_and(|next| next.since(self.now).as_secs() < 10) {
            self.pass(1.0);
        }
        self.assert_nobody_lacks_samples_needlessly();
        assert!(self.pool.recalled.is_empty(), "channels never got home");
        for (serial, receiver) in &self.pool.receivers {
            let (hardware, settings) = (&self.hardware[serial], receiver.settings());
            assert_eq!(receiver.grade(), Grade::Sound);
            let is_awaited = self.pool.streams.values().any(|stream| stream.displaced_from == Some(*serial));
            let is_read = self.pool.streams_on(*serial).next().is_some();
            let wanted = is_read || is_awaited || settings.is_on(Key::KeepRunning);
            let state = match () {
                () if hardware.plug.is_none() => State::Absent,
                () if receiver.is_released() => State::Released,
                () if wanted => State::Streaming,
                () => State::Idle,
            };
            assert_eq!(receiver.state(), state);
            assert_eq!(hardware.running.as_ref(), (state == State::Streaming).then_some(settings));
            assert_eq!(hardware.handle.is_some(), state == State::Streaming);
            let powered = matches!(state, State::Streaming | State::Idle) && settings.is_on(Key::BiasTee);
            assert!(hardware.bias_tee == powered || state == State::Released, "the bias tee, in {state}");
        }
        assert!(has_standby || self.pool.deadline(self.now).is_none());
    }

    fn assert_returns_to_its_owners(&mut self, owners: &Owners) {
        for id in Vec::from_iter(self.pool.streams.keys().copied()) {
            self.tell(Event::StreamEnded(id));
        }
        for caller in CALLERS {
            self.tell(Event::CallerLeft(caller.to_owned()));
        }
        self.pass(2.0);
        for &serial in owners.file.keys() {
            let layers = self.pool.receivers[&serial].layers();
            for key in [
                Key::Frequency,
                Key::SampleRate,
                Key::Ppm,
                Key::ConverterOffset,
                Key::BiasTee,
                Key::KeepRunning,
            ] {
                // What was left behind before the file named the receiver stays, below the file's values.
                let in_force =
                    layers.as_chosen().get(key).cloned().filter(|_| layers.source(key) != Layer::LeftBehind);
                assert_eq!(in_force.as_ref(), owners.value(serial, key), "{key} of {serial}");
            }
            let receiver = &self.pool.receivers[&serial];
            if let Some((&Value::Integer(hertz), mode)) =
                owners.value(serial, Key::Frequency).zip(receiver.mode())
                && super::search::is_tunable(hertz as u64, mode, receiver.settings())
            {
                assert_eq!(receiver.settings().frequency().hz(), hertz as u64, "{serial} did not come back");
            }
        }
    }

    fn assert_shuts_down(&mut self) {
        let in_our_care = Vec::from_iter(SERIALS.into_iter().filter(|serial| {
            self.pool.receivers.get(serial).is_some_and(|receiver| !receiver.is_released())
        }));
        self.tell(Event::ShuttingDown);
        self.settle();
        assert!(self.hardware.values().all(|hardware| hardware.handle.is_none()));
        assert!(in_our_care.iter().all(|serial| !self.hardware[serial].bias_tee));
    }
}

/// `POOL_SEEDS` in the environment takes the place of `seeds`.
pub fn for_each_seed(seeds: u64, mut test: impl FnMut(&mut Rng)) {
    for seed in 0..std::env::var("POOL_SEEDS").map_or(seeds, |count| count.parse().unwrap()) {
        let outcome = catch_unwind(AssertUnwindSafe(|| test(&mut Rng::with_seed(seed))));
        assert!(outcome.is_ok(), "with seed {seed}");
    }
}

#[test]
fn whatever_happens_the_pool_keeps_its_promises_and_heals() {
    for_each_seed(1500, |random| {
        let (mut world, mut owners) = (World::with(&SERIALS[random.usize(..2)..]), Owners::default());
        let (has_tuners, has_health) = (random.u8(..3) > 0, random.u8(..3) == 0);
        world.of(A);
        owners.edit(random_file(random));
        world.tell(Event::Configured(owners.file.clone()));
        if has_health {
            world.configure_beacons(&BEACONS[..random.usize(..=BEACONS.len())]);
        }
        for _ in 0..random.usize(..200) {
            match random.u8(..10) {
                0 | 1 if has_tuners => world.random_tuner_step(random),
                2 | 3 if has_health => world.random_health_step(random, &mut owners),
                _ => world.random_step(random, &mut owners),
            }
        }
        world.assert_heals();
        world.assert_returns_to_its_owners(&owners);
        world.assert_shuts_down();
    });
}
