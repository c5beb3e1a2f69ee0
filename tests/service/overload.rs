//! A daemon whose sample threads do not get the processor.

use std::{f64::consts::TAU, thread, time::Duration};

use crate::prelude::*;

/// Stops one of the daemon's threads while `meanwhile` runs.
#[allow(unsafe_code)]
fn hold_up_while(daemon: &Process, role: &str, meanwhile: impl FnOnce()) {
    let id = daemon.threads().iter().find(|thread| thread.name.starts_with(role)).unwrap().id;
    // SAFETY: these requests take no pointers.
    let trace = |request| assert_eq!(unsafe { libc::ptrace(request, id, 0usize, 0usize) }, 0);
    trace(libc::PTRACE_SEIZE);
    trace(libc::PTRACE_INTERRUPT);
    // SAFETY: a null pointer asks for no status.
    assert_eq!(unsafe { libc::waitpid(id, std::ptr::null_mut(), libc::__WALL) }, id);
    meanwhile();
    trace(libc::PTRACE_DETACH);
}

fn hold_up(station: &Station, role: &str, time: Duration) {
    hold_up_while(station.daemon(), role, || thread::sleep(time));
}

#[test]
fn the_dsp_thread_can_be_held_up_for_250_ms_without_loss() {
    let station = one_r2();
    // A busy machine may stretch the hold-up, or add one of its own. One clean run shows the slack.
    let is_lossless = |_| {
        let witness = Witness::of(station.read(whole("A1")));
        hold_up(&station, "dsp", Duration::from_millis(250));
        witness.await_samples(1_000_000);
        witness.finish().gaps.is_empty()
    };
    assert!((0..5).any(is_lossless));
}

#[test]
fn lasting_overload_is_counted_exactly_and_memory_stays_flat() {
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
        hold_up(&station, "dsp", Duration::from_millis(600));
        let later = phase(reading.cross(GapCause::Overload));
        assert!((later / first).arg().abs() < 0.05 && reading.gaps.iter().all(|gap| gap.exact));
        memory.push(station.daemon().kib("RssAnon"));
    }
    assert!(memory[2] <= memory[0] + 256, "{memory:?}");
    assert_eq!((reading.epoch, reading.causes()), (1, vec![]));
    station.log.expect("for want of CPU time");
}

#[test]
fn channels_that_fall_behind_cost_full_rate_readers_nothing() {
    let station = one_r2();
    let witness = Witness::of(station.read(whole("A1")));
    let mut reading = station.read(channel("100.21M"));
    reading.take::<u64>(1);
    hold_up(&station, "chan", Duration::from_millis(1500));
    reading.cross(GapCause::Overload).tone(0.05).is_at(-10e3, 0.5);
    assert_eq!(witness.finish().gaps, []);
}

#[test]
fn the_watchdog_goes_hungry_while_a_sample_thread_is_stuck() {
    let mut station = Station::prepare(&["hf,serial=B2,noise=off"]).with_watchdog().started();
    let mut notifications =
        std::mem::replace(&mut station.notifications, Lines::from_iter(std::iter::empty()));
    let mut reading = station.read(whole("B2"));
    reading.take::<u64>(1);
    hold_up_while(station.daemon(), "dsp", || {
        let mut meals = || notifications.so_far().iter().filter(|line| line.contains("WATCHDOG=1")).count();
        let is_hungry = |_| {
            let before = meals();
            thread::sleep(Duration::from_secs(1));
            meals() == before
        };
        assert!((0..WAIT_LIMIT.as_secs()).any(is_hungry));
    });
    notifications.expect("WATCHDOG=1");
}

#[test]
fn channels_that_outgrow_a_core_spread_over_threads() {
    if thread::available_parallelism().unwrap().get() < 2 {
        return skip("two cores");
    }
    let station = one_r2();
    let client = station.client();
    let workers =
        || station.daemon().threads().iter().filter(|thread| thread.name.starts_with("chan")).count();
    let mut watched = station.read(channel("100.21M"));
    let mut costly = Vec::new();
    while workers() < 2 {
        costly.push(client.open(&whole("A1").rate(rate("2222221")).format(Format::Cu8)).unwrap());
        watched.take::<u64>(2400);
    }
    // The newest are those that moved.
    let mut moved = Reading::new(costly.pop().unwrap());
    moved.take::<u16>(2_000_000);
    watched.tone(0.05).is_at(-10e3, 0.5);
    assert_eq!([moved.causes(), watched.causes()], [[], []]);
}
