//! Carrying out what callers ask of the station.

use std::io;

use super::{replies::Outcome, station::Station};
use crate::{
    bus::{Answer, Request},
    model::Refusal,
    pool::{Caller, Event},
    stream::Timing,
};

pub fn carry_out(station: &mut Station, request: Request, caller: Caller) -> Result<Outcome, Refusal> {
    let pool = &mut station.pool;
    let done = Outcome::from(Answer::Done);
    Ok(match request {
        Request::FindDevice(name) => Answer::Device(pool.find(&name)?).into(),
        Request::GetStatistics(serial) => {
            Answer::Statistics(station.statistics(serial).map_err(failure("read the statistics"))?).into()
        }
        Request::OpenStream(request) => {
            let id = pool.open(&request, caller)?;
            station
                .connect(id, Timing { rewind: request.rewind, latency: request.latency })
                .map_err(failure("open a stream"))?
                .into()
        }
        Request::Simulate(fault, name) => {
            // One that has been forgotten can still be plugged in again.
            let serial = pool.find(&name).or_else(|refusal| name.parse().map_err(|_| refusal))?;
            station.source.simulate(serial, fault)?;
            Outcome::done_once_settled(serial)
        }
        Request::Configure { serial, settings, authority, lifetime } => {
            pool.configure(serial, &settings, &caller, authority, lifetime)?;
            Outcome::done_once_settled(serial)
        }
        Request::Lock(serial) => pool.lock(serial, &caller).map(|()| done)?,
        Request::Unlock(serial) => {
            pool.unlock(serial, &caller.name)?;
            Outcome::done_once_settled(serial)
        }
        Request::ForgetDevice(name) => {
            let serial = pool.find(&name)?;
            pool.forget(serial)?;
            Outcome::done_once_settled(serial)
        }
        Request::Release(serial, released) => {
            pool.release(serial, released)?;
            Outcome::done_once_settled(serial)
        }
        Request::Restart(serial) => {
            pool.restart(serial)?;
            Outcome::done_once_settled(serial)
        }
        Request::Tune(id, frequency) => {
            pool.tune(id, frequency, &caller)?;
            Outcome { awaited: station.route(id).and_then(|route| route.device), ..done }
        }
        Request::SetBandwidth(id, bandwidth) => {
            pool.set_bandwidth(id, bandwidth)?;
            Outcome { awaited: station.route(id).and_then(|route| route.device), ..done }
        }
        // The control loop takes these itself: it has the configuration file, and hands on the reply.
        Request::Reload | Request::GetSpectrum(..) => done,
        Request::Close(id) => {
            station.tell(Event::StreamEnded(id));
            done
        }
    })
}

fn failure(action: &'static str) -> impl Fn(io::Error) -> Refusal {
    move |error| Refusal::out_of_resources(action, error)
}
