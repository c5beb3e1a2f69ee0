//! The rules of placement, each against the one after it. R2s cover 9 MHz.

use airspyd_model::{AfterHold, Choices, ErrorKind, GapCause, Key};

use super::*;

/// A, B and C at home on 852, 861 and 870 MHz, and a spare. `extra` is for each of the three.
fn station(extra: &str, locked: bool) -> World {
    let mut world = World::with(&[A, B, C, SPARE]);
    let section =
        |text: String, locked| Profile { choices: Choices::of(&text), locked, ..Profile::default() };
    let homes = [(A, 852), (B, 861), (C, 870)]
        .map(|(serial, home)| (serial, section(format!("frequency={home}M {extra}"), locked)));
    world
        .tell(Event::Configured(homes.into_iter().chain([(SPARE, section(String::new(), false))]).collect()));
    world
}

impl World {
    fn place(&self, id: StreamId) -> (Serial, u64) {
        let serial = self.pool.streams[&id].device.unwrap();
        assert_eq!(self.pool.stream_view(id).pause, None);
        (serial, self.megahertz(serial))
    }

    fn megahertz(&self, serial: Serial) -> u64 {
        self.pool.receivers[&serial].settings().frequency().hz() / 1_000_000
    }

    fn refusal(&mut self, request: StreamRequest) -> String {
        let refusal = self.pool.open(&request, Caller::default()).unwrap_err();
        assert_eq!(refusal.kind, ErrorKind::NotCovered);
        refusal.message
    }

    fn hold(&mut self, serial: Serial, frequency: &str, after: AfterHold) {
        let entries = [("frequency".to_owned(), frequency.into())];
        self.pool
            .configure(serial, &entries, &program(":1.1"), Authority::Ordinary, Lifetime::Held(after))
            .unwrap();
        self.settle();
    }
}

#[test]
fn a_spare_takes_the_rate_of_the_receiver_that_it_stands_in_for_and_gives_it_up_after() {
    let mut world = station("sample-rate=2.5M", false);
    let stream = world.open(channel(861));
    world.replace(B, None);
    let rate = |world: &World| world.pool.receivers[&SPARE].settings().rate().unwrap().get();
    assert_eq!((world.place(stream), rate(&world)), ((SPARE, 861), 2_500_000));
    world.tell(Event::StreamEnded(stream));
    world.pass(2.0);
    assert_eq!((world.megahertz(SPARE), rate(&world)), (100, 10_000_000));
}

#[test]
fn a_slower_spare_keeps_its_owners_rate_and_covers_what_it_can() {
    let mut world = station("", true);
    world.set(SPARE, "sample-rate", "2.5M", "").unwrap();
    let [near, next, far] = [864, 865, 857].map(|megahertz| world.open(channel(megahertz)));
    world.replace(B, None);
    assert_eq!([world.place(near), world.place(next)], [(SPARE, 864); 2]);
    let view = world.pool.stream_view(far);
    assert_eq!(view.pause, Some(GapCause::Unplug));
    assert!(view.reason.contains("as it stands in for 000000000000000B"), "{}", view.reason);
}

#[test]
fn channels_go_home_only_once_their_home_delivers() {
    let mut world = station("", true);
    let [of_b, of_c] = [861, 870].map(|megahertz| world.open(channel(megahertz)));
    world.replace(B, None);
    world.plug(B);
    world.pass(60.0);
    assert_eq!((world.place(of_b), world.state(B)), ((SPARE, 861), State::Idle));

    world.of(B).fault = wedged();
    world.replace(C, None);
    world.pass(30.0);
    assert_eq!((world.place(of_b), world.state(B)), ((SPARE, 861), State::Failed));
    world.of(B).fault = None;
    world.pass(10.0);
    assert_eq!([world.place(of_b), world.place(of_c)], [(B, 861), (SPARE, 870)]);
}

#[test]
fn a_receiver_is_recentred_before_another_leaves_its_home_and_one_kept_running_leaves_last() {
    let mut world = station("", false);
    world.pool.release(SPARE, true, &Caller::default()).unwrap();
    world.set(B, "keep-running", "on", "").unwrap();
    let streams = [850, 843, 460, 150].map(|megahertz| world.open(channel(megahertz)));
    assert_eq!(streams.map(|id| world.place(id)), [(A, 846), (A, 846), (C, 460), (B, 150)]);
    assert!(world.refusal(channel(700)).contains("is being read on 842.9808 MHz to 850.0192 MHz"));
}

