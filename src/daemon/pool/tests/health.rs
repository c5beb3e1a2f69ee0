//! Impairments, beacons, standbys and drains, rule by rule. R2s cover 9 MHz.

use airspyd_model::{Impairment, Key, Role, TunerRequest};

use super::{
    air::{DEAD, STRONG},
    tuners::{UNTIED, narrow, tuner},
    *,
};

const CONTROL: u64 = 851_000;
const STANDBY: &str = "standby=on";

/// A at home on 852 MHz, where it hears a beacon, and a spare with these settings. All tests are over.
fn station(spare: &str) -> World {
    let mut world = World::with(&[A, SPARE]);
    world.configure_beacons(&[&[CONTROL]]);
    world.configure_file(&[(A, "frequency=852M"), (SPARE, spare)]);
    world.pass(10.0);
    world
}

impl World {
    pub fn impairments(&self, serial: Serial) -> Vec<Impairment> {
        self.pool.describe_impairments(&self.pool.receivers[&serial]).into_keys().collect()
    }

    /// A placed channel, a controller and a guest on A.
    fn readers(&mut self) -> [StreamId; 3] {
        let controller = self.start(TunerRequest { failover: UNTIED, ..tuner(A, 852) }, ":1.1");
        let guest = self.start(TunerRequest { failover: UNTIED, ..narrow(A, 853) }, ":1.2");
        let readers = [self.open(channel(851)), controller, guest];
        self.pass(5.0);
        readers
    }

    fn devices<const N: usize>(&self, ids: [StreamId; N]) -> [Serial; N] {
        ids.map(|id| self.device(id))
    }

    /// Whether the first beacon is heard, and whether it is lost.
    fn beacon(&self) -> (bool, bool) {
        let status = &self.pool.beacons()[0];
        (status.heard, status.lost)
    }

    fn stall_briefly(&mut self, serial: Serial) {
        self.of(serial).fault = wedged();
        self.work(serial);
        self.of(serial).fault = None;
        self.settle();
    }
}

#[test]
fn readers_leave_a_deaf_receiver_in_their_roles_and_come_back_a_minute_after_its_repair() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    world.of(A).antenna_db = DEAD;
    world.pass(2.9);
    assert_eq!((world.devices(readers), world.impairments(A)), ([A; 3], vec![]));
    world.pass(1.1);
    assert_eq!((world.devices(readers), world.impairments(A)), ([SPARE; 3], vec![Impairment::Deaf]));
    let roles = |world: &World| [1, 2].map(|index| world.served(readers[index]).unwrap().1);
    assert_eq!(roles(&world), [Role::Controller, Role::Guest]);

    world.pass(1000.0);
    assert_eq!((world.state(A), world.devices(readers)), (State::Streaming, [SPARE; 3]));
    world.of(A).antenna_db = 0.0;
    world.pass(29.0);
    assert_eq!(world.impairments(A), [Impairment::Deaf]);
    world.pass(30.0);
    assert_eq!((world.devices(readers), world.impairments(A)), ([SPARE; 3], vec![]));
    world.pass(3.0);
    assert_eq!((world.devices(readers), roles(&world)), ([A; 3], [Role::Controller, Role::Guest]));
    world.pass(5.0);
    assert_eq!((world.state(SPARE), world.moves.len()), (State::Idle, 6));
}

#[test]
fn a_plain_spare_gives_the_second_opinion_too_but_a_tied_reader_stays() {
    let mut world = station("");
    let streams = [world.open(channel(851)), world.open(channel(852).device(A))];
    world.of(A).antenna_db = DEAD;
    world.pass(4.0);
    assert_eq!(world.devices(streams), [SPARE, A]);
}

#[test]
fn a_beacon_that_nobody_hears_is_lost_until_the_pool_asks_again() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    world.transmit(CONTROL, 0.0);
    world.pass(5.0);
    assert_eq!(world.beacon(), (false, true));
    // The antenna fails while there is nothing to hear.
    world.of(A).antenna_db = DEAD;
    world.pass(500.0);
    assert_eq!((world.beacon(), world.impairments(A), world.moves.len()), ((false, true), vec![], 0));
    world.transmit(CONTROL, STRONG);
    world.pass(22.0);
    assert_eq!((world.beacon(), world.devices(readers)), ((true, false), [SPARE; 3]));
}

#[test]
fn a_control_channel_may_rotate_within_the_band_or_out_of_it() {
    let mut world = station(STANDBY);
    let frequencies = [CONTROL, 853_000, 866_000];
    world.configure_beacons(&[&frequencies]);
    world.readers();
    for pair in [frequencies, frequencies].concat().windows(2) {
        world.transmit(pair[0], 0.0);
        world.transmit(pair[1], STRONG);
        world.pass(60.0);
        assert_eq!((world.beacon(), world.impairments(A), world.moves.len()), ((true, false), vec![], 0));
    }
}

