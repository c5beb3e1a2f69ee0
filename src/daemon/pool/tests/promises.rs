use super::*;

#[test]
fn an_idle_pool_holds_no_receiver_and_sets_no_timer() {
    let mut world = World::with(&[A]);
    let stream = world.open(StreamRequest::new());
    world.tell(Event::StreamEnded(stream));
    world.pass(1.9);
    assert_eq!(world.state(A), State::Streaming);
    world.pass(0.2);
    assert_eq!((world.state(A), world.pool.deadline(world.now)), (State::Idle, None));
    assert_eq!(world.of(A).handle, None);
}

#[test]
fn a_reader_that_comes_while_the_stream_lingers_keeps_it_going() {
    let mut world = World::with(&[A]);
    let stream = world.open(StreamRequest::new());
    world.tell(Event::StreamEnded(stream));
    world.pass(1.9);
    world.open(StreamRequest::new());
    world.pass(60.0);
    assert_eq!((world.state(A), world.of(A).epoch), (State::Streaming, 1));
}

#[test]
fn recovery_restarts_then_reopens_then_resets_and_in_the_end_retries_slowly() {
    let mut world = World::with(&[A]);
    world.open(StreamRequest::new());
    world.jobs.clear();
    world.of(A).fault = wedged();
    world.pass(0.2);
    let remedies = world.jobs.iter().map(|job| match job {
        Job::Open { reset_port: true, .. } => "reset",
        Job::Open { .. } => "open",
        _ => "start",
    });
    assert_eq!(Vec::from_iter(remedies), ["start", "open", "start", "reset", "start"]);
    assert_eq!(world.state(A), State::Recovering);

    world.pass(20.0);
    world.jobs.clear();
    world.pass(100.0);
    assert_eq!((world.state(A), world.jobs.len()), (State::Failed, 2 * 10));

    world.of(A).fault = None;
    world.pool.restart(A, &Caller::default()).unwrap();
    world.settle();
    assert_eq!(world.state(A), State::Streaming);
}

#[test]
fn a_burst_of_changes_costs_the_receiver_two_jobs() {
    let mut world = World::with(&[A]);
    world.open(StreamRequest::new());
    world.jobs.clear();
    for megahertz in 101..200 {
        world.set(A, "frequency", &format!("{megahertz}M"), "").unwrap();
        world.advance();
    }
    world.settle();
    assert_eq!(world.jobs.len(), 2);
    assert_eq!(world.of(A).running.as_ref().unwrap().frequency().hz(), 199_000_000);
}

#[test]
fn channels_wait_two_seconds_for_a_silent_receiver_and_move_together() {
    let mut world = World::with(&[A, B]);
    let streams = [851, 848, 855].map(|megahertz| world.open(channel(megahertz)));
    let homes = |world: &World| streams.map(|id| world.pool.streams[&id].device.unwrap());
    world.of(A).fault = wedged();
    world.pass(1.9);
    assert_eq!(homes(&world), [A; 3]);
    world.pass(0.2);
    assert_eq!(homes(&world), [B; 3]);
}

#[test]
fn with_no_spare_a_channel_waits_for_whichever_receiver_comes_first() {
    let mut world = World::with(&[A]);
    let stream = world.open(channel(851));
    world.replace(A, None);
    world.pass(60.0);
    world.plug(B);
    world.settle();
    assert_eq!((world.pool.streams[&stream].device, world.state(B)), (Some(B), State::Streaming));
}