#[test]
fn a_receiver_that_is_read_by_name_keeps_the_pools_tuning_until_that_reader_leaves() {
    let mut world = station("", false);
    let placed = world.open(channel(460));
    let named = world.open(channel(461).device(SPARE));
    world.tell(Event::StreamEnded(placed));
    world.pass(60.0);
    assert_eq!(world.place(named), (SPARE, 460));
    world.tell(Event::StreamEnded(named));
    world.pass(2.0);
    assert_eq!(world.megahertz(SPARE), 100);
}

#[test]
fn a_passive_stream_neither_causes_a_retune_nor_prevents_one() {
    let mut world = World::with(&[A]);
    assert!(world.refusal(channel(460).passive(true)).contains("a passive stream never retunes"));
    let watchers = [StreamRequest::new(), channel(101)].map(|request| world.open(request.passive(true)));
    let stream = world.open(channel(460));
    assert_eq!([world.place(stream), world.place(watchers[0])], [(A, 460); 2]);
    assert_eq!(world.pool.stream_view(watchers[1]).pause, Some(GapCause::OutOfBand));
}

#[test]
fn a_retune_by_hand_stands_for_two_seconds_before_the_channels_take_the_receiver_back() {
    let mut world = World::with(&[A]);
    let stream = world.open(channel(460));
    world.set(A, "frequency", "145M", "").unwrap();
    world.pass(1.9);
    assert_eq!(world.megahertz(A), 145);
    world.pass(0.2);
    assert_eq!(world.place(stream), (A, 460));
    world.tell(Event::StreamEnded(stream));
    world.pass(2.0);
    assert_eq!(world.megahertz(A), 145);
}

#[test]
fn a_channel_that_a_program_tuned_away_is_served_as_soon_as_the_program_leaves() {
    let mut world = World::with(&[A]);
    let stream = world.open(channel(460));
    world.hold(A, "145M", AfterHold::LeaveBehind);
    world.pass(60.0);
    assert_eq!(world.megahertz(A), 145);
    world.tell(Event::CallerLeft(":1.1".to_owned()));
    assert_eq!(world.place(stream), (A, 460));
}

#[test]
fn a_receiver_never_seen_is_waited_for_in_the_window_of_its_likely_family() {
    let mut world = World::default();
    let section = |text| Profile { choices: Choices::of(text), ..Profile::default() };
    let file = [
        (A, section("frequency=852M")),
        (B, section("frequency=145M agc=off")),
        (C, section("frequency=460M sample-rate=3M")),
    ];
    world.tell(Event::Configured(file.into()));
    let at = |kilohertz: u64| StreamRequest::new().channel(Frequency::from_hz(kilohertz * 1000));
    for (inside, outside, serial) in [(856_400, 856_600, A), (145_300, 145_400, B), (460_900, 461_000, C)] {
        let id = world.open(at(inside));
        assert_eq!(world.pool.streams[&id].device, Some(serial));
        assert!(world.refusal(at(outside)).contains("never been seen"));
    }
}

#[test]
fn a_channel_that_waits_with_no_receiver_at_all_gets_the_first_that_comes() {
    let mut world = World::default();
    let stream = world.open(channel(851).wait(true));
    world.plug(A);
    world.settle();
    assert_eq!(world.place(stream), (A, 851));
}

#[test]
fn holds_outlive_a_restart_and_the_pools_ends_two_seconds_after_it() {
    let mut world = station("", false);
    world.open(channel(460));
    world.hold(A, "145M", AfterHold::LeaveBehind);
    let file = BTreeMap::from_iter(
        world.pool.receivers.iter().map(|(&serial, receiver)| (serial, receiver.profile.clone().unwrap())),
    );
    let saved = world.pool.receivers.iter().map(|(&serial, receiver)| (serial, receiver.persistent.clone()));
    let mut world = World { pool: Pool::restore(saved.collect(), 1000), ..World::default() };
    world.tell(Event::Configured(file));
    world.pass(1.5);
    world.tell(Event::Serving);
    world.pass(1.9);
    assert_eq!([A, SPARE].map(|serial| world.megahertz(serial)), [145, 460]);
    world.pass(0.2);
    assert_eq!([A, SPARE].map(|serial| world.megahertz(serial)), [145, 100]);
    world.tell(Event::CallerLeft(":1.1".to_owned()));
    assert_eq!(world.pool.receivers[&A].layers().source(Key::Frequency), Layer::File);
}

#[test]
fn a_waiting_channel_that_is_tuned_to_its_own_frequency_keeps_its_reason() {
    let mut world = World::with(&[A]);
    let id = world.open(channel(851));
    world.replace(A, None);
    world.settle();
    world.pool.tune(id, Frequency::from_hz(851_000_000), &Caller::default()).unwrap();
    world.settle();
    let reason = world.pool.stream_view(id).reason;
    assert!(reason.starts_with("no receiver can cover 851 MHz"), "{reason}");
}