#[test]
fn a_receiver_that_covers_no_beacon_is_not_judged() {
    let mut world = station(STANDBY);
    world.configure_beacons(&[&[460_000]]);
    world.readers();
    world.of(A).antenna_db = DEAD;
    world.pass(700.0);
    assert_eq!((world.impairments(A), world.moves.len()), (vec![], 0));
}

#[test]
fn readers_return_from_a_standby_that_goes_deaf_as_soon_as_their_own_receiver_hears() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    world.of(A).antenna_db = DEAD;
    world.pass(10.0);
    (world.of(A).antenna_db, world.of(SPARE).antenna_db) = (0.0, DEAD);
    world.pass(4.0);
    assert_eq!((world.devices(readers), world.impairments(SPARE)), ([A; 3], vec![Impairment::Deaf]));
}

#[test]
fn three_stalls_within_a_minute_are_flaky_for_five_minutes_or_until_a_restart() {
    for is_restarted in [false, true] {
        let mut world = station(STANDBY);
        let readers = world.readers();
        for pause in [31.0, 31.0, 31.0, 7.0] {
            world.stall_briefly(A);
            world.pass(pause);
            assert_eq!((world.devices(readers), world.impairments(A)), ([A; 3], vec![]));
        }
        world.stall_briefly(A);
        world.pass(1.0);
        assert_eq!((world.devices(readers), world.impairments(A)), ([SPARE; 3], vec![Impairment::Flaky]));
        if is_restarted {
            world.pool.restart(A, &Caller::default()).unwrap();
        } else {
            world.pass(298.0);
            assert_eq!(world.impairments(A), [Impairment::Flaky]);
        }
        world.pass(2.0);
        assert_eq!((world.devices(readers), world.impairments(A)), ([SPARE; 3], vec![]));
        world.pass(30.0);
        assert_eq!(world.devices(readers), [A; 3]);
    }
}

#[test]
fn a_shortfall_is_flaky_after_five_seconds_and_readers_stay_if_nothing_is_better() {
    for (antenna_db, expected) in [(0.0, SPARE), (DEAD, A)] {
        let mut world = station(STANDBY);
        world.of(SPARE).antenna_db = antenna_db;
        let readers = world.readers();
        world.pass(610.0);
        for _ in 0..6 {
            assert_eq!(world.impairments(A), []);
            world.tell(Event::Shortfall(A, 0.05));
            world.pass(1.0);
        }
        assert_eq!((world.devices(readers), world.impairments(A)), ([expected; 3], vec![Impairment::Flaky]));
    }
}

#[test]
fn a_standbys_test_finds_it_off_frequency_and_the_right_ppm_ends_that() {
    let mut world = station(STANDBY);
    world.of(SPARE).crystal_ppm = 4.0;
    world.pass(600.0);
    assert_eq!((world.impairments(SPARE), world.state(SPARE)), (vec![Impairment::OffFrequency], State::Idle));
    assert!((world.pool.crystal(SPARE).unwrap().0 - 4.0).abs() < 0.01);
    assert_eq!(world.pool.receivers[&SPARE].settings().real(Key::Ppm), 0.0);
    world.set(SPARE, "ppm", "3.5", "").unwrap();
    world.pass(0.1);
    assert_eq!(world.impairments(SPARE), []);
}

#[test]
fn a_standby_is_tested_when_it_appears_and_every_ten_minutes_and_a_deaf_one_passes_once_repaired() {
    let mut world = station(STANDBY);
    world.pass(580.0);
    assert_eq!((world.of(SPARE).epoch, world.state(SPARE)), (1, State::Idle));
    world.of(SPARE).antenna_db = DEAD;
    // The idle main receiver is started for the second opinion.
    world.pass(25.0);
    assert_eq!((world.of(SPARE).epoch, world.impairments(SPARE)), (2, vec![Impairment::Deaf]));
    assert_eq!(world.pool.cover_for(A), Ok(vec![]));
    world.of(SPARE).antenna_db = 0.0;
    world.pass(35.0);
    assert_eq!((world.impairments(SPARE), world.pool.cover_for(A)), (vec![], Ok(vec![SPARE])));
    world.of(SPARE).fault = wedged();
    world.pass(630.0);
    assert_eq!(world.state(SPARE), State::Failed);
}

#[test]
fn nothing_is_placed_on_a_standby_and_a_program_that_names_it_gives_way() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    assert!(world.pool.open(&channel(460), Caller::default()).unwrap_err().message.contains("standby"));
    let scanner = world.start(tuner(SPARE, 460), ":1.3");
    assert_eq!(
        (world.served(scanner), world.pool.cover_for(A)),
        (Some((SPARE, Role::Controller)), Ok(vec![SPARE]))
    );
    world.replace(A, None);
    world.pass(0.1);
    assert_eq!((world.devices(readers), world.served(scanner)), ([SPARE; 3], None));
    world.plug(A);
    world.pass(35.0);
    assert_eq!((world.devices(readers), world.served(scanner)), ([A; 3], Some((SPARE, Role::Controller))));
}

