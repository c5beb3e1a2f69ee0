//! Controllers against a daemon of a few lines, on a clock that the test moves.

use super::*;
use crate::{
    client::virtual_tuner::survey::Peer,
    model::{Band, Family, Format, SampleRate, State},
};

const A: Serial = Serial::new(0xA);
const B: Serial = Serial::new(0xB);
const ANY: Source = Source::Preferably(A, Some(Family::R2Mini));
const RATE: SampleRate = SampleRate::literal(2_500_000);

fn mhz(megahertz: u64) -> Frequency {
    Frequency::from_hz(megahertz * 1_000_000)
}

struct Program {
    controller: Controller,
    desired: Desired,
    stream: Option<(u64, StreamRequest)>,
    silence: Option<Silence>,
    retry_at: Option<BootTime>,
}

#[derive(Default)]
struct World {
    now: BootTime,
    is_daemon_down: bool,
    receivers: Vec<ReceiverInfo>,
    programs: Vec<Program>,
    streams_opened: u64,
    /// Every setting that was made, and on which receiver.
    settings: Vec<(Serial, Key)>,
    calls: usize,
}

impl World {
    fn with(serials: &[Serial]) -> Self {
        let everywhere = vec![Band { low: mhz(24), high: mhz(1750) }];
        let receiver = |&serial| ReceiverInfo {
            serial,
            family: Some(Family::R2Mini),
            state: State::Idle,
            state_reason: String::new(),
            is_locked: false,
            is_spare: true,
            keeps_running: false,
            centre: mhz(100),
            tuning: Some(Tuning { centre: mhz(100), rate: RATE }),
            listed_rates: vec![SampleRate::literal(10_000_000), RATE],
            unlisted_rates: vec![SampleRate::literal(6_000_000)],
            ranges: everywhere.clone(),
            bands: everywhere.clone(),
        };
        Self { receivers: serials.iter().map(receiver).collect(), ..Self::default() }
    }

    fn receiver(&mut self, serial: Serial) -> &mut ReceiverInfo {
        self.receivers.iter_mut().find(|receiver| receiver.serial == serial).unwrap()
    }

    fn start(&mut self, options: Options, megahertz: u64) -> usize {
        let desired = Desired::new(RATE, Format::Cf32);
        let controller = Controller::new(options, desired.clone());
        self.programs.push(Program { controller, desired, stream: None, silence: None, retry_at: None });
        let program = self.programs.len() - 1;
        self.ask(program, |desired| desired.set(Key::VgaGain, 3.into()));
        self.ask(program, |desired| desired.set(Key::BiasTee, true.into()));
        self.ask(program, |desired| desired.tune(mhz(megahertz), BootTime::default()));
        self.ask(program, |desired| desired.run = Some(desired.revision));
        program
    }

    fn stop(&mut self, program: usize) {
        self.programs[program].stream = None;
        self.ask(program, |desired| desired.run = None);
    }

    fn ask(&mut self, program: usize, change: impl FnOnce(&mut Desired)) {
        self.programs[program].desired.revision += 1;
        change(&mut self.programs[program].desired);
        self.run_pass(program, None);
    }

    /// Lets time pass. The youngest program is looked at first, so that order favours nobody's rule.
    fn pass_seconds(&mut self, seconds: u64) {
        for _ in 0..20 * seconds {
            self.now = self.now + Duration::from_millis(50);
            for program in (0..self.programs.len()).rev() {
                let silence = self.pause(program).map(Silence::Paused);
                if std::mem::replace(&mut self.programs[program].silence, silence) != silence {
                    let restarted = silence == Some(Silence::Paused(GapCause::Restart));
                    self.run_pass(program, Some(ReaderReport { silence, restarted, ..Default::default() }));
                } else if self.programs[program].retry_at.is_some_and(|at| at <= self.now) {
                    self.run_pass(program, None);
                }
            }
        }
    }

    fn source_of(&self, program: usize) -> Option<&ReceiverInfo> {
        let serial: Serial = self.programs[program].stream.as_ref()?.1.device.as_ref()?.parse().ok()?;
        self.receivers.iter().find(|receiver| receiver.serial == serial)
    }

