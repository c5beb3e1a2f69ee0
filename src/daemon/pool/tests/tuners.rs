//! Who controls a receiver, and where a tuner goes when it cannot be served. R2s cover 9 MHz.

use airspyd_model::{Adjustment, AfterHold, Failover, FormerStream, Key, Role, SampleRate, TunerRequest};

use super::*;

pub const UNTIED: Failover = Failover::Family(Family::R2Mini);

/// A tuner for 10 MS/s that is tied to its receiver.
pub fn tuner(serial: Serial, megahertz: u64) -> TunerRequest {
    let stream = channel(megahertz).device(serial).rate(SampleRate::literal(10_000_000));
    TunerRequest { stream, ..TunerRequest::default() }
}

/// A tuner for 250 kS/s.
pub fn narrow(serial: Serial, megahertz: u64) -> TunerRequest {
    let request = tuner(serial, megahertz);
    TunerRequest { stream: request.stream.clone().rate(SampleRate::literal(250_000)), ..request }
}

impl World {
    pub fn start(&mut self, request: TunerRequest, bus_name: &str) -> StreamId {
        let id = self.pool.open_tuner(&request, program(bus_name), Permission::Tune).unwrap();
        self.settle();
        id
    }

    fn stop(&mut self, id: StreamId) {
        self.tell(Event::StreamEnded(id));
        self.settle();
    }

    /// Its receiver and its role, if it gets samples.
    pub fn served(&self, id: StreamId) -> Option<(Serial, Role)> {
        let view = self.pool.stream_view(id);
        assert_eq!(view.pause.is_some(), !view.reason.is_empty(), "{view:?}");
        view.device.zip(view.role).filter(|_| view.pause.is_none())
    }

    pub fn running(&mut self, serial: Serial) -> Settings {
        self.of(serial).running.clone().unwrap()
    }
}

#[test]
fn the_oldest_guest_without_samples_takes_over_half_a_second_after_the_controller_stops() {
    let mut world = World::with(&[A]);
    let controller = world.start(tuner(A, 100), ":1.1");
    let guests = [world.start(tuner(A, 200), ":1.2"), world.start(tuner(A, 300), ":1.3")];
    world.stop(controller);
    world.pass(0.4);
    assert_eq!(guests.map(|id| world.served(id)), [None, None]);
    world.pass(0.2);
    assert_eq!(guests.map(|id| world.served(id)), [Some((A, Role::Controller)), None]);
    world.pass(60.0);
    assert_eq!(guests.map(|id| world.served(id)), [Some((A, Role::Controller)), None]);
}

#[test]
fn a_guest_that_gets_samples_keeps_others_from_retuning_but_a_passive_one_does_not() {
    for passive in [false, true] {
        let mut world = World::with(&[A]);
        let controller = world.start(tuner(A, 100), ":1.1");
        let mut request = narrow(A, 101);
        request.stream.passive = passive;
        let (guest, waiting) = (world.start(request, ":1.2"), world.start(tuner(A, 200), ":1.3"));
        world.stop(controller);
        world.pass(60.0);
        assert_eq!([world.served(guest).is_some(), world.served(waiting).is_some()], [!passive, passive]);
    }
}

#[test]
fn a_user_who_may_not_tune_never_controls_a_receiver() {
    let mut world = World::with(&[A, B]);
    let request = TunerRequest { failover: Failover::Any, ..narrow(A, 200) };
    let id = world.pool.open_tuner(&request, program(":1.1"), Permission::Receive).unwrap();
    world.pass(60.0);
    assert_eq!(world.served(id), None);
    world.start(tuner(B, 201), ":1.2");
    assert_eq!(world.served(id), Some((B, Role::Guest)));
}

#[test]
fn a_controller_that_stops_and_starts_keeps_control_over_its_guests_but_not_over_later_ones() {
    let mut world = World::with(&[A]);
    let mut controller = world.start(tuner(A, 100), ":1.1");
    world.start(narrow(A, 101), ":1.2");
    for (has_newcomer, role) in [(false, Role::Controller), (true, Role::Guest)] {
        world.stop(controller);
        world.pass(10.0);
        if has_newcomer {
            world.start(narrow(A, 99), ":1.3");
        }
        let former = FormerStream { id: Some(controller), ..FormerStream::default() };
        controller = world.start(TunerRequest { former, ..tuner(A, 100) }, ":1.1");
        assert_eq!(world.served(controller), Some((A, role)));
    }
}

#[test]
fn a_tuner_leaves_a_silent_receiver_after_two_seconds_with_its_gains_but_not_its_bias_tee() {
    let mut world = World::with(&[A, B]);
    let settings = vec![(Key::VgaGain, 3.into()), (Key::BiasTee, true.into())];
    let id = world.start(TunerRequest { failover: UNTIED, settings, ..tuner(A, 433) }, ":1.1");
    assert!(world.of(A).bias_tee);
    world.of(A).fault = wedged();
    world.pass(1.9);
    assert_eq!(world.pool.streams[&id].device, Some(A));
    world.pass(0.2);
    assert_eq!(world.served(id), Some((B, Role::Controller)));
    let running = world.running(B);
    assert_eq!((running.integer(Key::VgaGain), running.is_on(Key::BiasTee)), (3, false));
    assert_eq!(world.pool.lock_on(&world.pool.receivers[&A]), None);
}

