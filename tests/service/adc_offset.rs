//! An R2's ADC does not rest at mid-scale. Its offset lands on the band's edge, and must show nowhere.

use crate::prelude::*;

/// The simulator's default, and far worse to either side.
const RESTS: [u32; 3] = [2036, 1948, 2148];

fn r2(rest: u32, options: &str) -> Station {
    Station::prepare(&[&format!("r2,serial=A1,adc-rest={rest},{options}")])
        .configured(&slow(&["A1"]))
        .started()
}

fn power_dbfs(samples: &[Complex32]) -> f64 {
    10.0 * (samples.iter().map(|z| f64::from(z.norm_sqr())).sum::<f64>() / samples.len() as f64).log10()
}

#[test]
fn by_default_a_simulated_r2_rests_where_a_real_one_does() {
    let station = Station::prepare(&["r2,serial=A1"]).configured(&slow(&["A1"])).started();
    let codes = station.read(whole("A1").format(Format::Raw)).take::<u16>(100_000);
    assert_eq!((codes.iter().map(|&code| f64::from(code)).sum::<f64>() / 1e5).round(), 2036.0);
}

#[test]
fn the_level_is_that_of_the_signal_whichever_format_is_read() {
    for (rest, format) in RESTS.into_iter().flat_map(|rest| [(rest, Format::Raw), (rest, Format::Cf32)]) {
        let station = r2(rest, "tone=100.2M@-54");
        let reader = BackgroundReader::start(station.read(whole("A1").format(format)));
        reader.await_samples(1_500_000 * if format == Format::Raw { 2 } else { 1 });
        // The tone reads -60 dBFS, and the noise adds a little.
        let statistics = station.client().statistics(A1).unwrap();
        assert!((-60.1..-59.5).contains(&statistics.level_dbfs.unwrap()), "{rest}, {format}: {statistics:?}");
        assert_eq!(statistics.clipped_samples, 0);
    }
}

#[test]
fn automatic_gain_rises_on_a_quiet_band_though_the_offset_is_above_its_threshold() {
    let mut station = r2(1848, "tone=100.2M@-50");
    station.ctl("set gain=auto keep-running=on").ok();
    station.log.expect("auto-gain raises linearity-gain from 12 to 13: the ADC's level is -56 dBFS");
}

#[test]
fn a_slip_is_noticed_and_the_offset_is_not_taken_for_one() {
    for rest in [2036, 1700, 2400] {
        let rig = Rig::start(&[&format!("r2,serial=A1,adc-rest={rest},tone=100.3M@-40")]);
        let mut station = slow_on_rig(rig.env());
        let mut reading = station.read(whole("A1"));
        assert_eq!(reading.skip_until(|reading| reading.delivered > 1_000_000).causes(), [], "{rest}");
        rig.fault(0, "lost-packet");
        reading.cross(GapCause::Stall).tone(0.01).is_at(300e3, 1.0);
        station.log.expect("its packed samples were misaligned");
    }
}

#[test]
fn channels_at_either_edge_of_the_band_are_as_quiet_as_in_its_middle() {
    for rest in RESTS {
        let station = r2(rest, "noise=-70");
        // The first has filters of its own, and the others only their passband.
        for (width, rate) in [(12_500, "48k"), (100_000, "125k"), (200_000, "250k")] {
            let noise = |centre: i64| {
                let request = channel(&centre.to_string()).device("A1").bandwidth(hz(&width.to_string()));
                power_dbfs(&station.read(request.rate(self::rate(rate))).take(9600))
            };
            let (middle, furthest) = (noise(100_300_000), 1_125_000 - width / 2);
            for edge in [100_000_000 - furthest, 100_000_000 + furthest].map(noise) {
                assert!(edge < middle + 0.5, "{rest}, {width} Hz wide: {edge} dBFS against {middle}");
            }
        }
    }
}