    fn pause(&self, program: usize) -> Option<GapCause> {
        let receiver = self.source_of(program)?;
        match receiver.covers(self.programs[program].desired.window()?) {
            _ if self.is_daemon_down => Some(GapCause::Restart),
            _ if receiver.state == State::Absent => Some(GapCause::Unplug),
            _ if receiver.state == State::Recovering => Some(GapCause::Stall),
            covers => (!covers).then_some(GapCause::OutOfBand),
        }
    }

    /// The receiver from which each program gets its signal.
    fn hearing(&self) -> Vec<Option<Serial>> {
        let source = |program| self.source_of(program).filter(|_| self.pause(program).is_none());
        (0..self.programs.len()).map(|program| source(program).map(|receiver| receiver.serial)).collect()
    }

    fn run_pass(&mut self, program: usize, report: Option<ReaderReport>) {
        let mut event = Event::Woken { desired: self.programs[program].desired.clone(), report };
        for _ in 0..50 {
            let controller = &mut self.programs[program].controller;
            controller.handle(event, self.now);
            event = match controller.next_action(self.now) {
                Action::Wait { retry, .. } => {
                    return self.programs[program].retry_at = retry.map(|retry| self.now + retry);
                }
                Action::Notify(_) => Event::Done,
                _ if self.is_daemon_down => Event::Failed(Error::new(ErrorKind::NotRunning, "down")),
                action => self.perform(program, action),
            };
        }
        panic!("the pass does not end");
    }

    fn perform(&mut self, program: usize, action: Action) -> Event {
        self.calls += 1;
        match action {
            Action::Survey => {
                let peer = |other: usize| {
                    let (id, _) = self.programs[other].stream.as_ref().filter(|(_, open)| !open.passive)?;
                    Some(Peer { id: *id, device: self.source_of(other)?.serial, paused: self.pause(other) })
                };
                let peers = (0..self.programs.len()).filter(|&other| other != program).filter_map(peer);
                let own_stream = self.programs[program].stream.as_ref().map(|(id, _)| *id);
                let receivers = self.receivers.clone();
                return Event::Surveyed(Survey { receivers, peers: peers.collect(), own_stream });
            }
            Action::TakeControl(serial) => {
                assert!(!std::mem::replace(&mut self.receiver(serial).is_locked, true))
            }
            Action::Unlock(serial) => self.receiver(serial).is_locked = false,
            Action::Set { serial, key, .. } => self.settings.push((serial, key)),
            Action::TuneReceiver { centre, .. } if centre > mhz(1750) => {
                return Event::Failed(Error::new(ErrorKind::Invalid, "too high"));
            }
            Action::TuneReceiver { serial, centre, rate } => {
                self.receiver(serial).tuning = rate.map(|rate| Tuning { centre, rate });
            }
            Action::Open(request) => {
                self.streams_opened += 1;
                self.programs[program].stream = Some((self.streams_opened, request));
            }
            _ => {}
        }
        Event::Done
    }
}

#[test]
fn guests_without_samples_take_control_in_the_order_in_which_they_came() {
    let mut world = World::with(&[A]);
    for megahertz in [100, 200, 300, 400] {
        world.start(Options::new(ANY), megahertz);
    }
    for leaver in 0..3 {
        world.pass_seconds(15);
        assert_eq!(world.hearing().iter().position(Option::is_some), Some(leaver));
        world.stop(leaver);
    }
    world.pass_seconds(1);
    assert_eq!(world.hearing(), [None, None, None, Some(A)]);
}

#[test]
fn nobody_takes_a_receiver_from_a_reader_that_has_samples_unless_that_is_passive() {
    for passive in [false, true] {
        let mut world = World::with(&[A]);
        let first = world.start(Options::new(ANY), 200);
        world.start(Options { passive, ..Options::new(ANY) }, 200);
        world.start(Options::new(ANY), 300);
        world.stop(first);
        world.pass_seconds(10);
        let wanted = if passive { [None, None, Some(A)] } else { [None, Some(A), None] };
        assert_eq!(world.hearing(), wanted);
    }
}

#[test]
fn a_program_that_stops_and_starts_keeps_control_over_its_guests() {
    let mut world = World::with(&[A]);
    let (first, _) = (world.start(Options::new(ANY), 200), world.start(Options::new(ANY), 200));
    world.stop(first);
    world.pass_seconds(30);
    world.ask(first, |desired| desired.run = Some(desired.revision));
    assert!(world.programs[first].controller.controlled_receiver().is_some());
}

