//! [`Arguments`] are a device's `key=value` pairs, checked.

use std::time::Duration;

use airspyd_model::{Encoding, Frequency, StreamRequest};

const VALID: &str = "the arguments are pool, device, name, bandwidth, rewind-ms and latency-ms";
/// What SoapySDR, gr-osmosdr and our own listing add.
const ADDED: [&str; 6] = ["driver", "instance", "label", "soapy", "nchan", "numchan"];
/// SoapyRemote's own keys. It passes those that begin with `remote:` on without that.
const REMOTE: [&str; 10] = [
    "remote",
    "soapy_remote_no_deeper",
    "timeout",
    "ipver",
    "prot",
    "mtu",
    "window",
    "format",
    "scale",
    "priority",
];
pub const NARROWEST: Frequency = Frequency::from_hz(200);

#[derive(Default)]
pub struct Arguments {
    /// Whether only the pool's channel is listed.
    pub is_pool: bool,
    pub device: Option<String>,
    pub name: String,
    pub bandwidth: Option<Frequency>,
    pub rewind: Duration,
    pub latency: Option<Duration>,
    /// Programs that keep a device's settings pass them as arguments too.
    pub bias_tee: Option<bool>,
}

impl Arguments {
    pub fn parse(pairs: impl IntoIterator<Item = (String, String)>) -> Result<Self, String> {
        let mut arguments = Self::default();
        for (key, value) in pairs {
            arguments.add(&key, &value).map_err(|problem| format!("{problem}; {VALID}"))?;
        }
        if arguments.is_pool && arguments.device.is_some() {
            return Err("pool=true and device exclude each other; leave one out".to_owned());
        }
        Ok(arguments)
    }

    /// Only those that say what is listed. What is wrong with any is left for `make` to say.
    pub fn for_listing(pairs: impl IntoIterator<Item = (String, String)>) -> Self {
        let mut arguments = Self::default();
        pairs.into_iter().for_each(|(key, value)| drop(arguments.add(&key, &value)));
        arguments
    }

    fn add(&mut self, key: &str, value: &str) -> Result<(), String> {
        let wrong = |remedy: &str| format!("{key} cannot be {value:?}: {remedy}");
        let milliseconds = |longest: Duration| {
            let time = value.parse().ok().map(Duration::from_millis).filter(|&time| time <= longest);
            time.ok_or_else(|| wrong(&format!("use a whole number from 0 to {}", longest.as_millis())))
        };
        let switch = || match value.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(wrong("use true or false")),
        };
        match key {
            "pool" => self.is_pool = switch()?,
            "device" if value.is_empty() => return Err(wrong("give a serial or an alias")),
            "device" => self.device = Some(value.to_owned()),
            "name" => {
                StreamRequest::check_name(value).map_err(|refusal| refusal.message)?;
                self.name = value.to_owned();
            }
            "bandwidth" => {
                let bandwidth = value.parse().ok().filter(|&bandwidth| bandwidth >= NARROWEST);
                self.bandwidth = Some(bandwidth.ok_or_else(|| wrong("give 200 Hz or more, such as 12.5k"))?);
            }
            "rewind-ms" => self.rewind = milliseconds(Encoding::LONGEST_REWIND)?,
            "latency-ms" => self.latency = Some(milliseconds(StreamRequest::LONGEST_LATENCY)?),
            "biastee" => self.bias_tee = Some(switch()?),
            _ if ADDED.contains(&key) || REMOTE.contains(&key) || key.starts_with("remote:") => {}
            _ => return Err(format!("there is no argument {key:?}")),
        }
        Ok(())
    }
}
