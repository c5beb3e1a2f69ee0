//! Every loss is told, and no channel carries another frequency's signal.

use std::{f64::consts::TAU, thread, time::Duration};

use airspyd::{
    BootTime, Gap,
    client::{Event, blocking::Stream},
};

use crate::prelude::*;

/// A block of `cf32` with its labels, and the gap before it.
struct Received {
    gap: Option<Gap>,
    samples: Vec<Complex32>,
    index: u64,
    frequency: u64,
    rate: f64,
    unsettled: usize,
    /// How long after its last sample's time stamp it was read, in seconds.
    age: f64,
}

impl Received {
    #[track_caller]
    fn next(stream: &mut Stream) -> Self {
        let (mut gap, deadline) = (None, Deadline::new());
        loop {
            deadline.check("samples come");
            match stream.read_timeout(WAIT_LIMIT).unwrap().expect("samples") {
                Event::Gap(next) => gap = Some(next),
                Event::Samples(block) => {
                    let (rate, samples) =
                        (f64::from(block.sample_rate().get()), block.cf32().unwrap().to_vec());
                    let age = (BootTime::now().as_nanos() as f64 - block.time().as_nanos() as f64) / 1e9;
                    let age = age - samples.len() as f64 / rate;
                    let (index, frequency) = (block.index(), block.frequency().hz());
                    return Self {
                        gap,
                        samples,
                        index,
                        frequency,
                        rate,
                        unsettled: block.unsettled_samples(),
                        age,
                    };
                }
                _ => {}
            }
        }
    }

    /// Blocks up to and with the first that `is_last`.
    #[track_caller]
    fn until(stream: &mut Stream, is_last: impl Fn(&Self) -> bool) -> Vec<Self> {
        let (mut blocks, deadline) = (Vec::new(), Deadline::new());
        while !blocks.last().is_some_and(&is_last) {
            deadline.check("the awaited block comes");
            blocks.push(Self::next(stream));
        }
        blocks
    }

    /// Blocks for so many seconds.
    #[track_caller]
    fn lasting(stream: &mut Stream, seconds: f64) -> Vec<Self> {
        let (mut blocks, mut left) = (Vec::new(), seconds);
        while left > 0.0 {
            let block = Self::next(stream);
            left -= block.samples.len() as f64 / block.rate;
            blocks.push(block);
        }
        blocks
    }

    fn peak_dbfs(&self) -> f32 {
        10.0 * self.samples.iter().map(|z| z.norm_sqr()).fold(0.0, f32::max).log10()
    }

    fn gap_seconds(&self, cause: GapCause) -> Option<f64> {
        self.gap.filter(|gap| gap.cause == cause).map(|gap| gap.samples as f64 / self.rate)
    }

    /// Whether `samples` are a steady tone at this radio frequency.
    fn are_tone<'a>(&self, samples: impl Iterator<Item = &'a Complex32> + Clone, tone: u64) -> bool {
        let step = Complex32::cis((TAU * (tone as f64 - self.frequency as f64) / self.rate) as f32);
        samples.clone().zip(samples.skip(1)).all(|(before, z)| (z - before * step).norm() < 0.1 * z.norm())
    }
}

/// Moves the receiver between two centres 100 kHz apart, with a strong station 50 kHz above the lower.
/// Returns the median gap in seconds. A gap includes the time that the request takes.
fn retune_past_empty_channels(station: &Station, low: u64) -> f64 {
    const RETUNES: usize = 8;
    let client = station.client();
    let tune = |centre: u64| station.ctl(&format!("set A1 frequency={centre}")).ok();
    tune(low);
    // Late samples would put the station into the first, early ones into the second. The third is next to it.
    let mut channels = [low + 150_000, low - 50_000, low + 65_000].map(|centre| {
        let request = channel(&centre.to_string()).device("A1").bandwidth(hz("12.5k"));
        client.open(&request).unwrap()
    });
    let mut received = channels.each_mut().map(|stream| Received::lasting(stream, 0.02));
    for turn in 1..=RETUNES as u64 {
        tune(low + turn % 2 * 100_000);
        for (stream, blocks) in channels.iter_mut().zip(&mut received) {
            blocks.extend(Received::until(stream, |block| block.gap.is_some()));
            blocks.extend(Received::lasting(stream, 0.05));
        }
    }
    let mut lengths = Vec::new();
    for blocks in &received {
        let loudest = blocks.iter().map(Received::peak_dbfs).fold(f32::MIN, f32::max);
        assert!(loudest < -70.0, "{loudest} dBFS in the channel at {}", blocks[0].frequency);
        let gaps = blocks.iter().filter(|block| block.gap.is_some());
        lengths.extend(
            gaps.map(|block| {
                block.gap_seconds(GapCause::Retune).unwrap_or_else(|| panic!("{:?}", block.gap))
            }),
        );
    }
    let counted = client.statistics(A1).unwrap().gaps[&GapCause::Retune];
    assert_eq!([lengths.len(), counted as usize], [3 * RETUNES; 2]);
    lengths.sort_by(f64::total_cmp);
    println!("retune gaps of {lengths:.4?} s");
    lengths[lengths.len() / 2]
}

