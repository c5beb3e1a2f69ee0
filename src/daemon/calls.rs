//! Carrying out what callers ask of the station.

use std::io;

use airspyd_model::Refusal;

use super::{replies::Outcome, station::Station};
use crate::{
    bus::{Answer, StationRequest},
    pool::{Caller, Event},
};

pub fn carry_out(station: &mut Station, request: StationRequest, caller: Caller) -> Result<Outcome, Refusal> {
    let pool = &mut station.pool;
    let done = Outcome::from(Answer::Done);
    Ok(match request {
        StationRequest::FindDevice(name) => Answer::Device(pool.find(&name)?).into(),
        StationRequest::GetStatistics(serial) => {
            Answer::Statistics(station.statistics(serial).map_err(failure("read the statistics"))?).into()
        }
        StationRequest::GetBeacons => Answer::Beacons(pool.beacons()).into(),
        StationRequest::GetCover(serial) => {
            Answer::Devices(pool.cover_for(serial)?.into_iter().map(Some).collect()).into()
        }
        StationRequest::RankFreeDevices(permission) => {
            Answer::Devices(pool.rank_free_receivers(permission).into_iter().map(Some).collect()).into()
        }
        StationRequest::RankDevices { is_passive } => {
            Answer::Devices(pool.rank_receivers(is_passive).into_iter().map(Some).collect()).into()
        }
        StationRequest::PreviewChannels(channels) => {
            Answer::Devices(pool.preview_channels(&channels)?).into()
        }
        StationRequest::OpenStream(request) => {
            let id = pool.open(&request, caller)?;
            station.connect(id, &request).map_err(failure("open a stream"))?.into()
        }
        StationRequest::OpenTuner(request, permission) => {
            let id = pool.open_tuner(&request, caller, permission)?;
            station.connect(id, &request.stream).map_err(failure("open a stream"))?.into()
        }
        StationRequest::Simulate(event, name) => {
            // One that has been forgotten can still be plugged in again.
            let serial = pool.find(&name).or_else(|refusal| name.parse().map_err(|_| refusal))?;
            station.backend.simulate(serial, event)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::SetTransmitter { frequency, decibels } => {
            station.backend.set_transmitter(frequency, decibels).map(|()| done)?
        }
        StationRequest::Configure { serial, settings, authority, lifetime } => {
            pool.configure(serial, &settings, &caller, authority, lifetime)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::Lock(serial) => pool.lock(serial, &caller).map(|()| done)?,
        StationRequest::Unlock(serial) => {
            pool.unlock(serial, &caller.name)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::ForgetDevice(name) => {
            let serial = pool.find(&name)?;
            pool.forget(serial)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::Release(serial, released) => {
            pool.release(serial, released, &caller)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::Restart(serial) => {
            pool.restart(serial, &caller)?;
            Outcome::done_once_settled(serial)
        }
        StationRequest::Tune(id, frequency) => {
            pool.tune(id, frequency, &caller)?;
            Outcome { awaited: station.route(id).and_then(|route| route.device), ..done }
        }
        StationRequest::SetBandwidth(id, bandwidth) => {
            pool.set_bandwidth(id, bandwidth)?;
            Outcome { awaited: station.route(id).and_then(|route| route.device), ..done }
        }
        StationRequest::Adjust(id, adjustment) => {
            pool.adjust(id, &adjustment, &caller)?;
            Outcome { awaited: station.route(id).and_then(|route| route.device), ..done }
        }
        StationRequest::GetRing(id) => {
            pool.own_tuner(id, &caller)?;
            station.replaced_ring(id)?.into()
        }
        StationRequest::Close(id) => {
            // A program that has stopped expects its bias tee to be off, and its receiver to be free.
            let awaited = pool.controlled_by(id);
            station.tell(Event::StreamEnded(id));
            Outcome { awaited, ..done }
        }
    })
}

fn failure(action: &'static str) -> impl Fn(io::Error) -> Refusal {
    move |error| Refusal::out_of_resources(action, error)
}
