//! `usb-rig redirect`: the device's side of the usbredir protocol, which QEMU's `usb-redir` speaks.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use airspyd_daemon::sim::{Fault, SAMPLE_ENDPOINT, Setup, Spec, State};
use anyhow::{Context, Result, bail, ensure};

use crate::{
    answer_lines,
    gadget::{Gadget, PACKET_BYTES, Stall},
};

const HELLO: u32 = 0;
const DEVICE_CONNECT: u32 = 1;
const RESET: u32 = 3;
const INTERFACE_INFO: u32 = 4;
const ENDPOINT_INFO: u32 = 5;
const SET_CONFIGURATION: u32 = 6;
const GET_CONFIGURATION: u32 = 7;
const CONFIGURATION_STATUS: u32 = 8;
const SET_ALTERNATE: u32 = 9;
const GET_ALTERNATE: u32 = 10;
const ALTERNATE_STATUS: u32 = 11;
const CANCEL: u32 = 21;
const CONTROL: u32 = 100;
const BULK: u32 = 101;

const SUCCESS: u8 = 0;
const CANCELLED: u8 = 1;
const STALLED: u8 = 4;

/// Device version, packet sizes, 64-bit ids and 32-bit bulk lengths. xHCI needs the last three.
const CAPABILITIES: u32 = 0b111_0010;
const LONGEST_PACKET: usize = 16 << 20;
/// The fixed part of a control or bulk packet.
const TRANSFER_HEADER_BYTES: usize = 10;

struct Packet {
    kind: u32,
    id: u64,
    body: Vec<u8>,
}

enum Event {
    Packet(Packet),
    /// A fault to inject, if any, and where to send the state afterwards.
    Command(Option<Fault>, mpsc::Sender<State>),
    End,
}

/// Ids are 4 bytes long in the two greetings, and 8 from then on.
fn id_bytes(kind: u32) -> usize {
    if kind == HELLO { 4 } else { 8 }
}

fn receive(mut socket: &UnixStream) -> Result<Packet> {
    let mut head = [[0; 4]; 2];
    socket.read_exact(head.as_flattened_mut())?;
    let [kind, length] = head.map(u32::from_le_bytes);
    ensure!(length as usize <= LONGEST_PACKET, "a packet of {length} bytes is not usbredir");
    let (mut id, mut body) = ([0; 8], vec![0; length as usize]);
    socket.read_exact(&mut id[..id_bytes(kind)])?;
    socket.read_exact(&mut body)?;
    Ok(Packet { kind, id: u64::from_le_bytes(id), body })
}

struct Redirector {
    socket: UnixStream,
    gadget: Gadget<u64>,
}

impl Redirector {
    fn send(&mut self, kind: u32, id: u64, fixed: &[u8], data: &[u8]) -> io::Result<()> {
        let length = (fixed.len() + data.len()) as u32;
        let head = [&kind.to_le_bytes(), &length.to_le_bytes(), &id.to_le_bytes()[..id_bytes(kind)], fixed];
        self.socket.write_all(&head.concat())?;
        self.socket.write_all(data)
    }

    fn end_bulk(&mut self, id: u64, endpoint: u8, status: u8, data: &[u8]) -> io::Result<()> {
        let [a, b, c, d] = (data.len() as u32).to_le_bytes();
        self.send(BULK, id, &[endpoint, status, a, b, 0, 0, 0, 0, c, d], data)
    }

    fn connect(&mut self) -> Result<()> {
        let mut version = b"usb-rig".to_vec();
        version.resize(64, 0);
        self.send(HELLO, 0, &version, &CAPABILITIES.to_le_bytes())?;
        ensure!(receive(&self.socket)?.kind == HELLO, "the other end does not speak usbredir");
        self.describe()?;
        const HIGH_SPEED: u8 = 2;
        // Vendor, product and version lie side by side in the descriptor too.
        Ok(self.send(DEVICE_CONNECT, 0, &[HIGH_SPEED, 0, 0, 0], &self.gadget.device_descriptor()[8..14])?)
    }

    /// Tells of the interface and its present endpoints, in tables of 32 entries.
    fn describe(&mut self) -> io::Result<()> {
        let numbers_and_classes = [[0; 32], [0xFF; 32], [0xFF; 32], [0xFF; 32]];
        self.send(INTERFACE_INFO, 0, &1u32.to_le_bytes(), numbers_and_classes.as_flattened())?;
        let (mut types, mut sizes) = ([0xFF; 32], [0; 32]);
        for endpoint in [0x00, 0x80].iter().chain(self.gadget.endpoints()) {
            let slot = usize::from(endpoint >> 7 << 4 | endpoint & 0x0F);
            (types[slot], sizes[slot]) = if endpoint & 0x0F == 0 { (0, 64) } else { (2, PACKET_BYTES) };
        }
        let (intervals, interfaces) = ([0; 32], [0; 32]);
        self.send(
            ENDPOINT_INFO,
            0,
            [types, intervals, interfaces].as_flattened(),
            sizes.map(u16::to_le_bytes).as_flattened(),
        )
    }

    fn cancel_all(&mut self) -> io::Result<()> {
        while let Some((id, _)) = self.gadget.queue.pop_front() {
            self.end_bulk(id, SAMPLE_ENDPOINT, CANCELLED, &[])?;
        }
        Ok(())
    }

