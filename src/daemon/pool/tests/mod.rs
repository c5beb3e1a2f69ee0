//! The pool in a [`World`] of mock receivers and mock time.

mod air;
mod health;
mod partial;
mod promises;
mod random;
mod random_air;
mod rules;
mod search;
mod tuners;

use std::time::Duration;

use airspyd_model::{
    Capabilities, Family, Fault, Frequency, Layer, Refusal, Settings, State, StreamKind, StreamRequest, Value,
};

use super::*;

const A: Serial = Serial::new(0xA);
const B: Serial = Serial::new(0xB);
const C: Serial = Serial::new(0xC);
const SPARE: Serial = Serial::new(0xD);
const HF: Serial = Serial::new(0xE);

fn capabilities(family: Family) -> Capabilities {
    if family == Family::HfPlus { Capabilities::hf_plus() } else { Capabilities::r2() }
}

/// What a receiver's runner and the receiver itself know.
#[derive(Default)]
struct Hardware {
    plug: Option<Plug>,
    /// Why nothing works.
    fault: Option<Fault>,
    job: Option<Job>,
    handle: Option<Plug>,
    /// The settings of its stream, which may have died unnoticed.
    running: Option<Settings>,
    epoch: u64,
    bias_tee: bool,
    antenna_db: f64,
    crystal_ppm: f64,
}

impl Hardware {
    fn perform(&mut self, job: Job) -> Report {
        let reachable = |handle: Option<&Plug>| match (&self.fault, handle == self.plug.as_ref()) {
            _ if handle.is_none() => Err(Fault::Gone),
            (_, false) => Err(Fault::Gone),
            (Some(fault @ (Fault::Busy | Fault::Denied)), _) if self.handle.is_none() => Err(fault.clone()),
            _ => Ok(()),
        };
        let outcome = match job {
            Job::Open { plug, .. } => {
                let (outcome, family) = (reachable(Some(&plug)), plug.family);
                (self.handle, self.running) = (outcome.is_ok().then_some(plug), None);
                outcome.map(|()| Report::Opened(capabilities(family)))
            }
            Job::Start { settings, epoch, .. } => reachable(self.handle.as_ref()).and_then(|()| {
                assert!(epoch > self.epoch, "an epoch is used twice");
                if let Some(fault @ Fault::Broken(_)) = &self.fault {
                    return Err(fault.clone());
                }
                self.epoch = epoch;
                Ok(self.write(settings))
            }),
            Job::Adjust { .. } if self.running.is_none() => Ok(Report::Done),
            Job::Adjust { settings } => reachable(self.handle.as_ref()).map(|()| self.write(settings)),
            Job::Close { bias_tee } => {
                let outcome = bias_tee.map(|on| reachable(self.handle.as_ref()).map(|()| on)).transpose();
                (self.handle, self.running) = (None, None);
                self.bias_tee = outcome.clone().ok().flatten().unwrap_or(self.bias_tee);
                outcome.map(|_| Report::Done)
            }
        };
        outcome.unwrap_or_else(|fault| {
            self.running = None;
            Report::Failed(fault)
        })
    }

    fn write(&mut self, settings: Settings) -> Report {
        self.bias_tee = settings.is_on(airspyd_model::Key::BiasTee);
        self.running = Some(settings);
        Report::Done
    }
}

/// What has happened, for a test that fails.
#[derive(Default)]
struct History(Vec<String>);

impl Drop for History {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{}", self.0[self.0.len().saturating_sub(25)..].join("\n"));
        }
    }
}

#[derive(Default)]
struct World {
    pool: Pool,
    now: BootTime,
    hardware: BTreeMap<Serial, Hardware>,
    addresses: u8,
    air: air::Air,
    jobs: Vec<Job>,
    history: History,
    /// Each time that a stream changed its receiver.
    moves: Vec<(StreamId, BootTime)>,
    /// Where the daemon would have each stream, going by the actions alone.
    routes: BTreeMap<StreamId, (Option<Serial>, StreamKind)>,
}

impl World {
    fn with(serials: &[Serial]) -> Self {
        let mut world = Self::default();
        for &serial in serials {
            world.plug(serial);
        }
        world.settle();
        world.jobs.clear();
        world
    }

    fn of(&mut self, serial: Serial) -> &mut Hardware {
        self.hardware.entry(serial).or_default()
    }

