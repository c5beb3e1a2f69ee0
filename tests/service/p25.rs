//! An off-air P25 control channel through a channel of ours.

use std::f32::consts::TAU;

use crate::prelude::*;

const RECORDING: &str = "recordings/p25-c4fm-cc_420.05M_48k.cf32";
const SYNC: u64 = 0x5575_F5FF_77FF;
const SAMPLES_PER_SYMBOL: usize = 10;
/// What the recording holds.
const RECORDING_SAMPLES: usize = 52_429;
const FRAMES: usize = 14;
const FRAME_SYMBOLS: usize = 360;

/// Where each frame sync starts, and the network access code after it.
fn frames(samples: &[Complex32]) -> Vec<(usize, u64)> {
    let hertz = Vec::from_iter(samples.windows(2).map(|z| (z[1] * z[0].conj()).arg() / TAU * 48e3));
    let smooth = Vec::from_iter(hertz.windows(8).map(|window| window.iter().sum::<f32>() / 8.0));
    let mut found: Vec<(usize, Vec<u64>)> = Vec::new();
    for start in 0..smooth.len() - 30 * SAMPLES_PER_SYMBOL {
        let symbols: [f32; 30] = std::array::from_fn(|n| smooth[start + n * SAMPLES_PER_SYMBOL]);
        // The sync has outer symbols only, 11 high and 13 low, which gives the centre and the scale.
        let is_high = |n: usize| SYNC >> (47 - 2 * n) & 1 == 0;
        let sum = |high| (0..24).filter(|&n| is_high(n) == high).map(|n| symbols[n]).sum::<f32>();
        let (high, low) = (sum(true) / 11.0, sum(false) / 13.0);
        let (centre, threshold) = (high.midpoint(low), (high - low) / 3.0);
        let dibit =
            |hertz: &f32| u64::from(*hertz < centre) << 1 | u64::from((hertz - centre).abs() > threshold);
        let bits = symbols.iter().fold(0, |bits, symbol| bits << 2 | dibit(symbol));
        if high > low && bits >> 12 == SYNC {
            match found.last_mut().filter(|(first, _)| start - first < SAMPLES_PER_SYMBOL) {
                Some((_, codes)) => codes.push(bits & 0xFFF),
                None => found.push((start, vec![bits & 0xFFF])),
            }
        }
    }
    // The middle of the eye.
    found.into_iter().map(|(start, codes)| (start, codes[codes.len() / 2])).collect()
}

/// The recording is played in a loop, so twice its length holds all of it in one piece.
#[track_caller]
fn assert_every_frame(reading: &mut Reading) {
    let frames = frames(&reading.take(2 * RECORDING_SAMPLES));
    let follows =
        |a: &(usize, u64), b: &(usize, u64)| (b.0 - a.0).abs_diff(FRAME_SYMBOLS * SAMPLES_PER_SYMBOL) < 10;
    assert_eq!(frames.chunk_by(follows).map(<[_]>::len).max(), Some(FRAMES), "{frames:?}");
    assert!(frames.iter().all(|(_, code)| *code == 0x164), "{frames:?}");
}

#[test]
fn every_frame_is_heard_beside_a_carrier_50_db_stronger_and_again_on_a_spare() {
    let Some(recording) = fixture(RECORDING) else { return };
    for air in ["@-12", "@-53,tone=420.075M@-3,noise=-75"] {
        let spec = |serial| format!("r2,serial={serial},file={}{air}", recording.display());
        let station =
            Station::prepare(&[&spec("A1"), &spec("A2")]).configured(&slow(&["A1", "A2"])).started();
        station.ctl("set A1 frequency=420.4M").ok();
        let mut reading = station.read(channel("420.05M").bandwidth(hz("12.5k")));
        assert_every_frame(&mut reading);
        station.ctl("sim unplug A1").ok();
        assert_every_frame(reading.cross(GapCause::Failover));
        assert_eq!(reading.causes(), [GapCause::Failover]);
    }
}