#[test]
fn an_empty_channel_stays_empty_while_its_receiver_is_retuned() {
    alone(50, || {
        let r2 = Station::prepare(&["r2,serial=A1,tone=100.05M@-10"]).configured(&slow(&["A1"])).started();
        assert!(retune_past_empty_channels(&r2, 100_000_000) < 0.025);
        let hf = Station::simulating(&["hf,serial=A1,tone=10.05M@-20,noise=-80"]);
        assert!(retune_past_empty_channels(&hf, 10_000_000) < 0.025);
    });
}

#[test]
fn an_empty_channel_stays_empty_on_the_second_emulator_too() {
    alone(50, || {
        let Some(rig) = ForeignRig::start() else { return };
        let station = slow_on_rig(rig.env());
        rig.tell("plug 0 r2 --serial A1 --tone 100.05e6:-10");
        station.await_state("A1", "idle");
        retune_past_empty_channels(&station, 100_000_000);
    });
}

#[test]
fn the_whole_band_keeps_every_sample_of_a_retune_and_marks_those_in_doubt() {
    alone(50, || {
        let station =
            Station::prepare(&["r2,serial=A1,tone=100.2M,noise=off"]).configured(&slow(&["A1"])).started();
        let client = station.client();
        let requests = [whole("A1"), whole("A1").rewind(Duration::from_millis(1))];
        let mut streams = requests.map(|request| client.open(&request).unwrap());
        streams.iter_mut().for_each(|stream| drop(Received::lasting(stream, 0.02)));
        client.configure(A1, &[("frequency", "100.5M".into())]).unwrap();
        for stream in &mut streams {
            let blocks =
                Received::until(stream, |block| block.frequency == 100_500_000 && block.unsettled == 0);
            let has_old_samples = |block: &Received| !block.are_tone(block.samples.iter(), 100_200_000);
            assert!(blocks.iter().any(has_old_samples), "the simulator has no delay");
            for block in &blocks {
                assert_eq!(block.gap, None);
                assert!(
                    block.are_tone(block.samples[block.unsettled..].iter(), 100_200_000),
                    "at {}",
                    block.index
                );
            }
        }
    });
}

#[test]
fn a_narrow_channel_takes_nothing_along_when_it_jumps_and_glides_without_a_gap() {
    alone(50, || {
        let station = one_r2();
        let request = channel("100.2M").device("A1").rate(rate("8k")).bandwidth(hz("200"));
        let mut stream = station.client().open(&request).unwrap();
        let mut blocks = Received::lasting(&mut stream, 0.05);
        for centre in (100_200_003..=100_200_030).step_by(3) {
            stream.tuner().tune(hz(&centre.to_string())).unwrap();
            blocks.extend(Received::lasting(&mut stream, 0.02));
        }
        blocks.extend(Received::until(&mut stream, |block| block.frequency == 100_200_030));
        for [earlier, later] in blocks.array_windows() {
            let is_steady =
                later.are_tone(earlier.samples.last().into_iter().chain(&later.samples), 100_200_000);
            assert!(is_steady && later.gap.is_none(), "{:?}", later.gap);
        }

        stream.tuner().tune(hz("100.7M")).unwrap();
        let first = Received::until(&mut stream, |block| block.frequency == 100_700_000).pop().unwrap();
        assert!(first.gap_seconds(GapCause::Retune).is_some_and(|length| length < 0.2), "{:?}", first.gap);
        assert!(
            Received::lasting(&mut stream, 0.2).iter().chain([&first]).all(|block| block.peak_dbfs() < -90.0)
        );
    });
}

