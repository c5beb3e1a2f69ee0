//! A [`TunerRequest`] as the options of `OpenTuner`, and an [`Adjustment`] as those of `Adjust`.

use zbus::{OwnedVariant, Variant};

use super::{Dictionary, Received, argument, check_names, variant, variants::dictionary};
use crate::{
    Adjustment, Failover, Family, FormerStream, Key, Refusal, Role, StreamId, StreamRequest, TunerRequest,
    Value, list,
};

const ADJUSTABLE: [&str; 5] = ["channel", "rate", "bandwidth", "format", "settings"];
const FIXED: [&str; 10] = [
    "device",
    "name",
    "failover",
    "rewind-ms",
    "latency-ms",
    "passive",
    "reopen",
    "former-stream",
    "former-device",
    "former-role",
];

impl TunerRequest {
    pub fn to_options(&self) -> Dictionary {
        let failover = match self.failover {
            Failover::Tied => "none",
            Failover::Family(family) => family.name(),
            Failover::Any => "any",
        };
        let mut options = self.stream.to_options();
        options.remove("gain-db");
        options.extend(dictionary([
            ("failover", Some(failover.into())),
            ("settings", settings_variant(&self.settings)),
            ("former-stream", self.former.id.map(|id| id.0.into())),
            ("former-device", self.former.device.map(|serial| serial.to_string().into())),
            ("former-role", self.former.role.map(|role| role.name().into())),
        ]));
        options
    }

    pub fn from_options(options: &Received) -> Result<Self, Refusal> {
        check_names(options, "a tuner", &[&ADJUSTABLE[..], &FIXED].concat())?;
        let families = list(Family::ALL.map(Family::name), "or");
        let failover = read(options, "failover", &format!("none, any, {families}"), |word| match word {
            "none" => Some(Failover::Tied),
            "any" => Some(Failover::Any),
            _ => Family::named(word).map(Failover::Family),
        })?;
        let former = FormerStream {
            id: read(options, "former-stream", "a stream's number", |text| text.parse().ok().map(StreamId))?,
            device: read(options, "former-device", "a serial", |text| text.parse().ok())?,
            role: read(options, "former-role", "controller or guest", Role::named)?,
        };
        Ok(Self {
            stream: StreamRequest::from_checked_options(options)?,
            failover: failover.unwrap_or_default(),
            settings: read_settings(options)?,
            former,
        })
    }
}

impl Adjustment {
    pub fn to_options(&self) -> Dictionary {
        dictionary([
            ("channel", self.centre.map(|centre| centre.hz().into())),
            ("rate", self.rate.map(|rate| rate.get().into())),
            ("bandwidth", self.bandwidth.map(|width| width.hz().into())),
            ("format", self.format.map(|format| format.name().into())),
            ("settings", settings_variant(&self.settings)),
        ])
    }

    pub fn from_options(options: &Received) -> Result<Self, Refusal> {
        check_names(options, "Adjust", &ADJUSTABLE)?;
        let StreamRequest { channel, rate, bandwidth, format, .. } =
            StreamRequest::from_checked_options(options)?;
        let format = options.contains_key("format").then_some(format);
        Ok(Self { centre: channel, rate, bandwidth, format, settings: read_settings(options)? })
    }
}

/// The option `name` if it is given, by way of its text. `valid` says what `parse` takes.
fn read<T>(
    options: &Received,
    name: &str,
    valid: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Refusal> {
    let Some(given) = options.get(name) else { return Ok(None) };
    let text = argument(name, given)?.to_string();
    parse(&text).map(Some).ok_or_else(|| Refusal::invalid(format!("{name} cannot be {text:?}; use {valid}")))
}

fn settings_variant(settings: &[(Key, Value)]) -> Option<Variant<'static>> {
    let pairs = Vec::from_iter(settings.iter().map(|(key, value)| (key.name(), variant(value))));
    (!pairs.is_empty()).then(|| pairs.into())
}

fn read_settings(options: &Received) -> Result<Vec<(Key, Value)>, Refusal> {
    let Some(given) = options.get("settings") else { return Ok(Vec::new()) };
    let pairs = given.try_clone().ok().filter(|given| *given.value_signature() == "a(sv)");
    let pairs: Vec<(String, OwnedVariant)> =
        pairs.and_then(|pairs| pairs.try_into().ok()).ok_or_else(|| {
            Refusal::invalid("settings must have the D-Bus type a(sv): keys with their values, in order")
        })?;
    let read = |(name, value): &(String, OwnedVariant)| {
        let key = Key::find(name, None)?;
        if key.retunes() || key == Key::SampleRate {
            let remedy = "use the options channel and rate";
            return Err(Refusal::invalid(format!("{key} cannot be among a tuner's settings; {remedy}")));
        }
        if matches!(key, Key::Standby | Key::Drain) {
            return Err(Refusal::invalid(format!("{key} cannot be among a tuner's settings; use Configure")));
        }
        Ok((key, key.accept(&argument(name, value)?)?))
    };
    pairs.iter().map(read).collect()
}
