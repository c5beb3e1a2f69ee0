//! Random events in random order, against what must always hold.

use fastrand::Rng;

use super::*;
use crate::model::Key;

const SERIALS: [Serial; 3] = [A, B, Serial::new(0xC)];
const CALLERS: [&str; 2] = [":1.1", ":1.2"];

fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}

impl World {
    fn saved(&self) -> Vec<PersistentState> {
        self.pool.receivers.values().map(|receiver| receiver.persistent.clone()).collect()
    }

    /// The centres that placing a channel may not change.
    fn protected_centres(&self) -> Vec<(Serial, Frequency)> {
        let protected = self.pool.receivers.iter().filter(|&(&serial, receiver)| {
            // A channel that the pool placed may move away first.
            let stays = |stream: &Stream| stream.device == serial && !stream.placed;
            receiver.mode().is_some()
                && (receiver.locked_by().is_some() || self.pool.streams.values().any(stays))
        });
        protected.map(|(&serial, receiver)| (serial, receiver.settings().frequency())).collect()
    }

    fn random_step(&mut self, random: &mut Rng) {
        let (serial, caller) = (pick(random, &SERIALS), pick(random, &CALLERS));
        let megahertz = pick(random, &[100, 102, 145, 851, 854, 5000]);
        let stream = random.choice(self.pool.streams.keys().copied());
        let (before, streams_before) = (self.saved(), self.pool.streams.clone());
        let mut protected = self.protected_centres();
        let mut outcome = Ok(());
        match random.u8(..24) {
            0 | 1 => self.plug(serial),
            2 => self.replace(serial, None),
            3 => {
                self.of(serial).fault =
                    pick(random, &[None, wedged(), Some(Fault::Busy), Some(Fault::Denied)])
            }
            4 | 5 => outcome = self.pool.open(&channel(megahertz), Owner::default()).map(drop),
            6 => {
                let request = if random.bool() { channel(megahertz) } else { StreamRequest::new() };
                outcome = self.pool.open(&request.device(serial), Owner::default()).map(drop);
            }
            7 | 8 => stream.into_iter().for_each(|id| self.tell(Event::StreamEnded(id))),
            9 => {
                if let Some(id) = stream.filter(|id| self.pool.streams[id].cut.is_some()) {
                    outcome = self.pool.tune(id, Frequency::from_hz(megahertz * 1_000_000), caller);
                }
            }
            10 | 11 => {
                let (frequency, switch) = (format!("{megahertz}M"), pick(random, &["on", "off"]));
                let rate = pick(random, &["10M", "2.5M", "3M"]);
                let settings = [("frequency", &*frequency), ("sample-rate", rate), ("bias-tee", switch)];
                let (key, value) = pick(random, &[&settings[..], &[("keep-running", switch)]].concat());
                let holder =
                    self.pool.receivers.get(&serial).and_then(Receiver::locked_by).map(str::to_owned);
                outcome = self.set(serial, key, value, caller);
                assert!(
                    outcome.is_err() || holder.is_none_or(|holder| holder == caller),
                    "a lock was passed"
                );
                protected.retain(|(other, _)| *other != serial);
            }
            12 => outcome = self.pool.lock(serial, caller),
            13 => {
                protected.clear();
                self.tell(Event::CallerLeft(caller.to_owned()));
            }
            14 => outcome = self.pool.release(serial, random.u8(..3) == 0),
            15 => outcome = self.pool.restart(serial),
            16 => self.now = self.now + Duration::from_millis(random.u64(..3000)),
            _ => drop(self.work(serial)),
        }
        if outcome.is_err() {
            assert!(
                self.saved() == before && self.pool.streams == streams_before,
                "a refusal changed things"
            );
        }
        self.advance();
        for (serial, centre) in protected {
            let receiver = &self.pool.receivers[&serial];
            let still_matters =
                receiver.locked_by().is_some() || self.pool.streams.len() >= streams_before.len();
            assert!(!still_matters || receiver.settings().frequency() == centre, "{serial} was retuned");
        }
    }

    /// Once the faults are gone, every receiver does just what is wanted of it.
    fn assert_heals(&mut self) {
        self.hardware.values_mut().for_each(|hardware| hardware.fault = None);
        self.pass(15.0);
        for (serial, receiver) in &self.pool.receivers {
            let (hardware, settings) = (&self.hardware[serial], receiver.settings());
            let wanted = self.pool.has_readers(*serial, None) || settings.is_on(Key::KeepRunning);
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
        assert_eq!(self.pool.deadline(self.now), None);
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

#[test]
fn whatever_happens_the_pool_keeps_its_promises_and_heals() {
    for seed in 0..3000 {
        let outcome = std::panic::catch_unwind(|| {
            let (mut random, mut world) = (Rng::with_seed(seed), World::with(&[A, B]));
            (0..random.usize(..200)).for_each(|_| world.random_step(&mut random));
            world.assert_heals();
            world.assert_shuts_down();
        });
        assert!(outcome.is_ok(), "with seed {seed}");
    }
}
