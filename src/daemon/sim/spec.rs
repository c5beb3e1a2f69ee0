//! [`Spec`], the text that describes a simulated receiver and what it hears.

use std::{str::FromStr, time::Instant};

use airspyd_model::{Family, ParseError, Serial};

use super::{
    air::Scene,
    condition, hf_plus,
    options::{level, without_unit},
    quirk::Quirk,
    r2_mini,
};

const DEFAULT_TONE_DBFS: f64 = -20.0;
const DEFAULT_FILE_DBFS: f64 = -12.0;
const DEFAULT_NOISE_DBFS: f64 = -70.0;

/// A simulated receiver, written like `r2,serial=A1,tone=101M@-20,file=meter_433.92M_250k.cu8`.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub(super) model: Model,
    pub(super) serial: Option<Serial>,
    pub(super) scene: Scene,
    pub(super) quirks: Vec<Quirk>,
    /// How much too fast its samples come.
    pub(super) clock_ppm: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Model {
    R2Mini(r2_mini::Options),
    HfPlus(hf_plus::Options),
}

impl Model {
    fn family(self) -> Family {
        match self {
            Self::R2Mini(_) => Family::R2Mini,
            Self::HfPlus(_) => Family::HfPlus,
        }
    }
}

impl FromStr for Spec {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut items = items(text).into_iter();
        let name = items.next().unwrap_or_default();
        let model = match name.trim().to_ascii_lowercase().as_str() {
            "r2" => Model::R2Mini(r2_mini::Options::R2),
            "mini" => Model::R2Mini(r2_mini::Options::MINI),
            "hf" | "hf+" => Model::HfPlus(hf_plus::Options::default()),
            _ => {
                let remedy = "begin with r2, mini or hf, as in r2,tone=101M@-20";
                return Err(ParseError::new(&name, "a model to simulate", remedy));
            }
        };
        let mut spec = Self {
            model,
            serial: None,
            scene: Scene { noise_dbfs: DEFAULT_NOISE_DBFS, ..Scene::default() },
            quirks: Vec::new(),
            clock_ppm: 0.0,
        };
        for item in items.filter(|item| !item.trim().is_empty()) {
            let (key, value) = item.split_once('=').ok_or_else(|| {
                ParseError::new(&item, "an option of the simulator", "write KEY=VALUE, as in tone=101.5M@-20")
            })?;
            spec.set(&key.trim().to_ascii_lowercase(), value)?;
        }
        Ok(spec)
    }
}

/// Splits at commas, except those within a file's name.
fn items(text: &str) -> Vec<String> {
    let mut items: Vec<String> = Vec::new();
    for piece in text.split(',') {
        match items.last_mut() {
            Some(file) if file.starts_with("file=") && !piece.is_empty() && !piece.contains('=') => {
                file.extend([",", piece]);
            }
            _ => items.push(piece.trim_start().to_owned()),
        }
    }
    items
}

impl Spec {
    /// Lets every receiver hear each signal that any of them was given, and at the same moment.
    pub fn share_air(specs: &mut [Self]) {
        let (mut tones, mut files, origin) = (Vec::new(), Vec::new(), Some(Instant::now()));
        for Self { scene, .. } in &*specs {
            tones.extend(Vec::from_iter(scene.tones.iter().filter(|tone| !tones.contains(*tone)).copied()));
            files.extend(Vec::from_iter(scene.files.iter().filter(|file| !files.contains(*file)).cloned()));
        }
        for Self { scene, .. } in specs {
            (scene.tones, scene.files, scene.origin) = (tones.clone(), files.clone(), origin);
        }
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), ParseError> {
        match key {
            "serial" => self.serial = Some(value.parse()?),
            "tone" => self.scene.tones.push(match value.split_once('@') {
                Some((frequency, dbfs)) => (frequency.parse()?, level(dbfs)?),
                None => (value.parse()?, DEFAULT_TONE_DBFS),
            }),
            "file" if value.is_empty() || value == "-" => {
                return Err(ParseError::new(value, "a recording", "give the path of a file"));
            }
            // An @ that no number follows belongs to the name.
            "file" => self.scene.files.push(match value.rsplit_once('@') {
                Some((path, dbfs)) if without_unit(dbfs).parse::<f64>().is_ok() => {
                    (path.into(), level(dbfs)?)
                }
                _ => (value.into(), DEFAULT_FILE_DBFS),
            }),
            "noise" if value == "off" => self.scene.noise_dbfs = f64::NEG_INFINITY,
            "noise" => self.scene.noise_dbfs = level(value)?,
            "antenna" => self.scene.antenna_db = condition::gain(value)?,
            "ppm" => self.scene.tuning_ppm = condition::tuning_error(value)?,
            "quirk" => self.quirks.push(Quirk::parse(value, self.model.family())?),
            "clock" => self.clock_ppm = condition::clock_error(value)?,
            _ => match &mut self.model {
                Model::R2Mini(options) => options.set(key, value)?,
                Model::HfPlus(options) => options.set(key, value)?,
            },
        }
        Ok(())
    }
}
