//! The two radio protocols. A [`RadioServer`] accepts clients on one port, and gives each a [`Session`].
//!
//! A session has a thread that reads commands, and a [`Sender`] for each stream of samples. Nothing is
//! queued for a client but its socket's buffer: a slow one is lapped in its ring, and alone loses samples.

mod digital_gain;
mod rtl_tcp;
mod session;
mod spyserver;

use std::{
    io::{self, ErrorKind},
    net::{TcpListener, TcpStream},
    sync::LazyLock,
    thread,
    time::Duration,
};

use airspyd_client::blocking::Client;
use airspyd_log::{Line, Throttle};
use airspyd_model::{BootTime, Serial};
use airspyd_report::readers;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use self::session::{Sender, Session};

/// The limit for all ports together.
const MOST_CLIENTS: usize = 64;
/// `accept` fails at once, again and again, while there are no descriptors left.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const DAEMON_RETRY: Duration = Duration::from_millis(500);

/// Log lines about all clients per interval: enough for every place to be taken and left twice.
const LOG_BURST: u32 = 4 * MOST_CLIENTS as u32;

/// Each connected client holds one permit.
static PLACES: Semaphore = Semaphore::const_new(MOST_CLIENTS);

#[derive(Clone, Copy)]
pub enum Protocol {
    RtlTcp,
    SpyServer,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::RtlTcp => readers::RTL_TCP,
            Self::SpyServer => readers::SPYSERVER,
        }
    }
}

#[derive(Clone)]
pub struct RadioServer {
    pub client: Client,
    pub protocol: Protocol,
    /// The receiver that the port was given, if any.
    pub receiver: Option<Serial>,
    pub may_control: bool,
}

impl RadioServer {
    /// Serves from the receiver with this name, if there is one. Clients wait until the daemon knows that name.
    pub fn run(mut self, device: Option<&str>, listener: &TcpListener) {
        self.receiver = device.map(|name| self.await_receiver(name));
        let mut was_full = false;
        loop {
            let Ok((socket, peer)) = listener.accept() else {
                thread::sleep(ACCEPT_RETRY);
                continue;
            };
            let (server, name) = (self.clone(), format!("{} client {peer}", self.protocol.name()));
            let Ok(place) = PLACES.try_acquire() else {
                if !std::mem::replace(&mut was_full, true) {
                    log(format!("{name} is turned away: {MOST_CLIENTS} are connected already"));
                }
                continue;
            };
            was_full = false;
            let session = move || {
                log(format!("{name} has connected"));
                let outcome = server.serve(socket, &name);
                drop(place);
                match outcome {
                    Err(error) if !error.downcast_ref().is_some_and(is_departure) => {
                        log(format!("{name} is dropped: {error}"))
                    }
                    _ => log(format!("{name} has left")),
                }
            };
            if let Err(error) = thread::Builder::new().name("commands".to_owned()).spawn(session) {
                log(format!("cannot start a thread for a client: {error}"));
            }
        }
    }

    fn await_receiver(&self, name: &str) -> Serial {
        let mut has_said = false;
        loop {
            match self.client.device(name) {
                Ok(device) => return device.serial,
                Err(error) if error.kind() != airspyd_model::ErrorKind::NotRunning && !has_said => {
                    has_said = true;
                    tracing::warn!("the {} port waits: {error}", self.protocol.name());
                }
                Err(_) => {}
            }
            thread::sleep(DAEMON_RETRY);
        }
    }

    fn serve(&self, socket: TcpStream, name: &str) -> anyhow::Result<()> {
        let session = Session::new(self.clone(), socket, name)?;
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
    for line in summary.into_iter().chain(throttle.admit(now, Line::info(text), LOG_BURST)) {
        tracing::info!("{}", line.text);
    }
}

/// Neither protocol has a farewell, so these are how a client leaves.
fn is_departure(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
}