#[test]
fn an_untied_tuner_takes_a_free_spare_then_a_receiver_that_covers_it_then_any_free_one() {
    let mut world = World::with(&[A, B, C, SPARE, HF]);
    world.configure_file(&[(B, "frequency=800M"), (C, "frequency=146M")]);
    let id = world.start(TunerRequest { failover: UNTIED, ..narrow(A, 145) }, ":1.1");
    world.pool.lock(C, &program(":1.2")).unwrap();
    let expected =
        [Some((SPARE, Role::Controller)), Some((C, Role::Guest)), Some((B, Role::Controller)), None];
    for next in expected {
        world.replace(world.pool.streams[&id].device.unwrap(), None);
        world.settle();
        // The HF+ could tune there, but is of another family.
        assert_eq!(world.served(id), next);
    }
}

#[test]
fn a_tuner_moves_only_within_the_bands_of_a_receiver_and_only_if_it_is_not_tied() {
    let mut world = World::with(&[A, B]);
    world.configure_file(&[(B, "bands=800M-900M")]);
    world.open(StreamRequest::new().device(A));
    let tied = world.start(tuner(A, 850), ":1.1");
    let untied = world.start(TunerRequest { failover: UNTIED, ..tuner(A, 433) }, ":1.2");
    assert_eq!([world.served(tied), world.served(untied)], [None, None]);
    let retune = Adjustment { centre: Some(Frequency::from_hz(860_000_000)), ..Adjustment::default() };
    world.pool.adjust(untied, &retune, &program(":1.2")).unwrap();
    world.settle();
    assert_eq!([world.served(tied), world.served(untied)], [None, Some((B, Role::Controller))]);
}

#[test]
fn a_controller_gets_its_own_rate_if_the_receiver_has_it_and_else_the_next_listed_one() {
    for (wanted, running) in
        [(12_000, 12_000), (2_500, 2_500), (48, 2_500), (3_000, 10_000), (11_000, 12_000)]
    {
        let (mut world, mut request) = (World::with(&[A]), tuner(A, 433));
        request.stream.rate = SampleRate::new(1000 * wanted);
        let id = world.start(request, ":1.1");
        assert_eq!(world.served(id), Some((A, Role::Controller)));
        assert_eq!(world.running(A).rate(), SampleRate::new(1000 * running));
    }
}

#[test]
fn a_frequency_that_could_not_be_tuned_is_tuned_once_a_converter_allows_it() {
    let mut world = World::with(&[A]);
    let id = world.start(tuner(A, 7), ":1.1");
    assert_eq!(world.served(id), None);
    world.configure_file(&[(A, "converter-offset=120M")]);
    assert_eq!(world.served(id), Some((A, Role::Controller)));
}

#[test]
fn a_program_that_holds_settings_itself_and_a_tuner_keep_each_other_out() {
    let mut world = World::with(&[A]);
    let hold = |world: &mut World| {
        let (entries, held) =
            ([("frequency".to_owned(), "300M".into())], Lifetime::Held(AfterHold::LeaveBehind));
        world.pool.configure(A, &entries, &program(":1.1"), Authority::Ordinary, held).is_ok()
    };
    assert!(hold(&mut world));
    let (near, far) = (world.start(narrow(A, 301), ":1.2"), world.start(tuner(A, 200), ":1.3"));
    assert_eq!([world.served(near), world.served(far)], [Some((A, Role::Guest)), None]);
    world.stop(near);
    world.tell(Event::CallerLeft(":1.1".to_owned()));
    assert_eq!(world.served(far), Some((A, Role::Controller)));
    assert!(!hold(&mut world));
}

#[test]
fn after_a_restart_a_controller_has_two_seconds_to_come_back_before_its_guest_takes_over() {
    for comes_back in [true, false] {
        let mut before = World::with(&[A]);
        let ids = [before.start(tuner(A, 100), ":1.1"), before.start(tuner(A, 200), ":1.2")];
        let saved = before.pool.receivers.iter().map(|(&serial, one)| (serial, one.persistent.clone()));
        let pool = Pool::restore(saved.collect(), before.pool.last_stream());
        let mut world = World { pool, ..World::default() };
        world.plug(A);
        world.tell(Event::Serving);
        let reopened = |id, role, megahertz| {
            let former = FormerStream { id: Some(id), device: Some(A), role: Some(role) };
            let mut request = TunerRequest { former, ..tuner(A, megahertz) };
            request.stream.reopen = true;
            request
        };
        let guest = world.start(reopened(ids[1], Role::Guest, 200), ":1.2");
        world.pass(1.9);
        assert_eq!(world.served(guest), None);
        if comes_back {
            let controller = world.start(reopened(ids[0], Role::Controller, 100), ":1.1");
            assert_eq!(world.served(controller), Some((A, Role::Controller)));
        }
        world.pass(0.2);
        assert_eq!(world.served(guest), (!comes_back).then_some((A, Role::Controller)));
    }
}
