//! The table of methods and signals. A call that is not in it is refused.

use airspyd_model::dbus::{DEVICE, MANAGER, OBJECT_MANAGER, PROPERTIES, SIMULATOR, STREAM};

pub const PEER: &str = "org.freedesktop.DBus.Peer";
pub const INTROSPECTABLE: &str = "org.freedesktop.DBus.Introspectable";

/// What a caller needs in order to call a method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Everybody has this one.
    Read,
    Receive,
    Tune,
    Administer,
}

/// Names and signatures.
pub type Arguments = &'static [(&'static str, &'static str)];

const NONE: Arguments = &[];
const DEVICE_NAME: Arguments = &[("device", "s")];
const OPTIONS: Arguments = &[("options", "a{sv}")];
const OPENED: Arguments = &[("stream", "o"), ("ring", "h"), ("wake", "h")];
const INTERFACE_NAME: (&str, &str) = ("interface_name", "s");
const PROPERTY_NAME: (&str, &str) = ("property_name", "s");

macro_rules! methods {
    ($($name:ident, $interface:expr, $right:expr, $inputs:expr, $outputs:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Method { $($name,)* }

        impl Method {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub const fn name(self) -> &'static str { match self { $(Self::$name => stringify!($name)),* } }
            pub const fn interface(self) -> &'static str { match self { $(Self::$name => $interface),* } }
            pub const fn right(self) -> Right { match self { $(Self::$name => $right),* } }
            pub const fn inputs(self) -> Arguments { match self { $(Self::$name => $inputs),* } }
            pub const fn outputs(self) -> Arguments { match self { $(Self::$name => $outputs),* } }
        }
    };
}

methods! {
    Ping, PEER, Right::Read, NONE, NONE;
    GetMachineId, PEER, Right::Read, NONE, &[("machine_uuid", "s")];
    Introspect, INTROSPECTABLE, Right::Read, NONE, &[("xml_data", "s")];
    Get, PROPERTIES, Right::Read, &[INTERFACE_NAME, PROPERTY_NAME], &[("value", "v")];
    GetAll, PROPERTIES, Right::Read, &[INTERFACE_NAME], &[("properties", "a{sv}")];
    Set, PROPERTIES, Right::Tune, &[INTERFACE_NAME, PROPERTY_NAME, ("value", "v")], NONE;
    GetManagedObjects, OBJECT_MANAGER, Right::Read, NONE, &[("objects", "a{oa{sa{sv}}}")];

    FindDevice, MANAGER, Right::Read, &[("name", "s")], &[("device", "o")];
    RankDevices, MANAGER, Right::Read, OPTIONS, &[("devices", "ao")];
    OpenStream, MANAGER, Right::Receive, OPTIONS, OPENED;
    OpenTuner, MANAGER, Right::Receive, OPTIONS, OPENED;
    PreviewChannels, MANAGER, Right::Receive, &[("centres", "at"), ("rates", "au"), ("bandwidths", "au")], &[("devices", "ao")];
    GetBeacons, MANAGER, Right::Read, NONE, &[("beacons", "a{sa{sv}}")];
    Reload, MANAGER, Right::Administer, NONE, NONE;
    ForgetDevice, MANAGER, Right::Administer, &[("name", "s")], NONE;

    Unplug, SIMULATOR, Right::Administer, DEVICE_NAME, NONE;
    Plug, SIMULATOR, Right::Administer, DEVICE_NAME, NONE;
    Stall, SIMULATOR, Right::Administer, DEVICE_NAME, NONE;
    InjectFault, SIMULATOR, Right::Administer, &[("device", "s"), ("fault", "s")], NONE;
    SetAntenna, SIMULATOR, Right::Administer, &[("device", "s"), ("decibels", "d")], NONE;
    SetTuningError, SIMULATOR, Right::Administer, &[("device", "s"), ("ppm", "d")], NONE;
    SetClockError, SIMULATOR, Right::Administer, &[("device", "s"), ("ppm", "d")], NONE;
    SetTransmitter, SIMULATOR, Right::Administer, &[("frequency", "t"), ("decibels", "d")], NONE;

    Configure, DEVICE, Right::Tune, &[("settings", "a{sv}")], NONE;
    Lock, DEVICE, Right::Tune, NONE, NONE;
    Unlock, DEVICE, Right::Read, NONE, NONE;
    Release, DEVICE, Right::Administer, &[("released", "b")], NONE;
    Restart, DEVICE, Right::Administer, NONE, NONE;
    GetStatistics, DEVICE, Right::Read, NONE, &[("statistics", "a{sv}")];
    GetChannelStatistics, DEVICE, Right::Receive, NONE, &[("channels", "a{oa{sv}}")];
    GetCover, DEVICE, Right::Read, NONE, &[("devices", "ao")];
    GetConfiguration, DEVICE, Right::Read, NONE, &[("section", "a{sv}"), ("settings", "a{sv}")];
    GetSpectrum, DEVICE, Right::Receive, OPTIONS, &[("centre", "t"), ("rate", "u"), ("dbfs", "ad")];
    DescribeSettings, DEVICE, Right::Read, NONE, &[("settings", "a{sa{sv}}")];

    Tune, STREAM, Right::Administer, &[("frequency", "t")], NONE;
    SetBandwidth, STREAM, Right::Administer, &[("bandwidth", "u")], NONE;
    Adjust, STREAM, Right::Receive, OPTIONS, NONE;
    GetRing, STREAM, Right::Receive, NONE, &[("ring", "h"), ("number", "u"), ("first", "t"), ("index", "t")];
    Close, STREAM, Right::Administer, NONE, NONE;
}

pub struct Signal {
    pub interface: &'static str,
    pub name: &'static str,
    pub arguments: Arguments,
}

pub const PROPERTIES_CHANGED: Signal = Signal {
    interface: PROPERTIES,
    name: "PropertiesChanged",
    arguments: &[INTERFACE_NAME, ("changed_properties", "a{sv}"), ("invalidated_properties", "as")],
};
pub const INTERFACES_ADDED: Signal = Signal {
    interface: OBJECT_MANAGER,
    name: "InterfacesAdded",
    arguments: &[("object_path", "o"), ("interfaces_and_properties", "a{sa{sv}}")],
};
pub const INTERFACES_REMOVED: Signal = Signal {
    interface: OBJECT_MANAGER,
    name: "InterfacesRemoved",
    arguments: &[("object_path", "o"), ("interfaces", "as")],
};
pub const SIGNALS: [Signal; 3] = [PROPERTIES_CHANGED, INTERFACES_ADDED, INTERFACES_REMOVED];