    fn note(&mut self, what: std::fmt::Arguments<'_>) {
        self.history.0.push(format!("{:.2} {what}", self.now.since(BootTime::default()).as_secs_f64()));
    }

    fn tell(&mut self, event: Event) {
        self.pool.handle(self.now, event);
        self.advance();
    }

    fn advance(&mut self) {
        let route = |stream: &Stream| (stream.device, stream.kind);
        for (&id, stream) in &self.pool.streams {
            self.routes.entry(id).or_insert(route(stream));
        }
        for action in self.pool.advance(self.now) {
            match action {
                Action::Work(serial, job) => {
                    self.jobs.push(job.clone());
                    assert_eq!(self.of(serial).job.replace(job), None, "a receiver has two jobs");
                }
                Action::Reroute(id) => {
                    let Some(stream) = self.pool.streams.get(&id) else { continue };
                    if self.routes.insert(id, route(stream)).is_some_and(|(old, _)| old != stream.device) {
                        self.moves.push((id, self.now));
                    }
                }
                Action::End(id) => drop(self.routes.remove(&id)),
                Action::Log(Decision { receiver, text, .. }) => self.note(format_args!("{receiver}: {text}")),
            }
        }
        assert_eq!(self.routes, self.pool.streams.iter().map(|(&id, stream)| (id, route(stream))).collect());
    }

    fn plug(&mut self, serial: Serial) {
        self.addresses = self.addresses.wrapping_add(1);
        let family = if serial == HF { Family::HfPlus } else { Family::R2Mini };
        self.replace(serial, Some(Plug::at(family, self.addresses)));
    }

    fn replace(&mut self, serial: Serial, plug: Option<Plug>) {
        let hardware = self.of(serial);
        (hardware.plug, hardware.fault, hardware.bias_tee) = (plug.clone(), None, false);
        self.tell(Event::Sighted(serial, plug));
    }

    /// Lets a runner report: a stream that has died, or else its job.
    fn work(&mut self, serial: Serial) -> bool {
        let (last_samples, hardware) = (self.now, self.of(serial));
        let death = match &hardware.fault {
            _ if hardware.handle != hardware.plug => Some(Fault::Gone),
            Some(fault @ Fault::Broken(_)) => Some(fault.clone()),
            _ => None,
        };
        let report = match death.filter(|_| hardware.running.take().is_some()) {
            Some(fault) => Some(Report::Broke { fault, last_samples, was_held_up: false }),
            None => hardware.job.take().map(|job| hardware.perform(job)),
        };
        report.map(|report| self.tell(Event::Reported(serial, report))).is_some()
    }

    /// Does all that needs no time to pass.
    fn settle(&mut self) {
        self.advance();
        let serials = Vec::from_iter(self.hardware.keys().copied());
        let busy = |_: &u32| serials.iter().filter(|&&serial| self.work(serial)).count() > 0;
        assert!((0..100).take_while(busy).count() < 100, "the pool spins");
    }

    /// Wakes the pool only at its own deadlines and for readings, as the daemon does.
    fn pass(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        self.settle();
        let next =
            |world: &Self| world.pool.deadline(world.now).into_iter().chain(world.next_reading()).min();
        while let Some(deadline) = next(self).filter(|&deadline| deadline <= end) {
            self.now = deadline;
            self.take_readings();
            self.settle();
        }
        self.now = end;
    }

    fn open(&mut self, request: StreamRequest) -> StreamId {
        let id = self.pool.open(&request, Caller::default()).unwrap();
        self.settle();
        id
    }

    fn set(&mut self, serial: Serial, key: &str, value: &str, caller: &str) -> Result<(), Refusal> {
        self.pool.configure(
            serial,
            &[(key.to_owned(), Value::from(value))],
            &program(caller),
            Authority::Ordinary,
            Lifetime::Set,
        )
    }

    fn device(&self, id: StreamId) -> Serial {
        self.pool.streams[&id].device.unwrap()
    }

    fn state(&self, serial: Serial) -> State {
        self.pool.receivers[&serial].state()
    }
}

fn program(bus_name: &str) -> Caller {
    Caller { name: bus_name.to_owned(), ..Caller::default() }
}

fn channel(megahertz: u64) -> StreamRequest {
    StreamRequest::new().channel(Frequency::from_hz(megahertz * 1_000_000))
}

fn wedged() -> Option<Fault> {
    Some(Fault::Broken("silent".to_owned()))
}
