//! A daemon whose sample threads do not get the processor.

use std::{f64::consts::TAU, thread, time::Duration};

use airspyd::SampleRate;

use crate::prelude::*;

#[test]
fn the_dsp_thread_can_be_held_up_for_250_ms_without_loss() {
    alone(40, || {
        let station = one_r2();
        let bystander = BackgroundReader::start(station.read(whole("A1")));
        station.daemon().hold_up("dsp", Duration::from_millis(250)).unwrap();
        bystander.await_samples(1_000_000);
        assert_eq!(bystander.finish().gaps, []);
    });
}

#[test]
fn lasting_overload_is_counted_exactly_and_memory_stays_flat() {
    alone(100, || {
        const OFFSET: f64 = 200_123.0;
        let station = Station::prepare(&["r2,serial=A1,tone=100200123"]).configured(&slow(&["A1"]));
        let mut station = station.started();
        let mut reading = station.read(whole("A1"));
        // The tone's phase, were it wound back to index zero. Only an exact count keeps that still.
        let phase = |reading: &mut Reading| {
            let samples = reading.take::<Complex32>(2000);
            let cycles = ((reading.position() - 1) as f64 * OFFSET / 2.5e6).fract();
            samples[1999] * Complex32::cis((-TAU * cycles) as f32)
        };
        let first = phase(&mut reading);
        let mut memory = Vec::new();
        for _ in 0..3 {
            station.daemon().hold_up("dsp", Duration::from_millis(600)).unwrap();
            let later = phase(reading.cross(GapCause::Overload));
            assert!((later / first).arg().abs() < 0.05 && reading.gaps.iter().all(|gap| gap.exact));
            memory.push(station.daemon().kib("RssAnon"));
        }
        assert!(memory[2] <= memory[0] + 256, "{memory:?}");
        assert_eq!((reading.epoch, reading.causes()), (1, vec![GapCause::Overload; 3]));
        station.log.expect("for want of CPU time");
    });
}

#[test]
fn channels_that_fall_behind_cost_full_rate_readers_nothing() {
    alone(100, || {
        let station = one_r2();
        let bystander = BackgroundReader::start(station.read(whole("A1")));
        let mut reading = station.read(channel("100.21M"));
        reading.take::<u64>(1);
        station.daemon().hold_up("chan", Duration::from_millis(1500)).unwrap();
        reading.cross(GapCause::Overload).tone(0.05).is_at(-10e3, 0.5);
        assert_eq!(bystander.finish().gaps, []);
    });
}

#[test]
fn a_channel_that_catches_up_does_not_overrun_its_reader() {
    alone(100, || {
        let station = one_r2();
        let mut reading = station.read(channel("100.21M"));
        reading.take::<u64>(1);
        // Longer than the channel's ring lasts, and at this rate shorter than the history.
        for milliseconds in [700, 900, 1100] {
            station.daemon().hold_up("chan", Duration::from_millis(milliseconds)).unwrap();
            reading.take::<u64>(60_000);
        }
        assert_eq!(reading.gaps, []);
    });
}

#[test]
fn the_watchdog_is_not_pinged_while_a_sample_thread_is_stuck() {
    alone(100, || {
        let mut station = Station::prepare(&["hf,serial=B2,noise=off"]).with_watchdog().started();
        let mut notifications =
            std::mem::replace(&mut station.notifications, Lines::from_iter(std::iter::empty()));
        let mut reading = station.read(whole("B2"));
        reading.take::<u64>(1);
        let held = station.daemon().hold_up_while("dsp", || {
            let mut pings =
                || notifications.so_far().iter().filter(|line| line.contains("WATCHDOG=1")).count();
            let is_silent = |_| {
                let before = pings();
                thread::sleep(Duration::from_secs(1));
                pings() == before
            };
            assert!((0..WAIT_LIMIT.as_secs()).any(is_silent));
        });
        assert!(held.is_some());
        notifications.expect("WATCHDOG=1");
    });
}

#[test]
fn channels_that_outgrow_a_core_spread_over_threads() {
    alone(100, || {
        if thread::available_parallelism().unwrap().get() < 2 {
            return skip("two cores");
        }
        let station = one_r2();
        let client = station.client();
        let workers =
            || station.daemon().threads().iter().filter(|thread| thread.name.starts_with("chan")).count();
        let watched = BackgroundReader::start(station.read(channel("100.21M")));
        let (mut costly, deadline) = (Vec::new(), Deadline::new());
        while workers() < 2 {
            deadline.check("there is a second worker");
            costly.push(client.open(&whole("A1").rate(rate("2222221")).format(Format::Cu8)).unwrap());
            watched.await_samples(2400);
        }
        // Whether there is room for all depends on what else the machine does. That a move itself loses
        // nothing is shown in `src/daemon/stream/tests`.
        let mut moved = Reading::new(costly.pop().unwrap());
        costly.truncate(costly.len() / 2);
        moved.skip_until(|reading| reading.delivered > 2_000_000);
        let mut watched = watched.finish();
        watched.tone(0.05).is_at(-10e3, 0.5);
        assert_eq!(watched.gaps, []);
    });
}

