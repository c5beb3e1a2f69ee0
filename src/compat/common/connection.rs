//! The connection to the daemon, which all the receivers that a process has open share. Each connection costs a
//! thread and five descriptors, and the system bus allows a user only 256.

use std::{
    process,
    sync::{Arc, Mutex, Weak, mpsc},
    thread,
    time::Duration,
};

use airspyd_client::{Error, Options, blocking::Client};
use airspyd_model::{Bus, ErrorKind};

use crate::lock;

/// The limit on the whole of listing or opening, which must fail within a second.
const DEADLINE: Duration = Duration::from_millis(800);
/// The limit on each answer once a receiver is open. The daemon takes up to 2 s over a slow receiver.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// Each user needs a match rule, and the system bus allows a connection 512.
const MOST_USERS: usize = 256;

/// It stays open for as long as anybody has it.
pub type Connection = Arc<Client>;

struct Shared {
    /// A forked process has none of the connection's threads.
    pid: u32,
    bus: Bus,
    connection: Weak<Client>,
}

static SHARED: Mutex<Option<Shared>> = Mutex::new(None);

/// Runs `question`, and gives up within a second. The error is a line for the user.
pub fn ask_promptly<T: Send + 'static>(
    question: impl Fn(Connection) -> Result<T, Error> + Send + 'static,
) -> Result<T, String> {
    let (sender, answer) = mpsc::channel();
    let thread = thread::Builder::new()
        .name("airspyd-list".to_owned())
        .spawn(move || drop(sender.send(ask(question))));
    thread.map_err(|error| format!("cannot start a thread: {error}"))?;
    match answer.recv_timeout(DEADLINE) {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(mpsc::RecvTimeoutError::Disconnected) => {
            Err("airspyd's library has a bug; please report the message on standard error".to_owned())
        }
        Err(mpsc::RecvTimeoutError::Timeout) => Err(format!(
            "airspyd on {} did not answer within {DEADLINE:?}; see `systemctl status airspyd`",
            Bus::from_env()
        )),
    }
}

fn ask<T>(question: impl Fn(Connection) -> Result<T, Error>) -> Result<T, Error> {
    let (pid, bus) = (process::id(), Bus::from_env());
    let has_room = |shared: &&Shared| {
        (shared.pid, &shared.bus) == (pid, &bus) && shared.connection.strong_count() < MOST_USERS
    };
    let shared = lock(&SHARED).as_ref().filter(has_room).and_then(|shared| shared.connection.upgrade());
    match shared.map(&question) {
        // The shared connection may have failed, or have yet to notice that the daemon is back.
        Some(Err(error)) if matches!(error.kind(), ErrorKind::NotRunning | ErrorKind::Failed) => {}
        Some(outcome) => return outcome,
        None => {}
    }
    // Many programs look for every kind of radio as they start, which must not undo a `systemctl stop`.
    let options = Options::new(bus.clone()).start_service(false).timeout(ANSWER_TIMEOUT);
    let connection = Arc::new(Client::connect_with(options)?);
    *lock(&SHARED) = Some(Shared { pid, bus, connection: Arc::downgrade(&connection) });
    question(connection)
}
