//! What a tuner tells its user: zeros look like a quiet band, so each outage gets a line at either end.

use super::Controller;
use crate::{
    client::virtual_tuner::{
        desired::{Tuning, Window},
        events::{Action, Silence},
    },
    model::{GapCause, Serial},
};

impl Controller {
    pub(super) fn explain_sharing(&mut self, serial: Serial) {
        if !std::mem::replace(&mut self.has_explained_sharing, true) {
            self.notify(format!(
                "{serial} is shared: this program gets a window cut from its band, and its gain and bias \
                 settings have no effect"
            ));
        }
    }

    /// `misfit` is the receiver's tuning, if the window does not fit it.
    pub(super) fn explain_zeros(&mut self, serial: Serial, window: Window, misfit: Option<Tuning>) {
        let refusal = self.control.as_ref().and_then(|control| control.refusal.clone());
        match (misfit, refusal, self.silence) {
            (Some(_), Some(refusal), _) => self.report_zeros(refusal),
            (Some(Tuning { centre, rate }), None, _) => self.report_zeros(format_args!(
                "cannot have {} at {} from {serial}, which is held on {centre} at {rate}: that window does not fit",
                window.centre, window.rate
            )),
            (None, _, Some(Silence::Paused(cause))) if self.owes_explanation && cause != GapCause::OutOfBand => {
                let reason = self.receiver_info.as_ref().map(|info| info.state_reason.clone());
                let reason = reason.filter(|reason| cause == GapCause::Unavailable && !reason.is_empty());
                self.report_silence(&reason.unwrap_or_else(|| cause.to_string()));
            }
            _ => {}
        }
    }

    pub(super) fn origin(&self) -> String {
        match self.receiver {
            Some(serial) => format!("from {serial}"),
            None => format!("at {}", self.desired.centre.unwrap_or_default()),
        }
    }

    pub(super) fn report_silence(&mut self, cause: &str) {
        self.report_zeros(format!("no samples {} ({cause})", self.origin()));
    }

    pub(super) fn report_zeros(&mut self, reason: impl std::fmt::Display) {
        (self.owes_explanation, self.has_reported_zeros) = (false, true);
        self.notify(format!("{reason}; sending zeros meanwhile"));
    }

    /// Says nothing twice in a row, since passes repeat.
    pub(super) fn notify(&mut self, notice: String) {
        if notice != self.last_notice {
            self.last_notice.clone_from(&notice);
            self.queued.push_back(Action::Notify(notice));
        }
    }
}
