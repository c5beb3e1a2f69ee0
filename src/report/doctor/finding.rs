//! A [`Finding`] is the [`Verdict`] of one check, with the fix if it is bad.

use airspyd_model::{Serial, printable};
use serde_json::{Value as Json, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ok,
    /// It could not be judged.
    Skipped,
    /// It has cost samples, or may.
    Warning,
    /// It keeps samples from a reader, or spoils them, now.
    Problem,
}

impl Verdict {
    const fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Skipped => "skipped",
            Self::Warning => "warning",
            Self::Problem => "problem",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Finding {
    /// Scripts rely on these names.
    pub check: &'static str,
    pub verdict: Verdict,
    pub device: Option<Serial>,
    /// Tells apart the findings of one check about one receiver, and stays the same while the message changes.
    pub subject: String,
    pub message: String,
    pub fix: Option<String>,
    /// What was measured, for programs.
    pub figures: Option<Json>,
}

impl Finding {
    pub fn ok(check: &'static str, message: impl AsRef<str>) -> Self {
        let message = printable(message.as_ref());
        Self {
            check,
            verdict: Verdict::Ok,
            device: None,
            subject: String::new(),
            message,
            fix: None,
            figures: None,
        }
    }

    pub fn skipped(check: &'static str, message: impl AsRef<str>) -> Self {
        Self { verdict: Verdict::Skipped, ..Self::ok(check, message) }
    }

    pub fn warning(check: &'static str, message: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        Self { verdict: Verdict::Warning, fix: Some(printable(fix.as_ref())), ..Self::ok(check, message) }
    }

    pub fn problem(check: &'static str, message: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        Self { verdict: Verdict::Problem, ..Self::warning(check, message, fix) }
    }

    /// Turns a finding that is ok into a warning if `is_amiss`.
    pub fn warn_if(self, is_amiss: bool, fix: &str) -> Self {
        if is_amiss { Self { verdict: Verdict::Warning, fix: Some(printable(fix)), ..self } } else { self }
    }

    pub fn about(self, device: impl Into<Option<Serial>>) -> Self {
        Self { device: device.into(), ..self }
    }

    pub fn concerning(self, subject: impl ToString) -> Self {
        Self { subject: subject.to_string(), ..self }
    }

    pub fn measured(self, figures: Json) -> Self {
        Self { figures: Some(figures), ..self }
    }

    pub fn rows(&self) -> impl Iterator<Item = [String; 3]> {
        let verdict = match self.verdict {
            Verdict::Ok | Verdict::Skipped => self.verdict.name().to_owned(),
            Verdict::Warning | Verdict::Problem => self.verdict.name().to_uppercase(),
        };
        let fix = self.fix.as_ref().map(|fix| [String::new(), String::new(), format!("fix: {fix}")]);
        [[verdict, self.check.to_owned(), self.message.clone()]].into_iter().chain(fix)
    }

    pub fn json(&self) -> Json {
        json!({
            "check": self.check,
            "verdict": self.verdict.name(),
            "device": self.device,
            "message": self.message,
            "fix": self.fix,
            "figures": self.figures,
        })
    }
}
