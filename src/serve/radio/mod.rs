//! The two radio protocols. A [`RadioServer`] accepts clients on one port, and gives each a [`Session`].
//!
//! A session has a thread that reads commands, and a [`Sender`] for each stream of samples. Nothing is
//! queued for a client but its socket's buffer: a slow one is lapped in its ring, and alone loses samples.

mod digital_gain;
mod rtl_tcp;
mod session;
mod spyserver;

use std::{
    fmt,
    io::{self, ErrorKind},
    net::{TcpListener, TcpStream},
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::Duration,
};

use airspyd_client::blocking::Client;
use airspyd_log::{Line, Throttle};
use airspyd_model::{BootTime, Serial};
use parking_lot::Mutex;

use self::session::{Sender, Session};

/// On all ports together.
const MOST_CLIENTS: usize = 64;
/// `accept` fails at once, again and again, while there are no descriptors left.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Log lines about all clients per interval: enough for every place to be taken and left twice.
const LOG_BURST: u32 = 4 * MOST_CLIENTS as u32;

static CLIENTS: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
pub enum Protocol {
    RtlTcp,
    SpyServer,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RtlTcp => "rtl_tcp",
            Self::SpyServer => "SpyServer",
        })
    }
}

/// One of the [`MOST_CLIENTS`] places, until it is dropped.
struct Slot;

impl Slot {
    fn take() -> Option<Self> {
        let one_more = |clients| (clients < MOST_CLIENTS).then_some(clients + 1);
        CLIENTS.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok().map(|_| Self)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        CLIENTS.fetch_sub(1, Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub struct RadioServer {
    client: Client,
    pub protocol: Protocol,
    /// The receiver that the port was given, if any.
    receiver: Option<Serial>,
    may_control: bool,
}

impl RadioServer {
    pub fn new(client: Client, protocol: Protocol, receiver: Option<Serial>, may_control: bool) -> Self {
        Self { client, protocol, receiver, may_control }
    }

    pub fn run(&self, listener: &TcpListener) {
        let mut was_full = false;
        loop {
            let Ok((socket, peer)) = listener.accept() else {
                thread::sleep(ACCEPT_RETRY);
                continue;
            };
            let (server, name) = (self.clone(), format!("{} client {peer}", self.protocol));
            let Some(slot) = Slot::take() else {
                if !std::mem::replace(&mut was_full, true) {
                    log(format!("{name} is turned away: {MOST_CLIENTS} are connected already"));
                }
                continue;
            };
            was_full = false;
            let session = move || {
                log(format!("{name} has connected"));
                let outcome = server.serve(socket, &name);
                drop(slot);
                match outcome {
                    Err(error) if !is_departure(&error) => log(format!("{name} is dropped: {error}")),
                    _ => log(format!("{name} has left")),
                }
            };
            if let Err(error) = thread::Builder::new().name("commands".to_owned()).spawn(session) {
                log(format!("cannot start a thread for a client: {error}"));
            }
        }
    }

    fn serve(&self, socket: TcpStream, name: &str) -> io::Result<()> {
        let session = Session::new(self.client.clone(), socket, name, self.receiver, self.may_control)?;
        match self.protocol {
            Protocol::RtlTcp => rtl_tcp::serve(session),
            Protocol::SpyServer => spyserver::serve(session),
        }
    }
}

/// Logs a line about a client, unless clients have filled their share of the log. The count of those that
/// were left out comes with the first line of a later interval.
fn log(text: String) {
    static THROTTLE: LazyLock<Mutex<Throttle>> = LazyLock::new(Mutex::default);
    let (mut throttle, now) = (THROTTLE.lock(), BootTime::now());
    let summary = throttle.summary(now);
    if summary.is_some() {
        *throttle = Throttle::default();
    }
    for line in summary.into_iter().chain(throttle.admit(now, Line { is_warning: false, text }, LOG_BURST)) {
        tracing::info!("{}", line.text);
    }
}

/// Neither protocol has a farewell, so these are how a client leaves.
fn is_departure(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
}
