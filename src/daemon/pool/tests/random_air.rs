//! Random stations under a random air. These go by what each antenna really hears, not by the pool's verdicts.

use airspyd_model::TunerRequest;
use fastrand::Rng;

use super::{
    air::{DEAD, STRONG},
    random::{for_each_seed, pick},
    tuners::{UNTIED, narrow, tuner},
    *,
};

const BEACON: u64 = 851_000;
const RECEIVERS: [Serial; 3] = [A, B, SPARE];

/// A at home on the beacon, with readers of every kind. Each of the others could take all of those over.
fn random_station(random: &mut Rng) -> (World, &'static [Serial], Vec<StreamId>) {
    let receivers = &RECEIVERS[..random.usize(2..=3)];
    let mut world = World::with(receivers);
    world.configure_beacons(&[&[BEACON]]);
    let roles = ["standby=on", "standby=on", "", "frequency=852M", "frequency=852M keep-running=on"];
    let others = Vec::from_iter(receivers[1..].iter().map(|&serial| (serial, pick(random, &roles))));
    world.note(format_args!("{others:?}"));
    world.configure_file(&Vec::from_iter([(A, "frequency=852M keep-running=on")].into_iter().chain(others)));
    let mut streams = Vec::new();
    for index in 0..random.usize(1..5) {
        let request = if index == 0 { tuner(A, 852) } else { narrow(A, random.u64(850..855)) };
        streams.push(match random.bool() {
            true => world.start(TunerRequest { failover: UNTIED, ..request }, &format!(":1.{index}")),
            false => world.open(channel(random.u64(850..855))),
        });
    }
    world.pass(20.0 * random.f64());
    (world, receivers, streams)
}

#[test]
fn no_reader_stays_on_a_dead_antenna_while_another_hears() {
    for_each_seed(150, |random| {
        let (mut world, receivers, streams) = random_station(random);
        for round in 0..8 {
            let serial = pick(random, receivers);
            world.of(serial).antenna_db = if world.of(serial).antenna_db == DEAD { 0.0 } else { DEAD };
            world.note(format_args!("{serial}: its antenna fails or is mended"));
            // The first failure is seen at once. A repair may have to wait until the pool asks again.
            let is_settled = round == 0 || random.bool();
            world.pass(if round == 0 {
                5.0
            } else if is_settled {
                30.0
            } else {
                10.0 * random.f64()
            });
            if is_settled && receivers.iter().any(|serial| world.hardware[serial].antenna_db != DEAD) {
                for &id in &streams {
                    assert_ne!(world.hardware[&world.device(id)].antenna_db, DEAD, "in round {round}");
                }
            }
        }
    });
}

#[test]
fn a_transmitter_that_comes_and_goes_moves_nothing() {
    for_each_seed(150, |random| {
        let (mut world, receivers, _) = random_station(random);
        world.air.scatter = Some((random.fork(), 1.0));
        for snr in [0.0, STRONG].repeat(12) {
            world.transmit(BEACON, snr);
            world.pass(pick(random, &[1.0, 5.0, 5.0, 60.0]) * random.f64());
            assert!(receivers.iter().all(|&serial| world.impairments(serial).is_empty()));
        }
        assert_eq!(world.moves, []);
    });
}

#[test]
fn no_reader_moves_more_than_twice_a_minute_while_the_signal_hovers_at_the_threshold() {
    let mut total = 0;
    for_each_seed(100, |random| {
        let (mut world, receivers, streams) = random_station(random);
        world.air.scatter = Some((random.fork(), 1.0));
        world.transmit(BEACON, 10.0);
        for _ in 0..100 {
            world.of(pick(random, receivers)).antenna_db = 6.0 * random.f64() - 3.0;
            world.pass(8.0 * random.f64());
        }
        for id in streams {
            let times =
                Vec::from_iter(world.moves.iter().filter(|(moved, _)| *moved == id).map(|&(_, at)| at));
            assert!(times.windows(3).all(|three| three[2].since(three[0]).as_secs() >= 60), "{times:?}");
            total += times.len();
        }
    });
    assert!(total > 100, "the signal hardly ever crossed the threshold");
}
