//! The calls that only `airspyctl` makes, about the configuration and the pool's list of receivers.

use std::collections::HashMap;

use super::{Client, Error};
use crate::model::{
    ChannelParams, Key, Serial, Value,
    dbus::{self, Received, entry},
};

/// What a receiver's owner chose, in the file or at run time.
pub struct Configuration {
    pub chosen: Vec<(Key, Value)>,
    /// Every setting: the chosen ones, and the defaults.
    pub complete: Vec<(Key, Value)>,
    pub locked: bool,
    pub ignore: bool,
}

impl Client {
    /// The entries of `DescribeSettings`, by key.
    pub(crate) async fn describe_settings(&self, device: Serial) -> Result<HashMap<String, Received>, Error> {
        let daemon = self.0.daemon()?;
        daemon.call(daemon.device(device).await?.describe_settings()).await
    }

    /// Whether the pool could serve each of these channels, if they were all that is open.
    pub(crate) async fn can_cover(&self, channels: &[ChannelParams]) -> Result<Vec<bool>, Error> {
        let triple = |channel: &ChannelParams| {
            let width = u32::try_from(channel.width().hz()).unwrap_or(u32::MAX);
            (channel.centre.unwrap_or_default().hz(), channel.rate.get(), width)
        };
        let (centres, rates, widths): (Vec<_>, Vec<_>, Vec<_>) = channels.iter().map(triple).collect();
        let daemon = self.0.daemon()?;
        let paths = daemon.call(daemon.manager().await?.preview_channels(&centres, &rates, &widths)).await?;
        Ok(paths.iter().map(|path| dbus::device_at(path).is_some()).collect())
    }

    pub(crate) async fn reload(&self) -> Result<(), Error> {
        let daemon = self.0.daemon()?;
        daemon.call(daemon.manager().await?.reload()).await
    }

    pub(crate) async fn forget(&self, device: Serial) -> Result<(), Error> {
        let daemon = self.0.daemon()?;
        daemon.call(daemon.manager().await?.forget_device(&device.unambiguous())).await
    }

    pub(crate) async fn configuration(&self, device: Serial) -> Result<Configuration, Error> {
        let daemon = self.0.daemon()?;
        let (section, complete) = daemon.call(daemon.device(device).await?.get_configuration()).await?;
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
}