#[test]
fn a_program_that_is_out_of_band_goes_to_a_free_receiver_unless_it_is_tied() {
    for (source, wanted) in [(ANY, Some(B)), (Source::Receiver(A), None)] {
        let mut world = World::with(&[A, B]);
        world.start(Options::new(ANY), 200);
        world.start(Options::new(source), 300);
        assert_eq!(world.hearing(), [Some(A), wanted]);
    }
}

#[test]
fn the_controller_of_a_lost_receiver_gets_the_spare_with_its_gains_but_not_its_bias_tee() {
    let mut world = World::with(&[A, B]);
    world.start(Options::new(ANY), 200);
    world.start(Options::new(ANY), 200);
    world.receiver(A).state = State::Absent;
    world.pass_seconds(3);
    assert_eq!(world.hearing(), [Some(B), Some(B)]);
    assert!(world.programs[0].controller.controlled_receiver().is_some() && !world.receiver(A).is_locked);
    assert_eq!(world.settings, [(A, Key::VgaGain), (A, Key::BiasTee), (B, Key::VgaGain)]);
}

#[test]
fn a_spare_of_another_family_or_for_other_bands_is_left_alone() {
    let spoilers: [fn(&mut ReceiverInfo); 3] = [
        |spare| spare.family = Some(Family::HfPlus),
        |spare| spare.bands.clear(),
        |spare| spare.is_locked = true,
    ];
    for spoil in spoilers {
        let mut world = World::with(&[A, B]);
        world.start(Options::new(ANY), 200);
        spoil(world.receiver(B));
        world.receiver(A).state = State::Absent;
        world.pass_seconds(5);
        world.receiver(A).state = State::Idle;
        assert_eq!(world.hearing(), [Some(A)]);
    }
}

#[test]
fn a_receiver_that_is_recovering_is_given_two_seconds() {
    let mut world = World::with(&[A, B]);
    world.start(Options::new(ANY), 200);
    world.receiver(A).state = State::Recovering;
    world.pass_seconds(1);
    assert!(!world.receiver(B).is_locked);
    world.pass_seconds(2);
    assert_eq!(world.hearing(), [Some(B)]);
}

#[test]
fn nobody_moves_while_a_restarted_daemon_finds_its_receivers() {
    let mut world = World::with(&[A, B]);
    world.start(Options::new(ANY), 200);
    world.is_daemon_down = true;
    world.pass_seconds(5);
    (world.is_daemon_down, world.receiver(A).state) = (false, State::Absent);
    world.receiver(A).tuning = Some(Tuning { centre: mhz(100), rate: RATE });
    world.pass_seconds(1);
    world.receiver(A).state = State::Idle;
    world.pass_seconds(5);
    assert_eq!(world.hearing(), [Some(A)]);
}

#[test]
fn a_frequency_that_nobody_can_tune_leaves_a_waiting_stream_and_moves_nothing() {
    let mut world = World::with(&[A, B]);
    let program = world.start(Options::new(ANY), 2400);
    world.pass_seconds(5);
    assert_eq!((world.pause(program), world.receiver(B).is_locked), (Some(GapCause::OutOfBand), false));
    world.ask(program, |desired| desired.tune(mhz(433), BootTime::default()));
    assert_eq!(world.hearing(), [Some(A)]);
}

#[test]
fn a_served_tuner_is_idle_and_a_retune_is_one_call() {
    for source in [ANY, Source::Pool] {
        let mut world = World::with(&[A]);
        let program = world.start(Options::new(source), 200);
        world.calls = 0;
        world.pass_seconds(5);
        world.ask(program, |desired| desired.tune(mhz(201), BootTime::default()));
        assert_eq!((world.calls, world.streams_opened), (1, 1));
    }
}

#[test]
fn the_receiver_runs_at_the_desired_rate_if_it_has_it_and_else_at_the_next_listed_one() {
    let mut world = World::with(&[A]);
    let program = world.start(Options::new(ANY), 200);
    for (wanted, run_at) in [(6_000_000, 6_000_000), (2_000_000, 2_500_000), (3_000_000, 10_000_000)] {
        world.ask(program, |desired| desired.set_rate(SampleRate::literal(wanted)));
        assert_eq!(world.receiver(A).tuning.unwrap().rate.get(), run_at);
    }
}
