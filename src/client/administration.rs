//! The calls that only our own programs and libraries make: about the configuration, the pool's choices
//! and the simulator.

use airspyd_model::{
    ChannelParams, Frequency, Key, Serial, Value,
    dbus::{self, Dictionary, Received, entry},
};

use super::{Error, blocking::Client, link::Daemon, proxies::SimulatorProxy};

/// What a receiver's owner chose, in the file or at run time.
pub struct Configuration {
    /// The settings that were chosen.
    pub chosen: Vec<(Key, Value)>,
    /// Every setting: the chosen ones, and the defaults.
    pub complete: Vec<(Key, Value)>,
    /// Whether the file says `locked`.
    pub locked: bool,
    /// Whether the file says `ignore`.
    pub ignore: bool,
}

/// What can be done to a simulated receiver.
#[derive(Clone, Copy)]
pub enum SimulatedEvent<'a> {
    /// Pull its cable.
    Unplug,
    /// Put the cable back.
    Plug,
    /// Make it fall silent until it is restarted.
    Stall,
    /// Inject the fault with this name.
    Fault(&'a str),
    /// Have its antenna add so many dB to every signal.
    Antenna(f64),
    /// Have it tune so many ppm too high.
    TuningError(f64),
    /// Have its samples come so many ppm too fast.
    ClockError(f64),
}

fn ask<T>(client: &Client, call: impl AsyncFnOnce(&Daemon) -> Result<T, Error>) -> Result<T, Error> {
    client.call(async |client| call(&client.0.daemon()?).await)
}

/// The receivers in the order in which the pool offers them to a program that names none.
pub fn rank_devices(client: &Client, passive: bool) -> Result<Vec<Serial>, Error> {
    rank(client, "passive", passive)
}

/// The receivers that a tuner of this client would control, if it started on them now.
pub fn free_devices(client: &Client) -> Result<Vec<Serial>, Error> {
    rank(client, "free", true)
}

fn rank(client: &Client, option: &str, is_on: bool) -> Result<Vec<Serial>, Error> {
    let options = Dictionary::from([(option.to_owned(), is_on.into())]);
    let paths =
        ask(client, async |daemon| daemon.call(daemon.manager().await?.rank_devices(&options)).await)?;
    Ok(paths.iter().filter_map(|path| dbus::device_at(path)).collect())
}

/// The receiver that would serve each of these channels, if they were all that is open.
pub fn preview_channels(client: &Client, channels: &[ChannelParams]) -> Result<Vec<Option<Serial>>, Error> {
    let triple = |channel: &ChannelParams| {
        let width = u32::try_from(channel.width().hz()).unwrap_or(u32::MAX);
        (channel.centre.unwrap_or_default().hz(), channel.rate.get(), width)
    };
    let (centres, rates, widths): (Vec<_>, Vec<_>, Vec<_>) = channels.iter().map(triple).collect();
    let paths = ask(client, async |daemon| {
        daemon.call(daemon.manager().await?.preview_channels(&centres, &rates, &widths)).await
    })?;
    Ok(paths.iter().map(|path| dbus::device_at(path)).collect())
}

/// Has the configuration file read again.
pub fn reload(client: &Client) -> Result<(), Error> {
    ask(client, async |daemon| daemon.call(daemon.manager().await?.reload()).await)
}

/// Drops a receiver that is gone for good.
pub fn forget(client: &Client, device: Serial) -> Result<(), Error> {
    ask(client, async |daemon| {
        daemon.call(daemon.manager().await?.forget_device(&device.unambiguous())).await
    })
}

/// What `airspyctl config` prints of a receiver.
pub fn configuration(client: &Client, device: Serial) -> Result<Configuration, Error> {
    let (section, complete) =
        ask(client, async |daemon| daemon.call(daemon.device(device).await?.get_configuration()).await)?;
    let settings = |entries: &Received| {
        Key::of(None).filter_map(|key| Some((key, dbus::value(entries.get(key.name())?)?))).collect()
    };
    Ok(Configuration {
        chosen: settings(&section),
        complete: settings(&complete),
        locked: entry(&section, "locked").unwrap_or_default(),
        ignore: entry(&section, "ignore").unwrap_or_default(),
    })
}

/// Does something to a simulated receiver.
pub fn simulate(client: &Client, event: SimulatedEvent<'_>, device: Serial) -> Result<(), Error> {
    let name = device.unambiguous();
    ask(client, async |daemon| {
        let simulator: SimulatorProxy<'_> = daemon.proxy(dbus::ROOT).await?;
        match event {
            SimulatedEvent::Unplug => daemon.call(simulator.unplug(&name)).await,
            SimulatedEvent::Plug => daemon.call(simulator.plug(&name)).await,
            SimulatedEvent::Stall => daemon.call(simulator.stall(&name)).await,
            SimulatedEvent::Fault(fault) => daemon.call(simulator.inject_fault(&name, fault)).await,
            SimulatedEvent::Antenna(decibels) => daemon.call(simulator.set_antenna(&name, decibels)).await,
            SimulatedEvent::TuningError(ppm) => daemon.call(simulator.set_tuning_error(&name, ppm)).await,
            SimulatedEvent::ClockError(ppm) => daemon.call(simulator.set_clock_error(&name, ppm)).await,
        }
    })
}

/// Sets the power of a simulated transmitter, in dB relative to the level that it was given.
pub fn set_transmitter(client: &Client, frequency: Frequency, decibels: f64) -> Result<(), Error> {
    ask(client, async |daemon| {
        let simulator: SimulatorProxy<'_> = daemon.proxy(dbus::ROOT).await?;
        daemon.call(simulator.set_transmitter(frequency.hz(), decibels)).await
    })
}
