//! What the two protocols share: a [`Session`] is one client's socket, its limits and its way to a
//! receiver, and a [`Sender`] is a virtual tuner with the thread that writes its samples out.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpStream},
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use airspyd_client::{
    Device, Error, administration,
    virtual_tuner::{Content, Options, Placement, Reader, VirtualTuner},
};
use airspyd_model::{BootTime, Failover, Frequency, Key, SampleRate, Serial, State, StreamRequest};
use airspyd_report::settings::is_on;
use num_complex::Complex32;
use parking_lot::Mutex;
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::{ioctl_fionread, retry_on_intr},
    net::sockopt,
};

use super::RadioServer;

/// Dragging a dial makes some 60 commands a second. Any beyond these are slowed down, not lost.
const COMMAND_INTERVAL: Duration = Duration::from_millis(5);
const COMMAND_BURST: u32 = 200;
/// A client that takes nothing for so long gives up its place.
const STUCK_TIMEOUT: Duration = Duration::from_secs(300);
/// The kernel doubles it. More would only make a slow client's samples staler.
const SEND_BUFFER: usize = 256 << 10;
const KEEPALIVE_IDLE: Duration = Duration::from_secs(60);
/// Waking is most of what a narrow client costs, and a good part of a wide one.
const LATENCY: Duration = Duration::from_millis(40);
/// A client can wait for days, and waking is nearly all that its zeros cost.
const ZERO_INTERVAL: Duration = Duration::from_millis(100);
/// No message holds more samples: as floats they are half of SpyServer's limit.
const LONGEST_BLOCK: usize = 65_536;
/// A new gain has reached the samples after so long, even that of a receiver's AGC.
const GAIN_SETTLING: Duration = Duration::from_millis(250);
/// A client that keeps asking for what cannot be served must not fill the log.
const MOST_NOTICES_A_MINUTE: u32 = 10;

/// The writing half of a client's socket. Each message goes out whole, whichever thread sends it.
#[derive(Clone)]
pub struct Output(Arc<Mutex<TcpStream>>);

impl Output {
    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        self.0.lock().write_all(message)
    }
}

pub struct Session {
    pub server: RadioServer,
    socket: TcpStream,
    pub output: Output,
    notices: Arc<Mutex<Notices>>,
    /// The label of the client's streams, such as `rtl_tcp 192.0.2.7:40312`.
    stream_name: String,
    /// When the commands so far would have ended, had they come at the steady rate.
    commands_paid_until: Instant,
    /// When the client's last change of gain has taken effect.
    gain_settles_at: Arc<Mutex<BootTime>>,
}

