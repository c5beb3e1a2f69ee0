//! The daemon's D-Bus objects, and who may call them.
//!
//! Messages are dispatched from tables and not through zbus's object server, for three reasons.
//! The table of settings yields the properties, so a new setting needs no code here. Every call,
//! property writes included, passes the one place that checks rights. And each caller's calls are
//! carried out in order, while a caller that floods or waits for a password holds up nobody else.
//!
//! The control loop sees none of this. It takes [`Call`]s, and shows its state with
//! [`Server::publish`]; it never waits for the bus.

mod call;
mod descriptions;
mod dispatch;
mod introspection;
mod members;
mod objects;
mod request;
mod rights;
mod server;
mod shared;
mod signals;
#[cfg(test)]
mod tests;

pub use call::{Answer, Call, Incoming, Reply, Request, SimulatedEvent, StationRequest};
pub use server::Server;
