//! The tests from outside that depend on real time, or load the machine. Each runs [`alone`](support::alone).
//!
//! What can be shown on a time of the test's own is shown in `src/daemon/stream/tests`, to the millisecond.

#[path = "../programs/harness.rs"]
#[allow(dead_code, unused_imports, reason = "the soak needs only a part")]
mod harness;
#[path = "../service/prelude.rs"]
mod prelude;
#[path = "../support/mod.rs"]
mod support;

mod benchmark;
mod continuity;
mod isolation;
mod latency;
mod moves;
mod overload;
mod soak;
