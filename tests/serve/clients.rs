//! A running [`Server`], and small clients of its three protocols, written from their descriptions.

use std::{
    collections::BTreeMap,
    io::{Read, Write},
    net::TcpStream,
    process::Command,
};

use airspyd::Complex32;

use super::harness::{Deadline, Lines, Process, Station, WAIT_LIMIT};

pub struct Server {
    pub process: Process,
    pub log: Lines,
    pub ports: Ports,
}

/// Where a server listens, by protocol.
pub struct Ports(BTreeMap<String, String>);

impl std::ops::Deref for Server {
    type Target = Ports;

    fn deref(&self) -> &Ports {
        &self.ports
    }
}

pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Server {
    /// Ports are best given as 0, for the kernel to choose.
    pub fn start(station: &Station, arguments: &str) -> Self {
        Self::start_with(&mut station.ctl(&format!("serve {arguments}")))
    }

    pub fn start_with(command: &mut Command) -> Self {
        let (process, mut log) = Process::complaining(command);
        let listeners = command
            .get_args()
            .filter(|&word| ["--rtl-tcp", "--spyserver", "--http"].iter().any(|flag| word == *flag));
        let mut announced = || {
            let line = log.expect("serving ");
            let words = Vec::from_iter(line.split(' '));
            (words[1].to_owned(), words[3].to_owned())
        };
        let ports = Ports(listeners.map(|_| announced()).collect());
        Self { process, log, ports }
    }
}

impl Ports {
    pub fn address(&self, protocol: &str) -> &str {
        &self.0[protocol]
    }

    pub fn connect(&self, protocol: &str) -> TcpStream {
        let socket = TcpStream::connect(self.address(protocol)).unwrap();
        socket.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
        socket
    }

    pub fn get(&self, path: &str) -> Answer {
        self.request(&format!("GET {path}"), "", "")
    }

    /// `headers` are lines that end in CR LF. The Host is the server's own, unless they have one.
    pub fn request(&self, line: &str, headers: &str, body: &str) -> Answer {
        let host = if headers.contains("Host:") {
            String::new()
        } else {
            format!("Host: {}\r\n", self.address("HTTP"))
        };
        let (mut socket, length) = (self.connect("HTTP"), body.len());
        let request = format!(
            "{line} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        socket.write_all(request.as_bytes()).unwrap();
        let mut text = String::new();
        socket.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Answer { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() }
    }
}

fn from_bytes(bytes: &[u8]) -> Vec<Complex32> {
    let part = |byte: u8| (f32::from(byte) - 128.0) / 128.0;
    bytes.as_chunks().0.iter().map(|&[i, q]| Complex32::new(part(i), part(q))).collect()
}

pub struct RtlTcp(pub TcpStream);

impl RtlTcp {
    pub fn connect(server: &Ports, centre: u32, rate: u32) -> Self {
        let (mut client, mut greeting) = (Self(server.connect("rtl_tcp")), [0; 12]);
        client.0.read_exact(&mut greeting).unwrap();
        assert_eq!(&greeting, b"RTL0\0\0\0\x05\0\0\0\x1D");
        client.command(2, rate).command(1, centre);
        client
    }

    pub fn command(&mut self, code: u8, value: u32) -> &mut Self {
        self.0.write_all(&[&[code], &value.to_be_bytes()[..]].concat()).unwrap();
        self
    }

    pub fn take(&mut self, samples: usize) -> Vec<Complex32> {
        from_bytes(&self.take_bytes(samples))
    }

    pub fn take_bytes(&mut self, samples: usize) -> Vec<u8> {
        let mut bytes = vec![0; 2 * samples];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }
}

pub struct Message {
    pub kind: u32,
    pub gain_db: u32,
    pub sequence: u32,
    pub body: Vec<u8>,
}

impl Message {
    pub fn words(&self) -> Vec<u32> {
        bytemuck::pod_collect_to_vec(&self.body)
    }

    /// With the digital gain divided out.
    pub fn samples(&self) -> Vec<Complex32> {
        let samples = match self.kind {
            100 => from_bytes(&self.body),
            101 => Vec::from_iter(
                bytemuck::pod_collect_to_vec::<_, [i16; 2]>(&self.body)
                    .iter()
                    .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 32768.0),
            ),
            102 => {
                let part = |[a, b, c]: [u8; 3]| i32::from_le_bytes([0, a, b, c]) as f32 / 2f32.powi(31);
                let parts = Vec::from_iter(self.body.as_chunks().0.iter().copied().map(part));
                bytemuck::pod_collect_to_vec(&parts)
            }
            _ => bytemuck::pod_collect_to_vec(&self.body),
        };
        samples.iter().map(|sample| sample / 10f32.powf(self.gain_db as f32 / 20.0)).collect()
    }
}

pub struct Spy {
    pub socket: TcpStream,
    pub device_info: Vec<u32>,
}

impl Spy {
    pub fn connect(server: &Ports) -> Self {
        let mut client = Self { socket: server.connect("SpyServer"), device_info: Vec::new() };
        client.command(0, &[0x0200_06A4, u32::from_le_bytes(*b"test")]);
        let first = client.next();
        assert_eq!(first.kind, 0);
        Self { device_info: first.words(), ..client }
    }

    pub fn command(&mut self, kind: u32, body: &[u32]) {
        let words = [&[kind, 4 * body.len() as u32], body].concat();
        self.socket.write_all(bytemuck::cast_slice(&words)).unwrap();
    }

    pub fn set(&mut self, settings: &[(u32, u32)]) -> &mut Self {
        for &(number, value) in settings {
            self.command(2, &[number, value]);
        }
        self
    }

    pub fn next(&mut self) -> Message {
        let mut header = [0u32; 5];
        self.socket.read_exact(bytemuck::cast_slice_mut(&mut header)).unwrap();
        let [version, kind, _stream, sequence, length] = header;
        assert!(version >> 16 == 0x0200 && length <= 1 << 20, "{header:?}");
        let mut body = vec![0; length as usize];
        self.socket.read_exact(&mut body).unwrap();
        Message { kind: kind & 0xFFFF, gain_db: kind >> 16, sequence, body }
    }

    pub fn next_of(&mut self, kind: u32) -> Message {
        let deadline = Deadline::new();
        let messages = std::iter::repeat_with(|| self.next());
        messages
            .inspect(|_| deadline.check("such a message comes"))
            .find(|message| message.kind == kind)
            .unwrap()
    }
}
