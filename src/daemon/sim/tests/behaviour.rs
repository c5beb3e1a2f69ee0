//! Specs, requests, faults and the cable.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use super::*;
use crate::usb::UsbError;

#[test]
fn a_bad_spec_is_refused_with_the_valid_choices() {
    for (spec, remedy) in [
        ("", "r2, mini or hf"),
        ("r2,tone", "KEY=VALUE"),
        ("r2,tone=101.5", "did you mean 101.5M"),
        ("r2,tone=101M@loud", "from -200 to 60"),
        ("r2,noise=nan", "from -200 to 60"),
        ("r2,dc=-40", "firmware or adc-rest"),
        ("hf,quirk=stale-if", "no-agc, empty-replies, no-replies, no-clear-halt or overrun"),
        ("mini,firmware=old", "use new or rc5"),
        ("hf,packing=on", "filter-gain or delta"),
    ] {
        let message = spec.parse::<Spec>().unwrap_err().to_string();
        assert!(message.contains(remedy), "{spec}: {message}");
    }
}

#[test]
fn a_path_may_hold_commas_and_at_signs() {
    let spec: Spec = "R2,file=a,b@c.cu8,file=d@e.cu8@-3dB,noise=off".parse().unwrap();
    assert_eq!(spec.scene.files, [("a,b@c.cu8".into(), -12.0), ("d@e.cu8".into(), -3.0)]);
}

