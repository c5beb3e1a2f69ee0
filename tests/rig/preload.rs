//! The rig's end of the socket over which umockdev's preload library forwards a program's `ioctl`s.
//!
//! Every message is three machine words: a command and two arguments. While a call waits for its
//! result, we can ask the program to read or write its memory.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
};

use rustix::io::Errno;

const IOCTL: usize = 1;
const DONE: usize = 3;
const READ_MEMORY: usize = 5;
const WRITE_MEMORY: usize = 6;

/// One open descriptor of a program.
pub struct Caller(pub UnixStream);

impl Caller {
    /// Waits for the next `ioctl`, and gives its request and argument.
    pub fn next_ioctl(&mut self) -> io::Result<(usize, usize)> {
        loop {
            let mut message = [0usize; 3];
            self.0.read_exact(bytemuck::cast_slice_mut(&mut message))?;
            match message {
                [IOCTL, request, argument] => return Ok((request, argument)),
                _ => self.finish(Err(Errno::INVAL))?,
            }
        }
    }

    pub fn read(&mut self, address: usize, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        if length > 0 {
            self.send([READ_MEMORY, address, length])?;
            self.0.read_exact(&mut bytes)?;
        }
        Ok(bytes)
    }

    pub fn read_value<T: bytemuck::Pod>(&mut self, address: usize) -> io::Result<T> {
        Ok(bytemuck::pod_read_unaligned(&self.read(address, size_of::<T>())?))
    }

    pub fn write(&mut self, address: usize, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.send([WRITE_MEMORY, address, bytes.len()])?;
        self.0.write_all(bytes)
    }

    /// Lets the call return.
    pub fn finish(&mut self, result: Result<(), Errno>) -> io::Result<()> {
        self.send(match result {
            Ok(()) => [DONE, 0, 0],
            Err(errno) => [DONE, usize::MAX, errno.raw_os_error() as usize],
        })
    }

    fn send(&mut self, message: [usize; 3]) -> io::Result<()> {
        self.0.write_all(bytemuck::cast_slice(&message))
    }
}
