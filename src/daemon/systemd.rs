//! The [`Notifier`] tells systemd of readiness and status, and pings its watchdog. Without systemd
//! it does nothing.

use std::{collections::BTreeMap, time::Duration};

use airspyd_model::BootTime;
use sd_notify::NotifyState;

use crate::pool::Pool;

pub struct Notifier {
    status: String,
    /// How often the watchdog is pinged, and when next.
    watchdog: Option<(Duration, BootTime)>,
}

impl Notifier {
    pub fn new() -> Self {
        // Ping at a third of the timeout, so that one missed ping, as after a suspend, is harmless.
        let watchdog = sd_notify::watchdog_enabled().map(|timeout| (timeout / 3, BootTime::now()));
        Self { status: String::new(), watchdog }
    }

    pub fn ready(&self) {
        notify(&[NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        let now = NotifyState::monotonic_usec_now();
        notify(&Vec::from_iter([NotifyState::Reloading].into_iter().chain(now)));
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }

    /// Keeps the line in `systemctl status` up to date.
    pub fn show(&mut self, pool: &Pool, config_is_faulty: bool) {
        let warning =
            if config_is_faulty { "; the configuration file is faulty and not in force" } else { "" };
        let status = summary(pool) + warning;
        if status != self.status {
            notify(&[NotifyState::Status(&status)]);
            self.status = status;
        }
    }

    pub fn deadline(&self) -> Option<BootTime> {
        self.watchdog.map(|(_, due)| due)
    }

    /// Pings the watchdog, if that is due and the daemon is healthy.
    pub fn ping_watchdog(&mut self, now: BootTime, is_healthy: impl FnOnce() -> bool) {
        if let Some((interval, due)) = self.watchdog.as_mut().filter(|(_, due)| *due <= now) {
            *due = now + *interval;
            if is_healthy() {
                notify(&[NotifyState::Watchdog]);
            }
        }
    }
}

pub fn report_failure(message: &str) {
    notify(&[NotifyState::Status(message)]);
}

fn notify(states: &[NotifyState<'_>]) {
    let _ = sd_notify::notify(states);
}

fn summary(pool: &Pool) -> String {
    let mut counts = BTreeMap::<&str, usize>::new();
    for receiver in pool.receivers().values() {
        *counts.entry(receiver.state().name()).or_default() += 1;
    }
    if counts.is_empty() {
        return "No receiver is plugged in".to_owned();
    }
    let states: Vec<String> = counts.iter().map(|(state, count)| format!("{count} {state}")).collect();
    format!("Receivers: {}. Streams: {}", states.join(", "), pool.streams().len())
}