impl Session {
    pub fn new(server: RadioServer, socket: TcpStream, name: &str) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(STUCK_TIMEOUT))?;
        sockopt::set_socket_send_buffer_size(&socket, SEND_BUFFER)?;
        sockopt::set_socket_keepalive(&socket, true)?;
        sockopt::set_tcp_keepidle(&socket, KEEPALIVE_IDLE)?;
        let notices = Notices { name: name.to_owned(), minute_began: Instant::now(), count: 0 };
        let stream_name = format!("{} {}", server.protocol.name(), socket.peer_addr()?);
        Ok(Self {
            server,
            // A link-local address with its zone can be too long.
            stream_name: stream_name.chars().take(StreamRequest::LONGEST_NAME).collect(),
            output: Output(Arc::new(Mutex::new(socket.try_clone()?))),
            socket,
            notices: Arc::new(Mutex::new(notices)),
            commands_paid_until: Instant::now(),
            gain_settles_at: Arc::default(),
        })
    }

    /// Fills `buffer`, by `deadline` if there is one.
    pub fn receive(&mut self, mut buffer: &mut [u8], deadline: Option<Instant>) -> io::Result<()> {
        while !buffer.is_empty() {
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            self.socket.set_read_timeout(left.map(|left| left.max(Duration::from_micros(1))))?;
            match self.socket.read(buffer) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => buffer = &mut buffer[count..],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Err(io::Error::new(io::ErrorKind::TimedOut, "it did not greet in time"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Waits if commands have come faster than the limit. Fails as soon as the client has left, so that the
    /// commands that it has queued do not keep its place.
    pub fn pace_commands(&mut self) -> io::Result<()> {
        let now = Instant::now();
        self.commands_paid_until = self.commands_paid_until.max(now) + COMMAND_INTERVAL;
        let wait = (self.commands_paid_until - now).saturating_sub(COMMAND_INTERVAL * COMMAND_BURST);
        let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
        let has_left =
            retry_on_intr(|| poll(&mut [PollFd::new(&self.socket, PollFlags::RDHUP)], Some(&wait)))? > 0;
        // A last command is still carried out, or complained of. The next read finds the end.
        if has_left && ioctl_fionread(&self.socket)? > 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    pub fn notify(&self, line: &str) {
        self.notices.lock().say(line);
    }

    /// Notes that the client has just changed its receiver's gain.
    pub fn note_gain_change(&self) {
        *self.gain_settles_at.lock() = BootTime::now() + GAIN_SETTLING;
    }

    /// The port's receiver, or else the pool's choice. None if the daemon has none, or is away.
    pub fn first_receiver(&self) -> Option<Device> {
        let RadioServer { client, receiver, may_control, .. } = &self.server;
        let best = || administration::rank_devices(client, !may_control).ok()?.first().copied();
        self.device(receiver.or_else(best)?)
    }

    pub fn device(&self, serial: Serial) -> Option<Device> {
        self.server.client.device(&serial.unambiguous()).ok()
    }

    /// Whether the pool would let this client control the receiver, if it started now.
    pub fn would_control(&self, device: &Device) -> bool {
        let RadioServer { client, may_control, .. } = &self.server;
        *may_control && administration::free_devices(client).is_ok_and(|free| free.contains(&device.serial))
    }

    /// The receivers that a guest on `own` may move to.
    pub fn other_receivers(&self, own: Serial) -> Vec<Device> {
        let takes_guests = |device: &Device| {
            let is_reserved = is_on(device, Key::Standby) || is_on(device, Key::Drain);
            // An idle spare is on no frequency that anybody has chosen.
            let is_tuned =
                device.state == State::Streaming || (device.state == State::Idle && device.home.is_some());
            is_tuned && !is_reserved
        };
        let RadioServer { client, receiver, .. } = &self.server;
        let serials = receiver.is_none().then(|| administration::rank_devices(client, true).ok()).flatten();
        let others = serials.into_iter().flatten().filter(|&serial| serial != own);
        others.filter_map(|serial| self.device(serial)).filter(takes_guests).collect()
    }

    /// A stopped tuner. Unless the port names its receiver, it may move from `first` to any other.
    pub fn tuner(
        &self,
        first: Option<Serial>,
        may_control: bool,
        rate: SampleRate,
    ) -> Result<VirtualTuner, Error> {
        let placement = match (self.server.receiver, first) {
            (Some(serial), _) => Placement::Receiver(serial, Failover::Tied),
            (None, Some(serial)) => Placement::Receiver(serial, Failover::Any),
            (None, None) => Placement::Channel,
        };
        let passive = !(may_control && self.server.may_control);
        let (latency, zero_interval) = (LATENCY, Some(ZERO_INTERVAL));
        let options =
            Options { placement, passive, rewind: Duration::ZERO, latency, zero_interval, flushes: false };
        let notices = self.notices.clone();
        let tuner = VirtualTuner::new(self.server.client.clone(), options, rate, move |line| {
            notices.lock().say(line)
        })?;
        tuner.set_name(&self.stream_name).map(|()| tuner)
    }

    /// Starts the tuner, and a thread that gives `send` each block.
    pub fn start_sender(
        &self,
        tuner: VirtualTuner,
        mut send: impl FnMut(Block<'_>) -> io::Result<()> + Send + 'static,
    ) -> anyhow::Result<Sender> {
        let (tuner, socket) = (Arc::new(tuner), self.socket.try_clone()?);
        let (reader, own_tuner) = (tuner.start()?, tuner.clone());
        let is_stopping = Arc::new(Mutex::new(false));
        let (was_asked_to_stop, gain_settles_at) = (is_stopping.clone(), self.gain_settles_at.clone());
        let thread = thread::Builder::new().name("samples".to_owned()).spawn(move || {
            send_blocks(reader, &own_tuner, &gain_settles_at, &mut send);
            // The client has gone, or an administrator has closed its stream. This ends the session.
            if !*was_asked_to_stop.lock() {
                let _ = socket.shutdown(Shutdown::Both);
            }
        })?;
        Ok(Sender { tuner, is_stopping, thread: Some(thread) })
    }

    /// Frees any sender that is blocked in a write.
    pub fn close(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

struct Notices {
    name: String,
    minute_began: Instant,
    count: u32,
}

impl Notices {
    fn say(&mut self, line: &str) {
        if self.minute_began.elapsed().as_secs() >= 60 {
            (self.minute_began, self.count) = (Instant::now(), 0);
        }
        if self.count < MOST_NOTICES_A_MINUTE {
            self.count += 1;
            super::log(format!("{}: {line}", self.name));
        }
    }
}

/// Samples for a client, which are zeros during an outage.
pub struct Block<'a> {
    pub samples: &'a [Complex32],
    pub is_silence: bool,
    /// Whether the client's last change of gain may still be changing the level.
    pub is_gain_changing: bool,
    pub rate: SampleRate,
    /// The centre that the client last asked for.
    pub centre: Option<Frequency>,
}

/// Dropping it stops its tuner, and waits for its last message to go out.
pub struct Sender {
    pub tuner: Arc<VirtualTuner>,
    is_stopping: Arc<Mutex<bool>>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Sender {
    fn drop(&mut self) {
        *self.is_stopping.lock() = true;
        self.tuner.stop();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Returns when the tuner has stopped, or `send` fails.
fn send_blocks(
    mut reader: Reader,
    tuner: &VirtualTuner,
    gain_settles_at: &Mutex<BootTime>,
    send: &mut impl FnMut(Block<'_>) -> io::Result<()>,
) {
    static ZEROS: [Complex32; LONGEST_BLOCK] = [Complex32::ZERO; LONGEST_BLOCK];
    while let Ok(chunk) = reader.read(Duration::from_secs(1)) {
        let Some(chunk) = chunk else { continue };
        let (length, centre) = (chunk.samples as usize, tuner.frequency());
        for start in (0..length).step_by(LONGEST_BLOCK) {
            let count = LONGEST_BLOCK.min(length - start);
            let samples = match chunk.content {
                Content::Signal(bytes) => &bytemuck::cast_slice(bytes)[start..][..count],
                Content::Zeros => &ZEROS[..count],
                Content::Dropped(_) => break,
            };
            let is_silence = matches!(chunk.content, Content::Zeros);
            let is_gain_changing = chunk.time < *gain_settles_at.lock();
            if send(Block { samples, is_silence, is_gain_changing, rate: chunk.rate, centre }).is_err() {
                return;
            }
        }
    }
}
