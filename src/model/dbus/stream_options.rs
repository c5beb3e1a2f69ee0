//! A [`StreamRequest`] as the options of `OpenStream`.

use std::time::Duration;

use zbus::Variant;

use super::{Dictionary, Received, argument, switch, variants::dictionary};
use crate::{
    Frequency, Key, Refusal, SampleRate, StreamRequest, list, nearest, parse_decibels, parse_duration,
    parse_number,
};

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
    "partial",
    "name",
    "reopen",
];

impl StreamRequest {
    #[doc(hidden)]
    pub fn to_options(&self) -> Dictionary {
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
            ("partial", self.partial.then_some(true.into())),
            ("name", (!self.name.is_empty()).then(|| self.name.clone().into())),
            ("reopen", self.reopen.then_some(true.into())),
        ])
    }

    #[doc(hidden)]
    pub fn from_options(options: &Received) -> Result<Self, Refusal> {
        check_names(options, "a stream", OPTIONS)?;
        Self::from_checked_options(options)
    }

    /// Reads the options that every kind of stream has, and passes over the others.
    pub(super) fn from_checked_options(options: &Received) -> Result<Self, Refusal> {
        let mut request = Self::new();
        for (name, variant) in options.iter().filter(|(name, _)| OPTIONS.contains(&name.as_str())) {
            let text = argument(name, variant)?.to_string();
            let unreadable = |error| Refusal::invalid(format!("{name}: {error}"));
            let milliseconds = || match parse_number(&text, "") {
                Some(number) => parse_duration(&format!("{number}ms")).map_err(unreadable),
                None => parse_duration(&text).map_err(unreadable),
            };
            match name.as_str() {
                "device" => request.device = Some(text).filter(|name| !name.is_empty()),
                "format" => request.format = text.parse().map_err(unreadable)?,
                "gain-db" => request.gain_db = parse_decibels(&text).map_err(unreadable)?,
                "channel" => request.channel = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rate" => request.rate = Some(text.parse::<SampleRate>().map_err(unreadable)?),
                "bandwidth" => request.bandwidth = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rewind-ms" => request.rewind = milliseconds()?,
                "latency-ms" => request.latency = check_latency(milliseconds()?)?,
                "passive" => request.passive = switch(name, variant)?,
                "wait" => request.wait = switch(name, variant)?,
                "partial" => request.partial = switch(name, variant)?,
                "name" => request.name = Self::check_name(&text).map(|()| text)?,
                "reopen" => request.reopen = switch(name, variant)?,
                _ => {}
            }
        }
        Ok(request)
    }
}

/// Refuses an option that is not among those that `owner`, such as "a stream", has.
pub fn check_names(options: &Received, owner: &str, valid: &[&'static str]) -> Result<(), Refusal> {
    let Some(name) = options.keys().find(|name| !valid.contains(&name.as_str())) else { return Ok(()) };
    let guess = nearest_option(name, valid).map(|option| format!(" (did you mean {option}?)"));
    let (guess, valid) = (guess.unwrap_or_default(), list(valid, "and"));
    Err(Refusal::invalid(format!("{owner} has no option {name:?}{guess}; it has {valid}")))
}

/// The option that a caller who wrote `name` most likely meant.
fn nearest_option(name: &str, valid: &[&'static str]) -> Option<&'static str> {
    let guess = match Key::find(name, None) {
        Ok(Key::Frequency) => Some("channel"),
        Ok(Key::SampleRate) => Some("rate"),
        _ => {
            let without_unit = valid.iter().copied().find(|option| option.split('-').next() == Some(name));
            without_unit.or_else(|| nearest(name, valid.iter().copied()))
        }
    };
    guess.filter(|guess| valid.contains(guess))
}

fn check_latency(latency: Duration) -> Result<Duration, Refusal> {
    let longest = StreamRequest::LONGEST_LATENCY;
    if latency > longest {
        return Err(Refusal::invalid(format!("a latency of {latency:?} is too long; use up to {longest:?}")));
    }
    Ok(latency)
}
