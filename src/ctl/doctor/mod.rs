//! `airspyctl doctor`: [`facts`] gathers the state of the machine without changing it, and [`checks`]
//! turns that into findings.

mod checks;
mod facts;
mod finding;
mod hardware;

use anyhow::ensure;
use serde_json::{Value as Json, json};

use self::{
    facts::Facts,
    finding::{Finding, Verdict},
};
use super::{Context, json, terminal};
use crate::model::Bus;

#[derive(clap::Args)]
#[command(
    after_help = "It exits with 1 if it finds a problem, such as a reader that gets no samples, and so serves as \
    a health check. Warnings alone leave 0."
)]
pub struct Arguments {
    /// Test one receiver for about a minute, and print a report to send to the developers
    ///
    /// It measures each rate's throughput, packed against unpacked noise and the response to gain,
    /// and then asks for a replug. Nobody else may be reading the receiver. Its settings are put back.
    #[arg(long)]
    hardware: bool,

    /// Leave out what concerns other receivers. With --hardware, the one to test
    #[arg(value_name = "DEV")]
    device: Option<String>,
}

pub fn run(context: &Context, Arguments { hardware, device }: &Arguments) -> anyhow::Result<()> {
    // The test may start the service, and makes gaps of its own, so the facts come in between.
    let client = hardware.then(|| context.connect()).transpose()?;
    let facts = Facts::gather(&context.bus)?;
    let mut findings = checks::all(&facts);
    // Without the daemon no name can be looked up, and that is the problem to report.
    if let Some(name) = device.as_ref().filter(|_| facts.daemon().is_some()) {
        let serial = context.connect()?.device(name)?.serial;
        findings.retain(|finding| finding.device.is_none_or(|about| about == serial));
    }
    let mut about = Vec::new();
    if let Some(client) = client {
        let device = client.device(device.as_deref().unwrap_or_default())?;
        about = hardware::describe(&device);
        findings.extend(hardware::test(&client, &device)?);
    }

    let count = |verdict| findings.iter().filter(|finding| finding.verdict == verdict).count();
    let (problems, warnings) = (count(Verdict::Problem), count(Verdict::Warning));
    if context.json {
        let mut report = json!({ "problems": problems, "warnings": warnings });
        if *hardware {
            report["about"] = Json::from_iter(about);
        }
        report["findings"] = findings.iter().map(Finding::json).collect();
        json::print(report)?;
    } else {
        if *hardware {
            let rows = about.into_iter().map(|(label, text)| [label.to_owned(), text]);
            terminal::print(terminal::table("", rows) + "\n")?;
        }
        terminal::print(terminal::table("", findings.iter().flat_map(Finding::rows)))?;
    }
    ensure!(problems == 0, "found {}", counted(problems as u64, "problem"));
    Ok(())
}

/// What `doctor` finds without `--hardware`.
pub fn examine(bus: &Bus) -> anyhow::Result<Vec<Finding>> {
    Ok(checks::all(&Facts::gather(bus)?))
}

/// As `doctor --json` prints them. Checks that could not be made are a problem, and not an empty list.
pub fn findings_as_json(findings: anyhow::Result<Vec<Finding>>) -> Json {
    let failure = |error| {
        let fix = "run `airspyctl doctor` on the station itself";
        vec![Finding::problem("service", format!("the station could not be checked: {error:#}"), fix)]
    };
    findings.unwrap_or_else(failure).iter().map(Finding::json).collect()
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
