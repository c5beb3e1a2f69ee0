//! Asking the daemon for a receiver's spectrum, which is cheaper than reading its samples.

use std::time::Duration;

use airspyd_model::{ErrorKind, Frequency, PowerSpectrum, SampleRate, Serial, dbus::Dictionary};

use super::{Client, Error};

impl Client {
    /// The receiver's whole band in 8 to 65536 `bins`, averaged over up to 5 s from now on. It keeps
    /// the receiver running as a passive stream does. This client's other calls wait meanwhile.
    pub async fn spectrum(
        &self,
        device: Serial,
        bins: u32,
        average: Duration,
    ) -> Result<PowerSpectrum, Error> {
        let average_ms = u32::try_from(average.as_millis()).unwrap_or(u32::MAX);
        let options = Dictionary::from([
            ("bins".to_owned(), bins.into()),
            ("average-ms".to_owned(), average_ms.into()),
        ]);
        let daemon = self.0.daemon()?;
        let (centre, rate, dbfs) = daemon.call(daemon.device(device).await?.get_spectrum(&options)).await?;
        let rate = SampleRate::new(rate)
            .ok_or_else(|| Error::new(ErrorKind::Failed, "airspyd gave a rate of zero"))?;
        Ok(PowerSpectrum::new(Frequency::from_hz(centre), rate, dbfs))
    }
}
