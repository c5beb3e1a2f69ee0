//! A [`StreamRequest`] is what a program asks of a stream.

use std::time::Duration;

use super::{Format, Frequency, Refusal, SampleRate};

/// The options of a stream. The default is the whole band of the only receiver, as `cf32`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StreamRequest {
    /// The receiver's serial or alias. Without one, the pool places a channel where it fits.
    pub device: Option<String>,
    /// How samples are encoded.
    pub format: Format,
    /// Digital gain in dB, for `cs16` and `cu8`.
    pub gain_db: f64,
    /// The centre of a channel. Without it the stream follows the receiver's centre.
    pub channel: Option<Frequency>,
    /// The rate: by default 48 kS/s for a channel, and otherwise the receiver's.
    pub rate: Option<SampleRate>,
    /// The width that is kept: by default 0.8 of the rate.
    pub bandwidth: Option<Frequency>,
    /// How far in the past the stream starts, up to 500 ms.
    pub rewind: Duration,
    /// The reader is woken no more often than this, up to 250 ms. By default it is woken for each block.
    pub latency: Duration,
    /// Never causes a retune, and does not keep the pool from retuning its receiver.
    pub passive: bool,
    /// A channel that no receiver can serve now is opened paused, rather than refused.
    pub wait: bool,
    /// A channel that no receiver can serve whole gets the part that overlaps its receiver's band, in place. Its
    /// rate may then be above the receiver's, up to 12 MS/s.
    pub partial: bool,
    /// A label for people, of up to 64 characters. Named channels get metrics of their own.
    pub name: String,
    /// As `wait`, but for the opening alone. The client sets it when a restarted daemon has refused.
    #[doc(hidden)]
    pub reopen: bool,
}

impl StreamRequest {
    /// The longest [`latency`](Self::latency) that a stream can have.
    pub const LONGEST_LATENCY: Duration = Duration::from_millis(250);

    /// The most characters in a [`name`](Self::name).
    pub const LONGEST_NAME: usize = 64;

    /// The whole band of the only receiver, as `cf32`.
    pub fn new() -> Self {
        Self::default()
    }

    /// From the receiver with this serial or alias.
    pub fn device(self, name: impl ToString) -> Self {
        Self { device: Some(name.to_string()), ..self }
    }

    /// In this format.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// With this digital gain, for `cs16` and `cu8`.
    pub fn gain_db(self, gain_db: f64) -> Self {
        Self { gain_db, ..self }
    }

    /// A channel centred here.
    pub fn channel(self, centre: Frequency) -> Self {
        Self { channel: Some(centre), ..self }
    }

    /// At this rate.
    pub fn rate(self, rate: SampleRate) -> Self {
        Self { rate: Some(rate), ..self }
    }

    /// Keeping this width.
    pub fn bandwidth(self, bandwidth: Frequency) -> Self {
        Self { bandwidth: Some(bandwidth), ..self }
    }

    /// Starting this far in the past.
    pub fn rewind(self, rewind: Duration) -> Self {
        Self { rewind, ..self }
    }

    /// Waking the reader no more often than this, which costs both sides less CPU time.
    pub fn latency(self, latency: Duration) -> Self {
        Self { latency, ..self }
    }

    /// Only watching: it never causes a retune, nor prevents one.
    pub fn passive(self, passive: bool) -> Self {
        Self { passive, ..self }
    }

    /// Opened paused, rather than refused, if no receiver can serve it now.
    pub fn wait(self, wait: bool) -> Self {
        Self { wait, ..self }
    }

    /// Taking the part that overlaps a receiver's band, while none can serve it whole.
    pub fn partial(self, partial: bool) -> Self {
        Self { partial, ..self }
    }

    /// With this label.
    pub fn name(self, name: impl ToString) -> Self {
        Self { name: name.to_string(), ..self }
    }

    /// Refuses a name that is too long, or that D-Bus cannot carry.
    #[doc(hidden)]
    pub fn check_name(name: &str) -> Result<(), Refusal> {
        let (length, longest) = (name.chars().count(), Self::LONGEST_NAME);
        if length > longest {
            return Err(Refusal::invalid(format!(
                "a name of {length} characters is too long; use up to {longest}"
            )));
        }
        if name.contains('\0') {
            return Err(Refusal::invalid("a name cannot hold a NUL character; leave that out"));
        }
        Ok(())
    }
}
