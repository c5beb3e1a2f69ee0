//! The daemon and `airspyctl`, tested from outside on private buses.

#[allow(dead_code, reason = "only its HTTP client is used here")]
#[path = "../serve/clients.rs"]
mod clients;
#[path = "../support/mod.rs"]
mod support;

mod adc_offset;
mod bus;
mod changes;
mod channels;
mod command_line;
mod configuration;
mod failover;
mod front_end;
mod health;
mod hf_plus;
mod history;
mod holds;
mod hosts;
mod hotplug;
mod levels;
mod log;
mod membership;
mod p25;
mod panics;
mod partial;
mod placement;
mod prelude;
mod quirks;
mod recovery;
mod released;
mod restart;
mod rights;
mod second_opinion;
mod streaming;
mod typing;

// The name under which `clients` knows it.
use support as harness;
