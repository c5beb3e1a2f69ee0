//! `airspyctl doctor --follow`: prints each problem as it begins and ends, and runs a [`Hook`] for it.

use std::{
    collections::BTreeMap,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use airspyd_model::Serial;
use airspyd_report::{
    doctor::{Facts, Finding, Verdict, check_all},
    terminal,
};

use super::hook::Hook;
use crate::{Context, stop::Stop};

const INTERVAL: Duration = Duration::from_millis(500);
/// How often the kernel's receivers and the configuration file are looked at, unless a receiver changes.
const THOROUGH_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Begin,
    End,
}

impl Event {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Begin => "begin",
            Self::End => "end",
        }
    }
}

/// The problems that have begun and not ended.
#[derive(Default)]
struct Problems(BTreeMap<(&'static str, Option<Serial>, String), Finding>);

impl Problems {
    /// Takes the present findings, and returns what has changed. A daemon that does not answer says nothing of
    /// its receivers, so their problems go on until it is back.
    fn update(&mut self, findings: Vec<Finding>, has_daemon: bool) -> Vec<(Event, Finding)> {
        let problems = findings.into_iter().filter(|finding| finding.verdict == Verdict::Problem);
        let mut present =
            BTreeMap::from_iter(problems.map(|it| ((it.check, it.device, it.subject.clone()), it)));
        let is_blind = !has_daemon && present.keys().any(|(check, ..)| matches!(*check, "bus" | "service"));
        let is_over = |key: &(&str, _, _), _: &mut _| {
            !present.contains_key(key) && (!is_blind || matches!(key.0, "bus" | "service" | "configuration"))
        };
        let mut events =
            Vec::from_iter(self.0.extract_if(.., is_over).map(|(_, finding)| (Event::End, finding)));
        present.retain(|key, _| !self.0.contains_key(key));
        events.extend(present.values().map(|finding| (Event::Begin, finding.clone())));
        self.0.extend(present);
        events
    }
}

/// Runs until it is stopped. With `only`, it leaves out what concerns other receivers.
pub fn run(context: &Context, only: Option<Serial>, program: Option<&Path>) -> anyhow::Result<()> {
    Stop::on_signals(Duration::ZERO)?.or_closed_output()?;
    let hook = program.map(Hook::start).transpose()?;
    let (mut facts, mut gathered) = (Facts::gather(&context.bus)?, Instant::now());
    let mut problems = Problems::default();
    loop {
        let mut findings = check_all(&facts);
        findings.retain(|finding| only.zip(finding.device).is_none_or(|(only, about)| about == only));
        for (event, finding) in problems.update(findings, facts.daemon().is_some()) {
            print(context, event, &finding)?;
            if let Some(hook) = &hook {
                hook.run(event, finding);
            }
        }
        thread::sleep(INTERVAL);
        let outcome = if gathered.elapsed() < THOROUGH_INTERVAL {
            facts.refresh()
        } else {
            gathered = Instant::now();
            Facts::gather(&context.bus).map(|all| facts = all)
        };
        if let Err(error) = outcome {
            terminal::note(format_args!("airspyctl: cannot check the station just now: {error:#}"));
        }
    }
}

fn print(context: &Context, event: Event, finding: &Finding) -> anyhow::Result<()> {
    let now = jiff::Zoned::now();
    if context.json {
        let mut line = finding.json();
        (line["time"], line["event"]) = (now.timestamp().to_string().into(), event.name().into());
        return Ok(terminal::print(line)?);
    }
    let fix = finding.fix.as_ref().filter(|_| event == Event::Begin).map(|fix| format!("; fix: {fix}"));
    let (time, event, Finding { check, message, .. }) = (now.strftime("%F %T"), event.name(), finding);
    Ok(terminal::print(format_args!("{time}  {event:<5}  {check}: {message}{}", fix.unwrap_or_default()))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_problem_begins_once_whatever_its_words_and_outlasts_the_daemons_absence() {
        let mut problems = Problems::default();
        let mut update = |findings: &[(&'static str, &str)], has_daemon| {
            let findings =
                findings.iter().map(|&(check, message)| Finding::problem(check, message, "")).collect();
            Vec::from_iter(
                problems.update(findings, has_daemon).into_iter().map(|(event, it)| (event, it.check)),
            )
        };
        assert_eq!(update(&[("clipping", "3%")], true), [(Event::Begin, "clipping")]);
        assert_eq!(update(&[("clipping", "4%")], true), []);
        assert_eq!(update(&[("service", "")], false), [(Event::Begin, "service")]);
        assert_eq!(update(&[("clipping", "5%")], true), [(Event::End, "service")]);
        assert_eq!(update(&[], true), [(Event::End, "clipping")]);
    }
}
