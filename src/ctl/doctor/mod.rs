//! `airspyctl doctor`: prints what the checks find, and with `--hardware` tests a receiver too. With
//! `--follow` it keeps watching.

mod follow;
mod hardware;
mod hook;

use std::path::PathBuf;

use airspyd_report::{
    doctor::{Facts, Finding, Verdict, check_all, counted},
    json, terminal,
};
use anyhow::ensure;
use serde_json::{Value as Json, json};

use super::Context;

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

    /// Keep watching, and print each problem as it begins and ends; it outlives the daemon
    #[arg(long, conflicts_with = "hardware")]
    follow: bool,

    /// With --follow, run this program for each of those events
    ///
    /// It is run with no shell and no arguments, and finds the facts in AIRSPYD_EVENT (begin or end),
    /// AIRSPYD_CHECK, AIRSPYD_DEVICE and AIRSPYD_MESSAGE. It is killed after a minute.
    #[arg(long, value_name = "PROGRAM", requires = "follow")]
    exec: Option<PathBuf>,

    /// Leave out what concerns other receivers. With --hardware, the one to test
    #[arg(value_name = "DEV")]
    device: Option<String>,
}

pub fn run(
    context: &Context,
    Arguments { hardware, follow, exec, device }: &Arguments,
) -> anyhow::Result<()> {
    if *follow {
        // A serial needs no daemon to look it up, and the daemon may be down.
        let find = |name: &String| {
            let found = context.connect().and_then(|client| Ok(client.device(name)?.serial));
            found.or_else(|error| name.parse().map_err(|_| error))
        };
        return follow::run(context, device.as_ref().map(find).transpose()?, exec.as_deref());
    }
    // Gather the facts after connecting, which may start the service, and before the test, which causes gaps.
    let client = hardware.then(|| context.connect()).transpose()?;
    let facts = Facts::gather(&context.bus)?;
    let mut findings = check_all(&facts);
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
