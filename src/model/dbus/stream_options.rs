//! A [`StreamRequest`] as the options of `OpenStream`.

use std::time::Duration;

use zbus::Variant;

use super::{Dictionary, Received, argument, variants::dictionary};
use crate::model::{Frequency, Refusal, SampleRate, StreamRequest, list, parse_hertz, parse_switch};

const OPTIONS: &[&str] = &[
    "device",
    "format",
    "gain-db",
    "channel",
    "rate",
    "bandwidth",
    "rewind-ms",
    "latency-ms",
    "passive",
    "wait",
];

impl StreamRequest {
    pub(crate) fn to_options(&self) -> Dictionary {
        let rewind_ms = u32::try_from(self.rewind.as_millis()).unwrap_or(u32::MAX);
        let latency_ms = u32::try_from(self.latency.as_millis()).unwrap_or(u32::MAX);
        let bandwidth = self.bandwidth.map(|width| u32::try_from(width.hz()).unwrap_or(u32::MAX));
        dictionary([
            ("device", self.device.clone().map(Variant::from)),
            ("format", Some(self.format.name().into())),
            ("gain-db", Some(self.gain_db.into())),
            ("channel", self.channel.map(|centre| centre.hz().into())),
            ("rate", self.rate.map(|rate| rate.get().into())),
            ("bandwidth", bandwidth.map(Variant::from)),
            ("rewind-ms", Some(rewind_ms.into())),
            // Left out unless set, so that a daemon which predates them takes the other options.
            ("latency-ms", (latency_ms > 0).then_some(latency_ms.into())),
            ("passive", self.passive.then_some(true.into())),
            ("wait", self.wait.then_some(true.into())),
        ])
    }

    pub(crate) fn from_options(options: &Received) -> Result<Self, Refusal> {
        let mut request = Self::new();
        for (name, variant) in options {
            let text = argument(name, variant)?.to_string();
            let unreadable = |error| Refusal::invalid(format!("{name}: {error}"));
            let switch = || {
                parse_switch(&text).ok_or_else(|| Refusal::invalid(format!("{name} must be true or false")))
            };
            let milliseconds =
                || parse_hertz(&text, "a number").map(Duration::from_millis).map_err(unreadable);
            match name.as_str() {
                "device" => request.device = Some(text).filter(|name| !name.is_empty()),
                "format" => request.format = text.parse().map_err(unreadable)?,
                "gain-db" => request.gain_db = text.parse().unwrap_or(f64::NAN),
                "channel" => request.channel = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rate" => request.rate = Some(text.parse::<SampleRate>().map_err(unreadable)?),
                "bandwidth" => request.bandwidth = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rewind-ms" => request.rewind = milliseconds()?,
                "latency-ms" => request.latency = check_latency(milliseconds()?)?,
                "passive" => request.passive = switch()?,
                "wait" => request.wait = switch()?,
                _ => {
                    let valid = list(OPTIONS, "and");
                    return Err(Refusal::invalid(format!("a stream has no option {name:?}; it has {valid}")));
                }
            }
        }
        Ok(request)
    }
}

fn check_latency(latency: Duration) -> Result<Duration, Refusal> {
    let longest = StreamRequest::LONGEST_LATENCY;
    if latency > longest {
        return Err(Refusal::invalid(format!("a latency of {latency:?} is too long; use up to {longest:?}")));
    }
    Ok(latency)
}
