//! What an app's author uses: generated bindings, the members made for apps, and the GTK example.
#![cfg(feature = "service")]

#[path = "../support/mod.rs"]
mod support;

mod bindings;
mod panel;
mod settings;
mod spectrum;
mod streams;

mod prelude {
    use std::collections::BTreeMap;

    pub use airspyd::{GapCause, StreamRequest};
    pub use zbus::{OwnedVariant, Variant};

    pub use crate::support::*;

    pub const NAME: &str = "org.airspyd.Daemon1";
    pub const ROOT: &str = "/org/airspyd/Daemon1";
    pub const A1: &str = "/org/airspyd/Daemon1/devices/00000000000000A1";

    pub type Dictionary = BTreeMap<String, OwnedVariant>;

    /// A daemon with one simulated R2, A1, at 100 MHz and 2.5 MS/s.
    pub fn one_r2(options: &str) -> Station {
        let station = Station::prepare(&[&format!("r2,serial=A1,{options}")]);
        station.configured("[device.north]\nserial = \"A1\"\nsample-rate = \"2.5M\"").started()
    }

    /// A program that has D-Bus and nothing of ours.
    pub struct App {
        connection: zbus::Connection,
        runtime: tokio::runtime::Runtime,
    }

    impl App {
        pub fn on(bus: &PrivateBus) -> Self {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let address = bus.address();
            let connection = zbus::connection::Builder::address(address.as_str()).build();
            Self { connection: runtime.block_on(connection).unwrap(), runtime }
        }

        /// Calls a method, named in full. An error is its name and its text.
        pub fn call<T: serde::de::DeserializeOwned + zbus::Type>(
            &self,
            path: &str,
            method: &str,
            arguments: &(impl serde::Serialize + zbus::DynamicType),
        ) -> Result<T, String> {
            let (interface, member) = method.rsplit_once('.').unwrap();
            let call = self.connection.call_method(Some(NAME), path, Some(interface), member, arguments);
            Ok(self.runtime.block_on(call).map_err(|error| error.to_string())?.body().deserialize().unwrap())
        }
    }

    impl Drop for App {
        fn drop(&mut self) {
            self.runtime.block_on(self.connection.clone().close()).ok();
        }
    }
}