#[test]
fn a_recording_that_cannot_be_played_is_refused_at_once() {
    let directory = tempfile::tempdir().unwrap();
    for (name, bytes, cause) in [
        ("x.cu8", &[0; 8][..], "name it like"),
        ("x_1M_1k.cu8", &[0], "no samples"),
        ("x_1M_1k.cf32", &[0xFF; 8], "values that are no samples"),
    ] {
        let path = directory.path().join(name);
        fs::write(&path, bytes).unwrap();
        let error = Receiver::new(format!("r2,file={}", path.display()).parse().unwrap(), 0).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn stalled_requests_are_counted_by_kind() {
    for (spec, request, counts) in [
        ("r2,firmware=old", setup(25, 0, 0), [1, 0, 0]),
        ("r2,firmware=rc5", setup(26, 0, 1), [1, 0, 0]),
        ("r2", setup(12, 0, 6000), [0, 1, 0]),
        ("r2", setup(21, 0, 0x27), [0, 0, 1]),
        ("hf", setup(20, 0, 0), [1, 0, 0]),
        ("hf", setup(5, 0, 0), [0, 1, 0]),
        ("hf", setup(102, 0, 0), [0, 0, 1]),
    ] {
        let mut device = device(spec);
        assert_eq!(device.control_in(request, &mut [0; 4]), Err(UsbError::Stall));
        let state = device.state();
        assert_eq!([state.unsupported, state.refused, state.forbidden], counts, "{spec}: {request:?}");
    }
}

#[test]
fn each_wedge_yields_to_its_own_cure_and_no_weaker_one() {
    let cures: [fn(&mut Device); 4] = [|_| {}, Device::claimed, Device::reset_port, Device::power_cycle];
    let wedges = [Fault::Stall, Fault::WedgeUntilReopen, Fault::WedgeUntilReset, Fault::WedgeUntilReplug];
    for (needed, wedge) in wedges.into_iter().enumerate() {
        for (strength, cure) in cures.iter().enumerate() {
            let mut device = r2("");
            device.inject(wedge);
            cure(&mut device);
            assert_eq!(device.due_in(512), None);
            device.control_out(ON, &[]).unwrap();
            assert_eq!(device.due_in(512).is_some(), strength >= needed, "{wedge:?}, cure {strength}");
        }
    }
}

#[test]
fn a_halt_fails_transfers_until_it_is_cleared() {
    let mut device = r2("");
    device.inject(Fault::Halt);
    assert_eq!(device.transfer(&mut [0; 512]), Err(UsbError::Stall));
    device.clear_halt().unwrap();
    assert_eq!(device.transfer(&mut [0; 512]), Ok(512));
}

#[test]
fn replies_can_be_made_short_or_garbage() {
    let mut device = device("r2");
    let (rates, mut reply) = (setup(25, 0, 2), [0; 8]);
    device.inject(Fault::ShortReplies);
    assert_eq!(device.control_in(rates, &mut reply), Ok(4));
    assert_eq!(reply[..4], 10_000_000u32.to_le_bytes());
    device.inject(Fault::GarbageReplies);
    device.control_in(rates, &mut reply).unwrap();
    assert_ne!(reply[..4], 10_000_000u32.to_le_bytes());
}

#[test]
fn version_strings_end_in_a_nul() {
    for (model, request) in [("r2", 10), ("hf", 9)] {
        let mut reply = [0xFF; 63];
        let length = device(model).control_in(setup(request, 0, 0), &mut reply).unwrap();
        assert_eq!(reply[length - 1], 0, "{model}");
    }
}

#[test]
fn a_held_block_leads_the_next_stream_unless_the_mode_is_switched_off_twice() {
    for (offs, leading_zeros) in [(1, 16_384), (2, 0)] {
        let mut device = r2("quirk=held-block");
        let clean = take(&mut device, 65_536);
        device.transfers_cancelled();
        for _ in 0..offs {
            device.control_out(OFF, &[]).unwrap();
        }
        device.control_out(ON, &[]).unwrap();
        assert!(take(&mut device, leading_zeros + 65_536).ends_with(&clean[16_384..]), "{offs}");
    }
}

#[test]
fn a_stale_if_drops_a_low_frequency_until_the_mode_is_on() {
    let mut device = r2("quirk=stale-if");
    let tune = |device: &mut Device| {
        device.control_out(setup(13, 0, 0), &25_000_000u32.to_le_bytes()).unwrap();
        device.state().controls.frequency
    };
    device.control_out(OFF, &[]).unwrap();
    device.control_in(setup(12, 0, 0), &mut [0]).unwrap();
    assert_eq!(tune(&mut device), 100_000_000);
    device.control_out(ON, &[]).unwrap();
    assert_eq!(tune(&mut device), 25_000_000);
}

#[test]
fn a_write_to_the_agc_holds_back_this_stream_and_the_next() {
    let mut device = device("hf,agc-pause=60");
    device.control_out(ON, &[]).unwrap();
    assert!(device.due_in(512).unwrap() < Duration::from_secs(1));
    for request in [setup(10, 0, 0), ON] {
        device.control_out(request, &[]).unwrap();
        assert!(device.due_in(512).unwrap() > Duration::from_secs(30));
    }
}

#[test]
fn a_slow_clock_delays_the_data() {
    let seconds = r2("clock=-200000").due_in(10_000_000_000).unwrap().as_secs_f64();
    assert!((1200.0..=1250.0).contains(&seconds), "{seconds}");
}

#[test]
fn one_claim_holds_at_a_time_and_settings_outlive_it_but_not_a_replug() {
    let receiver = Receiver::new("r2".parse().unwrap(), 0).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| receiver.open().unwrap());
    first.claim(0).unwrap();
    first.control_out(setup(21, 1, 0x2D), &[]).unwrap();
    assert_eq!(second.claim(0), Err(UsbError::Busy));
    drop(first);
    second.claim(0).unwrap();
    assert!(receiver.state().controls.bias_tee);

    receiver.unplug();
    assert_eq!(receiver.open().err(), Some(UsbError::Gone));
    receiver.plug();
    assert_eq!(second.control_out(OFF, &[]), Err(UsbError::Gone));
    assert_eq!(receiver.open().unwrap().claim(0), Ok(()));
    assert!(!receiver.state().controls.bias_tee);
}

#[test]
fn data_comes_no_sooner_than_the_clock_allows_and_unplugging_ends_the_wait() {
    const FOR_EVER: Duration = Duration::from_secs(3600);
    let receiver = Receiver::new("hf,firmware=old".parse().unwrap(), 0).unwrap();
    let mut transport = receiver.open().unwrap();
    transport.claim(1).unwrap();
    let mut queue = transport.bulk_queue(2).unwrap();
    let twenty_milliseconds = 768 * 20 * 4;
    for _ in 0..2 {
        queue.submit(vec![0; twenty_milliseconds].into()).unwrap();
    }
    assert!(queue.reap(Duration::from_millis(1)).is_none());

    let began = Instant::now();
    transport.control_out(ON, &[]).unwrap();
    assert_eq!(queue.reap(FOR_EVER).unwrap().result, Ok(twenty_milliseconds));
    assert!(began.elapsed() >= Duration::from_millis(20));

    receiver.inject(Fault::Stall);
    let waiter = thread::spawn(move || queue.reap(FOR_EVER).unwrap().result);
    receiver.unplug();
    assert_eq!(waiter.join().unwrap(), Err(UsbError::Gone));
}

#[test]
fn a_retune_reaches_only_the_samples_made_after_it() {
    const BYTES_PER_MS: usize = 10_000;
    let (mut retuned, mut left_alone) = (r2("tone=100.2M,noise=off"), r2("tone=100.2M,noise=off"));
    let began = Instant::now();
    assert!(take(&mut retuned, 512) == take(&mut left_alone, 512));
    thread::sleep(Duration::from_millis(20));
    retuned.control_out(setup(13, 0, 0), &101_000_000u32.to_le_bytes()).unwrap();
    let latest = (began.elapsed().as_millis() as usize + 50) * BYTES_PER_MS;
    let (new, old) = (take(&mut retuned, latest), take(&mut left_alone, latest));
    let first_change = new.iter().zip(old).position(|(new, old)| *new != old).unwrap();
    assert!(first_change >= 23 * BYTES_PER_MS, "{first_change}");
}

#[test]
fn an_overrun_loses_the_time_for_which_no_transfer_was_queued() {
    for (quirk, is_lost) in [("", false), ("quirk=overrun", true)] {
        let mut device = r2(quirk);
        take(&mut device, 512);
        thread::sleep(Duration::from_millis(1100));
        device.transfer_queued(0);
        // A second's worth is due at once only if the backlog was kept.
        assert_eq!(device.due_in(10_000_000) > Some(Duration::ZERO), is_lost);
    }
}