#[test]
fn a_reader_that_arrives_as_the_lingering_ends_is_told_of_the_restart() {
    alone(50, || {
        let station = one_r2();
        let first = station.read(whole("A1"));
        station.await_state("A1", "streaming");
        drop(first);
        // With its runner held up, the receiver goes on streaming after the pool has decided to stop it.
        let arrive = || {
            thread::sleep(Duration::from_millis(2500));
            [whole("A1"), channel("100.2M").device("A1")].map(|request| {
                let mut reading = station.read(request);
                reading.take::<u64>(1);
                reading
            })
        };
        for mut reading in station.daemon().hold_up_while("run", arrive).unwrap() {
            reading.skip_until(|reading| reading.epoch == 2);
            assert_eq!(reading.causes(), [GapCause::Restart]);
        }
        assert_eq!(station.client().statistics(A1).unwrap().gaps[&GapCause::Restart], 1);
    });
}

/// Reads through a `mishap`, which returns the time that it should cost. Checks that the tone breaks
/// only at gaps, that they are about that long, and that the time stamps are true straight afterwards.
fn read_through(station: &Station, tone: u64, cause: GapCause, mishap: impl FnOnce() -> Duration) {
    let client = station.client();
    let mut stream = client.open(&channel(&(tone - 1234).to_string()).device("A1")).unwrap();
    let mut blocks = Received::lasting(&mut stream, 0.1);
    let lost = mishap().as_secs_f64();
    blocks.extend(Received::until(&mut stream, |block| block.gap.is_some()));
    let after = Received::lasting(&mut stream, 0.3);
    let freshest = after.iter().map(|block| block.age).fold(f64::MAX, f64::min);
    blocks.extend(after);
    let gaps = Vec::from_iter(blocks.iter().filter_map(|block| Some((block.index, block.gap?))));
    for [earlier, later] in blocks.array_windows() {
        let joint = earlier.samples.last().filter(|_| later.gap.is_none());
        let is_steady = later.are_tone(joint.into_iter().chain(&later.samples), tone);
        assert!(is_steady, "the tone breaks at {}; gaps are at {gaps:?}", later.index);
    }
    let told = blocks.iter().find_map(|block| block.gap_seconds(cause));
    let is_as_long = told.is_some_and(|told| (-0.015..0.03).contains(&(told - lost)));
    assert!(gaps.len() == 1 && is_as_long, "{lost:.3} s were lost, and {told:?} told in {gaps:?}");
    assert!((0.0..0.02).contains(&freshest), "the freshest block was {freshest:.4} s old");
}

fn read_through_stops(station: &Station) {
    const QUEUED: Duration = Duration::from_millis(78);
    for time in [200, 400].map(Duration::from_millis) {
        read_through(station, 100_200_000, GapCause::Overload, || station.daemon().stop_for(time) - QUEUED);
    }
}

#[test]
fn samples_lost_while_the_daemon_is_stopped_are_a_gap() {
    alone(20, || {
        let rig = Rig::start(&["r2,serial=A1,tone=100.2M,quirk=overrun"]);
        read_through_stops(&slow_on_rig(rig.env()));
    });
}

#[test]
fn samples_that_the_second_emulator_drops_are_a_gap_too() {
    alone(20, || {
        let Some(rig) = ForeignRig::start() else { return };
        let station = slow_on_rig(rig.env());
        rig.tell("plug 0 r2 --serial A1 --tone 100.2e6:-20 --pace lossy");
        station.await_state("A1", "idle");
        read_through_stops(&station);
    });
}

#[test]
fn a_stop_that_loses_nothing_is_no_gap() {
    alone(50, || {
        let station = one_r2();
        let bystander = BackgroundReader::start(station.read(whole("A1")));
        station.daemon().stop_for(Duration::from_millis(200));
        bystander.await_samples(2_000_000);
        assert_eq!(bystander.finish().gaps, []);
    });
}

#[test]
fn a_pause_of_the_receiver_is_one_gap_of_its_length() {
    alone(20, || {
        let station = Station::simulating(&["hf,serial=A1,tone=10.1M,agc-pause=0.25"]);
        read_through(&station, 10_100_000, GapCause::Stall, || {
            station.ctl("set agc=off").ok();
            Duration::from_millis(250)
        });
        assert_eq!(station.status("A1")["epoch"], 1);
    });
}
