//! [`Spectra`] for the page, of a whole band or of a [`Part`] of it. Visitors who look at the same share one.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use airspyd_client::{Client, Error};
use airspyd_model::{PowerSpectrum, Serial};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use super::cache::Cache;

const LIFETIME: Duration = Duration::from_millis(50);
const BINS: u32 = 1024;
const AVERAGE: Duration = Duration::from_millis(20);
const DEEPEST_ZOOM: u32 = 32;

/// [`BINS`] of a spectrum that has `zoom` times as many.
#[derive(Clone, Copy)]
pub struct Part {
    zoom: u32,
    first_bin: u32,
}

impl Part {
    pub const WHOLE: Self = Self { zoom: 1, first_bin: 0 };

    pub fn new(zoom: u32, first_bin: u32) -> Result<Self, String> {
        if !zoom.is_power_of_two() || zoom > DEEPEST_ZOOM || first_bin > BINS * (zoom - 1) {
            return Err(format!(
                "give a zoom of 1, 2, 4 and so on up to {DEEPEST_ZOOM}, and a first bin within the band"
            ));
        }
        Ok(Self { zoom, first_bin })
    }

    /// With the levels to a tenth of a dB.
    fn json(self, spectrum: &PowerSpectrum) -> Json {
        let levels = spectrum.dbfs.iter().skip(self.first_bin as usize).take(BINS as usize);
        let whole = json!({ "centre": spectrum.centre, "rate": spectrum.rate });
        let mut part = whole.clone();
        if self.zoom > 1 {
            let rate = f64::from(spectrum.rate.get()) / f64::from(self.zoom);
            let widths_from_centre =
                f64::from(self.first_bin) / f64::from(BINS) - f64::from(self.zoom - 1) / 2.0;
            part = json!({ "centre": spectrum.centre.hz() as f64 + widths_from_centre * rate, "rate": rate });
        }
        part["whole"] = whole;
        part["dbfs"] = levels.map(|level| (level.max(-200.0) * 10.0).round() / 10.0).collect();
        part
    }
}

type SpectrumCache = Cache<Result<Arc<PowerSpectrum>, Error>>;

#[derive(Default)]
pub struct Spectra(Mutex<BTreeMap<(Serial, u32), Arc<SpectrumCache>>>);

impl Spectra {
    /// The receiver must exist, or visitors could make the map grow.
    pub async fn get(&self, client: &Client, serial: Serial, part: Part) -> Result<Json, Error> {
        let cache = self
            .0
            .lock()
            .entry((serial, part.zoom))
            .or_insert_with(|| Arc::new(Cache::new(LIFETIME)))
            .clone();
        let measure = async { client.spectrum(serial, BINS * part.zoom, AVERAGE).await.map(Arc::new) };
        Ok(part.json(&*cache.get(measure).await?))
    }
}
