//! [`Arguments`] are a device's `key=value` pairs, checked.

use std::time::Duration;

use airspyd_model::{Encoding, Frequency, StreamRequest};

const VALID: &str = "the arguments are device, name, bandwidth, rewind-ms and latency-ms";
/// What SoapySDR, gr-osmosdr, SoapyRemote and our own listing add.
const IGNORED: [&str; 8] =
    ["driver", "instance", "label", "soapy", "nchan", "numchan", "remote", "soapy_remote_no_deeper"];
pub const NARROWEST: Frequency = Frequency::from_hz(200);

#[derive(Default)]
pub struct Arguments {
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
        Ok(arguments)
    }

    fn add(&mut self, key: &str, value: &str) -> Result<(), String> {
        let wrong = |remedy: &str| format!("{key} cannot be {value:?}: {remedy}");
        let milliseconds = |longest: Duration| {
            let time = value.parse().ok().map(Duration::from_millis).filter(|&time| time <= longest);
            time.ok_or_else(|| wrong(&format!("use a whole number from 0 to {}", longest.as_millis())))
        };
        match key {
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
            "biastee" => self.bias_tee = Some(value.parse().map_err(|_| wrong("use true or false"))?),
            _ if IGNORED.contains(&key) => {}
            _ => return Err(format!("there is no argument {key:?}")),
        }
        Ok(())
    }
}
