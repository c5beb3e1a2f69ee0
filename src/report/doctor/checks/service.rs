//! The bus, the service, its configuration and the caller's rights.

use airspyd_model::Bus;

use crate::doctor::{
    facts::{Daemon, Facts, Service, Unit},
    finding::Finding,
};

pub fn check(facts: &Facts) -> Vec<Finding> {
    let config = facts.config_fault.as_ref().map(|fault| {
        Finding::problem(
            "configuration",
            fault,
            "edit the file, then run `systemctl reload-or-restart airspyd`",
        )
    });
    let rights = facts.daemon().map(|daemon| rights(facts, daemon));
    [Some(bus(facts)), service(facts), config, rights].into_iter().flatten().collect()
}

fn bus(Facts { bus, service, .. }: &Facts) -> Finding {
    let Service::NoBus(cause) = service else { return Finding::ok("bus", format!("{bus} answers")) };
    Finding::problem("bus", format!("cannot reach {bus}: {cause}"), cause.remedy(bus))
}

fn service(facts: &Facts) -> Option<Finding> {
    let restart = if facts.bus == Bus::System { "run `systemctl restart airspyd`" } else { "restart it" };
    let ours = env!("CARGO_PKG_VERSION");
    Some(match &facts.service {
        Service::NoBus(_) => return None,
        Service::Stopped { activatable, unit } => stopped(facts, *activatable, unit.as_ref()),
        Service::Unresponsive(cause) => Finding::problem(
            "service",
            format!("airspyd is on the bus but does not serve: {cause}"),
            format!("end the client that its log blames, if any; else {restart}"),
        ),
        Service::Running(Daemon { version, .. }) if version != ours => Finding::warning(
            "service",
            format!("airspyd {version} is running, but this is airspyctl {ours}"),
            format!("install the two together, and {restart}"),
        ),
        Service::Running(Daemon { version, .. }) => {
            Finding::ok("service", format!("airspyd {version} is running"))
        }
    })
}

fn stopped(facts: &Facts, activatable: bool, unit: Option<&Unit>) -> Finding {
    let problem = |state: &str, fix| Finding::problem("service", format!("airspyd is {state}"), fix);
    match unit {
        _ if facts.bus != Bus::System => problem("not running", "start `airspyd` with the same --bus"),
        Some(unit) if unit.load_state == "masked" => problem(
            "not running: its unit is masked",
            "run `systemctl unmask airspyd` and `systemctl start airspyd`",
        ),
        _ if !activatable || unit.is_some_and(|unit| unit.load_state == "not-found") => problem(
            "not running, and not installed on the system bus",
            "install the package or run `make install`; for a daemon on another bus, give --bus",
        ),
        Some(Unit { result, status, .. }) if result != "success" => problem(
            format!("not running: it failed ({result}). {status}").trim_end(),
            "see why with `journalctl -u airspyd`",
        ),
        _ if facts.attached.is_empty() => {
            Finding::ok("service", "airspyd is not running; a receiver or a client will start it")
        }
        _ => problem("not running, though a receiver is plugged in", "run `systemctl start airspyd`"),
    }
}

fn rights(Facts { user, .. }: &Facts, daemon: &Daemon) -> Finding {
    let fix = format!("run `usermod -aG airspyd {user}` as root, and log in again");
    match (daemon.may_receive, daemon.may_tune) {
        (true, Some(true)) => Finding::ok("rights", format!("user {user} may receive and tune")),
        (true, None) => Finding::ok("rights", format!("user {user} may receive")),
        (true, Some(false)) => {
            Finding::warning("rights", format!("user {user} may receive, but not tune"), fix)
        }
        (false, _) => Finding::problem("rights", format!("user {user} may not receive"), fix),
    }
}
