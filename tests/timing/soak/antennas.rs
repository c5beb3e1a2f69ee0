//! A main receiver and a standby, through antennas that fail and a beacon that fades. After each mishap the call
//! must be heard if either antenna hears it, and a fade must not send it back and forth.

use std::env;

use airspyd::Serial;
use fastrand::Rng;

use crate::prelude::{
    site::{MAIN, SPARE, STANDBY},
    *,
};

/// Brings the beacon down to its threshold of 10 dB.
const THRESHOLD_DB: i32 = -42;

/// Reads up to the present, and then for so long.
fn listen(call: &mut Reading, seconds: f64) {
    let end = airspyd::BootTime::now() + std::time::Duration::from_secs_f64(seconds);
    call.skip_until(|call| call.time >= end);
}

fn fade(station: &Station, call: &mut Reading, random: &mut Rng) {
    let failovers =
        |call: &Reading| call.causes().into_iter().filter(|&cause| cause == GapCause::Failover).count();
    let before = failovers(call);
    for _ in 0..8 {
        let level = if random.u8(..4) == 0 { -200 } else { THRESHOLD_DB + random.i32(-2..=2) };
        station.stage(&format!("sim transmitter 851.0125M {level}"));
        listen(call, 2.0 * random.f64());
    }
    station.stage("sim transmitter 851.0125M on");
    assert!(failovers(call) - before <= 2, "{:?}", call.gaps);
}

#[test]
fn a_station_with_a_standby_hears_its_call_while_either_antenna_does() {
    alone(200, || {
        let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
        let (mishaps, mut random) =
            (number("SOAK_MISHAPS", 600) / 150, Rng::with_seed(number("SOAK_SEED", 1)));
        let station = Station::site("locked = true", STANDBY);
        let (mut call, mut dead) = (station.call(), Vec::<Serial>::new());
        for _ in 0..mishaps {
            let serving = call.stream.tuner().info().unwrap().device;
            let other = if serving == MAIN { SPARE } else { MAIN };
            match random.u8(..6) {
                0 | 1 => fade(&station, &mut call, &mut random),
                2 => station.stage(&format!("sim unplug {serving}, sim plug {serving}")),
                3 => dead = vec![MAIN, SPARE],
                4 => dead = vec![other],
                _ => dead = vec![serving],
            }
            for serial in [MAIN, SPARE] {
                station.stage(&format!(
                    "sim antenna {serial} {}",
                    if dead.contains(&serial) { "off" } else { "on" }
                ));
            }
            listen(&mut call, 4.0 * random.f64());
            let deadline = Deadline::new();
            while dead.len() < 2 && call.tone(0.05).dbfs < -27.0 {
                deadline.check(&format!("the call is heard with {dead:?} dead"));
            }
        }
    });
}
