//! Where averages go: lines as they come, or one picture at the end.

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    path::Path,
};

use anyhow::{Context as _, ensure};

use super::{averager::Average, picture, survey::Survey, text};
use crate::{output_file, usage_error};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Style {
    /// A line for each average, in rtl_power's columns
    Csv,
    /// A line for each average, as with --json
    Json,
    /// A picture, with a waterfall if there are several averages
    Png,
}

impl Style {
    /// The one that is given, or else the one that the name or `--json` suggests.
    pub fn choose(given: Option<Self>, path: &Path, json: bool) -> anyhow::Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let style = match (given, extension.as_str()) {
            (Some(given), _) => given,
            (_, "png") => Self::Png,
            (_, "csv") => Self::Csv,
            (_, "json" | "jsonl") => Self::Json,
            (_, "jpg" | "jpeg" | "gif" | "svg" | "pdf" | "bmp" | "webp") => {
                return Err(usage_error(format_args!(
                    "cannot write .{extension}; end the name in .png or .csv"
                )));
            }
            _ if json => Self::Json,
            _ => Self::Csv,
        };
        if style == Self::Png && path == "-" && io::stdout().is_terminal() {
            return Err(usage_error("a picture would garble the terminal; give -o FILE.png"));
        }
        Ok(style)
    }
}

pub struct Output {
    pub style: Style,
    name: String,
    destination: Box<dyn Write>,
    survey: Option<Survey>,
}

impl Output {
    pub fn create(style: Style, path: &Path) -> anyhow::Result<Self> {
        let name = output_file::name(path);
        let destination: Box<dyn Write> = match path == "-" {
            true => Box::new(io::stdout()),
            false => Box::new(File::create(path).with_context(|| format!("cannot create {name}"))?),
        };
        Ok(Self { style, name, destination, survey: None })
    }

    pub fn add(&mut self, average: &Average) -> anyhow::Result<()> {
        match (self.style, &mut self.survey) {
            (Style::Csv, _) => self.write(text::csv(average).as_bytes())?,
            (Style::Json, _) => self.write(text::json(average).as_bytes())?,
            (Style::Png, None) => self.survey = Some(Survey::new(average)),
            (Style::Png, Some(survey)) => {
                ensure!(
                    survey.highest.has_bins_of(&average.trace),
                    "the receiver was retuned, so {} ends there; a --channel keeps its frequency, and CSV follows",
                    self.name
                );
                survey.add(average);
            }
        }
        Ok(())
    }

    pub fn finish(mut self, title: &str) -> anyhow::Result<()> {
        match self.survey.take() {
            Some(survey) => self.write(&picture::draw(title, &survey).png()?),
            None => {
                ensure!(self.style != Style::Png, "no samples came, so {} holds no picture", self.name);
                Ok(())
            }
        }
    }

    fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        let written = self.destination.write_all(bytes).and_then(|()| self.destination.flush());
        written.with_context(|| format!("cannot write to {}", self.name))
    }
}