#[test]
fn costly_channels_pause_so_that_a_cheap_one_keeps_every_sample() {
    alone(100, || {
        overload_beside_a_cheap_channel(Duration::ZERO);
    });
}

#[test]
fn costly_channels_that_start_in_the_past_and_cannot_catch_up_pause_too() {
    alone(100, || {
        overload_beside_a_cheap_channel(Duration::from_millis(400));
    });
}

#[test]
fn whole_band_streams_with_many_gains_pause_so_that_others_keep_every_sample() {
    alone(100, || {
        let station = Station::simulating(&["r2,serial=A1,tone=100.2M"]);
        station.daemon().confine_to_one_core(true);
        let client = station.client();
        let narrow =
            BackgroundReader::start(station.read(channel("100.21M").device("A1").bandwidth(hz("12.5k"))));
        let open = |n| {
            Reading::new(client.open(&whole("A1").format(Format::Cu8).gain_db(f64::from(n) / 4.0)).unwrap())
        };
        let band = BackgroundReader::start(open(0));
        let mut streams = Vec::from_iter((1..80).map(open));
        narrow.await_samples(4 * 48_000);
        let (narrow, band) = (narrow.finish(), band.finish());
        assert_eq!((narrow.gaps, narrow.pauses, band.gaps), (vec![], vec![], vec![]));
        assert_eq!(client.statistics(A1).unwrap().lost_samples, 0);

        // How many of them are paused depends on the machine. The newest runs once it has room.
        let mut last = streams.pop().unwrap();
        drop(streams);
        last.skip_until(|reading| reading.delivered > 8_000_000);
        let part = |byte: u8| (f32::from(byte) - 127.5) / 127.5;
        let samples = Vec::from_iter(
            last.take(100_000).into_iter().map(|[i, q]: [u8; 2]| Complex32::new(part(i), part(q))),
        );
        Tone::strongest(&samples, 10e6).is_at(200e3, 1.0).has_level(-26.02 + 79.0 / 4.0, 0.1);
    });
}

fn overload_beside_a_cheap_channel(rewind: Duration) {
    let mut station = Station::simulating(&["mini,serial=A1,tone=100.2M"]);
    station.daemon().confine_to_one_core(true);
    let client = station.client();
    let statistics = || client.statistics(A1).unwrap();
    let narrow =
        BackgroundReader::start(station.read(channel("100.21M").device("A1").bandwidth(hz("12.5k"))));
    let open = |n: u32| {
        let rate = SampleRate::new(3_999_001 + 34 * n).unwrap();
        Reading::new(client.open(&whole("A1").rate(rate).format(Format::Cu8).rewind(rewind)).unwrap())
    };
    let mut costly = Vec::from_iter((0..60).map(open));
    costly[59].skip_until(|reading| reading.pauses.contains(&GapCause::Overload));
    narrow.await_samples(3 * 48_000);

    let (paused, memory) = (statistics(), station.daemon().kib("RssAnon"));
    assert!(paused.paused_channels > 0 && paused.gaps[&GapCause::Overload] >= paused.paused_channels);
    assert!((0.01..=1.05).contains(&paused.channel_load), "{paused:?}");
    let owner = format!("pid {}", std::process::id());
    let report = station.ctl("doctor").output().unwrap();
    let findings = String::from_utf8(report.stdout).unwrap();
    let names_owner =
        |line: &str| line.contains("PROBLEM") && line.contains("CPU time") && line.contains(&owner);
    assert!(report.status.code() == Some(1) && findings.lines().any(names_owner), "{findings}");
    assert_eq!(costly[59].stream.tuner().info().unwrap().paused, Some(GapCause::Overload));

    narrow.await_samples(3 * 48_000);
    // Were they flapping, each would have been paused again by now.
    let later = statistics();
    assert!(
        later.gaps[&GapCause::Overload] < paused.gaps[&GapCause::Overload] + 30,
        "{paused:?}, then {later:?}"
    );
    assert!(station.daemon().kib("RssAnon") <= memory + 4096);

    let mut last = costly.pop().unwrap();
    drop(costly);
    let delivered = last.delivered;
    last.skip_until(|reading| reading.delivered > delivered);
    let narrow = narrow.finish();
    assert_eq!((narrow.gaps, narrow.pauses, statistics().lost_samples), (vec![], vec![], 0));
    assert!(station.log.expect("paused for want of CPU time").contains(&owner));
    assert!(station.log.so_far().iter().filter(|line| line.contains("CPU time")).count() <= 2);
}
