//! Asks the pool whether it could serve a program's channels, and at what price.

use std::time::Duration;

use airspyd_client::{Device, Error, administration};
use airspyd_model::Serial;
use airspyd_report::terminal;

use super::{Channel, describe};
use crate::Context;

const DAEMON_TIMEOUT: Duration = Duration::from_secs(3);

/// The configuration may be meant for another machine, so nothing here is an error.
pub fn report(context: &Context, channels: &[Channel]) {
    let params = Vec::from_iter(channels.iter().map(Channel::params));
    let ask =
        |client| Ok::<_, Error>((administration::preview_channels(&client, &params)?, client.devices()?));
    let (served_by, devices) = match context.connect_if_running(DAEMON_TIMEOUT).and_then(ask) {
        Ok(answer) => answer,
        Err(error) => return terminal::note(format_args!("Coverage was not checked: {error}")),
    };
    let on = |receiver: Option<Serial>| {
        let served = channels.iter().zip(&served_by).filter(|(_, serial)| **serial == receiver);
        Vec::from_iter(served.map(|(channel, _)| channel))
    };
    let mut spares: Vec<&Device> = devices
        .iter()
        .filter(|device| device.home.is_none() && served_by.contains(&Some(device.serial)))
        .collect();
    // Where no receiver has a home, the one that serves most is the station's own, and no spare.
    if devices.iter().all(|device| device.home.is_none()) {
        spares.sort_by_key(|device| on(Some(device.serial)).len());
        spares.pop();
    }
    for spare in spares {
        terminal::note(format_args!(
            "{} would take the spare {} for good, so that it could not take over from a receiver that fails. \
             `airspyctl station config` finds homes that leave a spare free, if there are any.",
            describe(on(Some(spare.serial))),
            terminal::name(spare)
        ));
    }
    if served_by.contains(&None) {
        terminal::note(format_args!(
            "The pool cannot cover {}, which would get zeros. Add a receiver, or change the frequency, \
             sample-rate, bands or lock of one, as `airspyctl station config` does.",
            describe(on(None))
        ));
    }
}