#[test]
fn a_standby_that_a_scanner_uses_still_gives_its_opinion_on_a_receiver_that_hears_nothing() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    let scanner = world.start(TunerRequest { failover: UNTIED, ..tuner(SPARE, 460) }, ":1.3");
    world.transmit(CONTROL, 0.0);
    world.pass(10.0);
    assert_eq!((world.moves.len(), world.served(scanner)), (0, Some((SPARE, Role::Controller))));
    world.transmit(CONTROL, STRONG);
    world.pass(1.0);
    world.of(A).antenna_db = DEAD;
    world.pass(4.9);
    assert_eq!(world.devices(readers), [SPARE; 3]);
}

#[test]
fn a_spare_that_a_scanner_has_taken_is_no_cover() {
    let mut world = station("");
    world.readers();
    assert_eq!(world.pool.cover_for(A), Ok(vec![SPARE]));
    world.open(channel(460));
    assert_eq!(world.pool.cover_for(A), Ok(vec![]));
}

#[test]
fn a_drain_moves_readers_once_the_other_receiver_has_a_history_and_keeps_new_ones_away() {
    for spare in ["", STANDBY] {
        let mut world = station(spare);
        let (readers, tied) = (world.readers(), world.open(channel(852).device(A)));
        world.set(A, "drain", "on", "").unwrap();
        world.pass(0.1);
        assert_eq!((world.devices(readers), world.state(SPARE)), ([A; 3], State::Streaming));
        world.pass(0.2);
        let later = world.open(channel(850));
        assert_eq!((world.devices(readers), world.devices([tied, later])), ([SPARE; 3], [A, SPARE]));
    }
}

#[test]
fn a_move_is_given_up_if_its_receiver_fails_to_start() {
    let mut world = station(STANDBY);
    let readers = world.readers();
    world.of(SPARE).fault = wedged();
    world.set(A, "drain", "on", "").unwrap();
    world.pass(60.0);
    assert_eq!((world.moves.len(), world.served(readers[1])), (0, Some((A, Role::Controller))));
    world.of(SPARE).fault = None;
    world.pass(11.0);
    assert!(world.impairments(SPARE).is_empty() && world.devices(readers) == [SPARE; 3]);
}

#[test]
fn a_standby_goes_to_a_second_failure_as_soon_as_the_first_is_back() {
    let mut world = World::with(&[A, B, SPARE]);
    let profile =
        |text| Profile { choices: airspyd_model::Choices::of(text), locked: true, ..Profile::default() };
    let file = [(A, "frequency=852M"), (B, "frequency=861M"), (SPARE, STANDBY)];
    world.tell(Event::Configured(file.map(|(serial, text)| (serial, profile(text))).into()));
    let streams = [world.open(channel(851)), world.open(channel(860))];
    world.replace(A, None);
    world.replace(B, None);
    world.pass(5.0);
    assert_eq!(world.devices(streams), [SPARE, B]);
    world.plug(A);
    world.pass(1.0);
    assert_eq!(world.devices(streams), [A, SPARE]);
}

#[test]
fn a_silent_receiver_is_left_at_once_only_for_a_twin_that_streams() {
    for (twin, expected) in [("frequency=853M keep-running=on", B), ("frequency=853M", A)] {
        let mut world = World::with(&[A, B]);
        world.configure_file(&[(A, "frequency=852M keep-running=on"), (B, twin)]);
        let stream = world.open(channel(851));
        world.tell(Event::Overdue(A, true));
        assert_eq!(world.device(stream), expected);
    }
}

#[test]
fn a_deaf_receiver_is_still_deaf_after_a_restart_of_the_daemon() {
    let mut before = station(STANDBY);
    before.readers();
    before.of(A).antenna_db = DEAD;
    before.pass(5.0);
    let saved = before.pool.receivers.iter().map(|(&serial, one)| (serial, one.persistent.clone()));
    let mut world = World { pool: Pool::restore(saved.collect(), 0), ..World::default() };
    world.configure_beacons(&[&[CONTROL]]);
    world.configure_file(&[(A, "frequency=852M"), (SPARE, STANDBY)]);
    world.plug(A);
    world.plug(SPARE);
    world.settle();
    let stream = world.open(channel(851));
    assert_eq!((world.device(stream), world.impairments(A)), (SPARE, vec![Impairment::Deaf]));
}

#[test]
fn a_standby_cannot_be_given_a_home_nor_a_home_made_a_standby() {
    let mut world = station(STANDBY);
    assert!(world.set(SPARE, "frequency", "860M", "").unwrap_err().message.contains("standby"));
    assert!(world.set(A, "standby", "on", "").unwrap_err().message.contains("standby"));
}