    /// Follows a change of configuration or setting, which is all that a device sees of being opened.
    fn reconfigured(&mut self, outcome: Result<(), Stall>) -> io::Result<u8> {
        self.gadget.device.claimed();
        self.cancel_all()?;
        self.describe()?;
        Ok(outcome.map_or(STALLED, |()| SUCCESS))
    }

    fn handle(&mut self, Packet { kind, id, body }: Packet) -> io::Result<()> {
        let word = |at: usize| u16::from_le_bytes([body[at], body[at + 1]]);
        match (kind, &body[..]) {
            (RESET, _) => {
                self.gadget.reset();
                self.cancel_all()
            }
            (SET_CONFIGURATION, &[configuration]) => {
                let outcome = self.gadget.configure(configuration);
                let status = self.reconfigured(outcome)?;
                self.send(CONFIGURATION_STATUS, id, &[status, self.gadget.configuration], &[])
            }
            (GET_CONFIGURATION, _) => {
                self.send(CONFIGURATION_STATUS, id, &[SUCCESS, self.gadget.configuration], &[])
            }
            (SET_ALTERNATE, &[interface, alternate]) => {
                let outcome = self.gadget.select(interface, alternate);
                let status = self.reconfigured(outcome)?;
                self.send(ALTERNATE_STATUS, id, &[status, interface, self.gadget.alternate], &[])
            }
            (GET_ALTERNATE, &[interface]) => {
                self.send(ALTERNATE_STATUS, id, &[SUCCESS, interface, self.gadget.alternate], &[])
            }
            (CANCEL, _) => match self.gadget.cancel(|queued| *queued == id) {
                Some(id) => self.end_bulk(id, SAMPLE_ENDPOINT, CANCELLED, &[]),
                None => Ok(()),
            },
            (CONTROL, &[endpoint, request, request_type, ..]) if body.len() >= TRANSFER_HEADER_BYTES => {
                let mut data = body[TRANSFER_HEADER_BYTES..].to_vec();
                data.resize(word(8).into(), 0);
                let used = self.gadget.control(
                    request_type,
                    Setup { request, value: word(4), index: word(6) },
                    &mut data,
                );
                let (status, used) = used.map_or((STALLED, 0), |used| (SUCCESS, used));
                let fixed =
                    [&[endpoint, request, request_type, status], &body[4..8], &(used as u16).to_le_bytes()]
                        .concat();
                self.send(CONTROL, id, &fixed, if request_type & 0x80 == 0 { &[] } else { &data[..used] })
            }
            (BULK, &[endpoint, ..]) if body.len() >= TRANSFER_HEADER_BYTES => {
                let length = usize::from(word(8)) << 16 | usize::from(word(2));
                if !self.gadget.sends_samples_on(endpoint) || length > LONGEST_PACKET {
                    return self.end_bulk(id, endpoint, STALLED, &[]);
                }
                self.gadget.submit(id, length);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn serve(&mut self, events: &mpsc::Receiver<Event>) -> io::Result<()> {
        loop {
            match events.recv_timeout(self.gadget.due_in().unwrap_or(Duration::MAX)) {
                Ok(Event::Packet(packet)) => self.handle(packet)?,
                Ok(Event::Command(fault, answer)) => {
                    if let Some(fault) = fault {
                        self.gadget.device.inject(fault);
                    }
                    answer.send(self.gadget.device.state()).ok();
                }
                Ok(Event::End) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => match self.gadget.complete() {
                    Some((id, Ok(data))) => self.end_bulk(id, SAMPLE_ENDPOINT, SUCCESS, &data)?,
                    Some((id, Err(Stall))) => self.end_bulk(id, SAMPLE_ENDPOINT, STALLED, &[])?,
                    None => {}
                },
            }
        }
    }
}

fn run_command(line: &str, events: &mpsc::Sender<Event>) -> Result<Option<serde_json::Value>> {
    let fault = match line.split_once(' ') {
        Some(("fault", kind)) => Some(kind.parse()?),
        None if line == "state" => None,
        _ => bail!("{line:?} is no command; use fault KIND or state"),
    };
    let (answer, state) = mpsc::channel();
    events.send(Event::Command(fault, answer))?;
    let state = serde_json::to_value(state.recv()?)?;
    Ok(fault.is_none().then_some(state))
}

pub fn run(path: &Path, spec: Spec) -> Result<()> {
    let gadget = Gadget::new(spec, 0)?;
    let socket =
        UnixStream::connect(path).with_context(|| format!("cannot connect to {}", path.display()))?;
    let incoming = socket.try_clone()?;
    let mut redirector = Redirector { socket, gadget };
    redirector.connect()?;
    println!("ok");

    let (packets, events) = mpsc::channel();
    let commands = packets.clone();
    thread::spawn(move || {
        while receive(&incoming).is_ok_and(|packet| packets.send(Event::Packet(packet)).is_ok()) {}
        packets.send(Event::End)
    });
    thread::spawn(move || {
        answer_lines(io::stdin().lock(), io::stdout(), |line| run_command(line, &commands)).ok();
        commands.send(Event::End)
    });
    match redirector.serve(&events) {
        // The virtual machine was switched off.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
