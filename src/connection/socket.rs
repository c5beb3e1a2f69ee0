//! [`BusSocket`], the Unix socket under a connection. It hands zbus only messages that zbus can parse.

use std::{
    io::{self, IoSlice, IoSliceMut},
    mem::MaybeUninit,
    os::{
        fd::{BorrowedFd, OwnedFd},
        unix::ffi::OsStrExt,
    },
    path::PathBuf,
    sync::Arc,
};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, Shutdown,
};
use tokio::{io::Interest, net::UnixStream};
use zbus::{
    Message,
    address::transport::UnixSocket,
    connection::socket::{ReadHalf, Socket, Split, WriteHalf},
    export::async_trait::async_trait,
};

use super::{error::ConnectError, header};

/// Room for as many descriptors as the kernel passes at once.
const CONTROL_BYTES: usize = rustix::cmsg_space!(ScmRights(253));
/// A message is read in pieces of at most this size, so that memory follows what has really come.
const LARGEST_READ: usize = 64 << 10;

/// Clones are the same socket.
#[derive(Clone, Debug)]
pub struct BusSocket(Arc<UnixStream>);

impl BusSocket {
    pub async fn connect(address: &UnixSocket) -> Result<Self, ConnectError> {
        let path = match address {
            UnixSocket::File(path) => path.clone(),
            // tokio takes a leading NUL to mean the abstract namespace.
            UnixSocket::Abstract(name) => {
                PathBuf::from(std::ffi::OsStr::from_bytes(&[b"\0", name.as_bytes()].concat()))
            }
            _ => return Err(ConnectError::BadAddress("only a bus can listen on it".to_owned())),
        };
        Ok(Self(Arc::new(UnixStream::connect(path).await?)))
    }

    /// Reads until `bytes` has this length, and no further. Descriptors that come are added to `fds`.
    pub async fn read_up_to(
        &self,
        length: usize,
        bytes: &mut Vec<u8>,
        fds: &mut Vec<OwnedFd>,
    ) -> io::Result<()> {
        while bytes.len() < length {
            let mut piece = vec![0; (length - bytes.len()).min(LARGEST_READ)];
            let count = self.0.async_io(Interest::READABLE, || self.try_read(&mut piece, fds)).await?;
            if count == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            bytes.extend_from_slice(&piece[..count]);
        }
        Ok(())
    }

    fn try_read(&self, buffer: &mut [u8], fds: &mut Vec<OwnedFd>) -> io::Result<usize> {
        let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let received = rustix::net::recvmsg(
            &*self.0,
            &mut [IoSliceMut::new(buffer)],
            &mut control,
            RecvFlags::CMSG_CLOEXEC,
        )?;
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(received) = message {
                fds.extend(received);
            }
        }
        Ok(received.bytes)
    }

    pub async fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.write(bytes, &[]).await?..];
        }
        Ok(())
    }

    async fn write(&self, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> io::Result<usize> {
        let try_write = || {
            let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
            let mut control = SendAncillaryBuffer::new(&mut space);
            if !fds.is_empty() && !control.push(SendAncillaryMessage::ScmRights(fds)) {
                return Err(io::ErrorKind::InvalidInput.into());
            }
            // A C program that has loaded us may not have set SIGPIPE aside.
            Ok(rustix::net::sendmsg(&*self.0, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL)?)
        };
        self.0.async_io(Interest::WRITABLE, try_write).await
    }
}

impl Socket for BusSocket {
    type ReadHalf = Self;
    type WriteHalf = Self;

    fn split(self) -> Split<Self, Self> {
        Split::new(self.clone(), self)
    }
}

#[async_trait]
impl ReadHalf for BusSocket {
    async fn receive_message(
        &mut self,
        sequence: u64,
        bytes: &mut Vec<u8>,
        fds: &mut Vec<OwnedFd>,
    ) -> zbus::Result<Message> {
        loop {
            self.read_up_to(header::FIXED_BYTES, bytes, fds).await?;
            let length = header::message_length(bytes).ok_or(io::Error::from(io::ErrorKind::InvalidData))?;
            self.read_up_to(length, bytes, fds).await?;
            // A bus sends a message's descriptors with that message, so none is kept for the next.
            let (mut bytes, mut fds) = (std::mem::take(bytes), std::mem::take(fds));
            if let Ok(message) = Parser.receive_message(sequence, &mut bytes, &mut fds).await {
                return Ok(message);
            }
            // The kernel drops descriptors that find no room. A reply must arrive all the same, or its
            // call would wait forever. Reading its body then fails with `UnknownFd`.
            for codes in [header::KNOWN_FIELDS, header::FIELDS_WITHOUT_FDS] {
                if let Some(mut repaired) = header::with_only(codes, &bytes)
                    && let Ok(message) = Parser.receive_message(sequence, &mut repaired, &mut fds).await
                {
                    return Ok(message);
                }
            }
            // What is left, such as a message of an unknown type, is to be ignored whole.
        }
    }

    fn can_pass_unix_fd(&self) -> bool {
        true
    }
}

#[async_trait]
impl WriteHalf for BusSocket {
    async fn sendmsg(&mut self, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> io::Result<usize> {
        self.write(bytes, fds).await
    }

    async fn close(&mut self) -> io::Result<()> {
        Ok(rustix::net::shutdown(&*self.0, Shutdown::Both)?)
    }

    fn can_pass_unix_fd(&self) -> bool {
        true
    }

    /// So that a call which times out while it is being sent cannot leave half a message behind.
    fn can_resume_writes(&self) -> bool {
        true
    }
}

/// zbus's own reader with nothing to read from, which is the only way to have it parse a message
/// and number it. It leaves the bytes as they are if it fails.
#[derive(Debug)]
struct Parser;

#[async_trait]
impl ReadHalf for Parser {
    async fn recvmsg(&mut self, _: &mut [u8]) -> io::Result<(usize, Vec<OwnedFd>)> {
        Ok((0, Vec::new()))
    }
}
