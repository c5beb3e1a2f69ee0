//! Windows that no receiver covers whole. R2s serve 9 MHz at 10 MS/s, and 2.25 MHz at 2.5.

use airspyd_model::{Band, ErrorKind, Failover, GapCause, Role, SampleRate, TunerRequest};

use super::{tuners::tuner, *};

fn window(megahertz: u64, rate: u32) -> StreamRequest {
    channel(megahertz).rate(SampleRate::literal(rate)).partial(true)
}

fn kilohertz(low: u64, high: u64) -> Option<Band> {
    Some(Band::from_hz(1000 * low, 1000 * high))
}

impl World {
    fn part(&self, id: StreamId) -> Option<Band> {
        let (view, kind) = (self.pool.stream_view(id), self.pool.served_kind(&self.pool.streams[&id]));
        assert_eq!(view.part.is_some(), matches!(kind, StreamKind::Partial(_)), "{view:?}");
        view.part
    }
}

#[test]
fn a_guest_gets_the_overlap_follows_its_controller_and_takes_over_after_it() {
    let mut world = World::with(&[A]);
    let controller = world.start(tuner(A, 100), ":1.1");
    let guest = world.start(tuner(A, 104), ":1.2");
    assert_eq!(world.part(guest), kilohertz(100_000, 104_500));
    let reason = world.pool.stream_view(guest).reason;
    assert!(reason.starts_with("104.5 MHz to 108 MHz is missing") && reason.contains(":1.1"), "{reason}");

    world.set(A, "frequency", "200M", ":1.1").unwrap();
    world.settle();
    assert_eq!((world.part(guest), world.pool.stream_view(guest).pause), (None, Some(GapCause::OutOfBand)));
    world.set(A, "frequency", "107M", ":1.1").unwrap();
    world.settle();
    assert_eq!(world.part(guest), kilohertz(102_500, 108_000));

    world.tell(Event::StreamEnded(controller));
    world.pass(1.0);
    assert_eq!((world.part(guest), world.served(guest)), (None, Some((A, Role::Controller))));
}

#[test]
fn a_stream_takes_a_part_only_if_it_asks_and_only_if_there_is_one() {
    let mut world = World::with(&[A]);
    world.start(tuner(A, 100), ":1.1");
    for name in [|request: StreamRequest| request, |request: StreamRequest| request.device(A)] {
        let mut refusal = |request| world.pool.open(&name(request), Caller::default()).unwrap_err().kind;
        assert_eq!(refusal(window(105, 2_500_000).partial(false)), ErrorKind::NotCovered);
        assert_eq!(refusal(window(120, 12_000_000)), ErrorKind::NotCovered);
        assert_eq!(refusal(window(100, 12_000_001)), ErrorKind::Invalid);
        let id = world.open(name(window(105, 2_500_000)));
        assert_eq!(world.part(id), kilohertz(104_000, 104_500));
        assert!(world.pool.tune(id, Frequency::from_hz(120_000_000), &Caller::default()).is_err());
        world.pool.tune(id, Frequency::from_hz(102_000_000), &Caller::default()).unwrap();
        assert_eq!((world.part(id), world.pool.stream_view(id).reason), (None, String::new()));
    }
}

#[test]
fn an_untied_guest_goes_to_the_receiver_with_its_centre_and_to_any_that_serves_it_whole() {
    let mut world = World::with(&[A, B]);
    world.start(tuner(A, 100), ":1.1");
    world.start(tuner(B, 109), ":1.2");
    let guest = world.start(TunerRequest { failover: Failover::Any, ..tuner(A, 106) }, ":1.3");
    assert_eq!((world.device(guest), world.part(guest)), (B, kilohertz(104_500, 110_000)));
    world.plug(C);
    world.pass(1.0);
    assert_eq!((world.part(guest), world.served(guest)), (None, Some((C, Role::Controller))));
}

#[test]
fn a_channel_that_is_wider_than_a_free_receiver_is_centred_on_it_flagged_and_fails_over() {
    for (rate, part) in [(2_400_000, None), (10_000_000, kilohertz(431_875, 434_125))] {
        let mut world = World::with(&[A, B]);
        for serial in [A, B] {
            world.set(serial, "sample-rate", "2.5M", "").unwrap();
        }
        let id = world.open(window(433, rate).partial(part.is_some()));
        for serial in [A, B] {
            let view = world.pool.stream_view(id);
            assert_eq!((view.device, view.pause, world.part(id)), (Some(serial), None, part));
            assert_eq!(world.running(serial).frequency().hz(), 433_000_000);
            assert!(view.reason.contains(if part.is_some() { "are missing" } else { "usable" }), "{view:?}");
            world.replace(serial, None);
            world.pass(5.0);
        }
    }
}

#[test]
fn a_controller_that_asks_for_more_than_its_receiver_has_gets_all_of_that() {
    let mut world = World::with(&[HF]);
    let stream = window(7, 2_000_000).device(HF);
    let id = world.start(TunerRequest { stream, failover: Failover::Any, ..TunerRequest::default() }, ":1.1");
    world.pass(10.0);
    assert_eq!((world.device(id), world.part(id)), (HF, Some(Band::from_hz(6_589_600, 7_410_400))));
    assert!(world.pool.stream_view(id).reason.ends_with("ask for a lower rate"));
}
