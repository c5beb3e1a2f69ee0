//! The authentication that opens a connection.
//!
//! It states no user id, and so leaves the bus to ask the kernel: in a user namespace, the id that a
//! process sees is not the one that the bus sees. And it waits for each answer, because
//! xdg-dbus-proxy fails on commands that are sent ahead.

use std::io;

use airspyd_model::printable;

use super::{error::ConnectError, socket::BusSocket};

/// Far more than any answer of a bus.
const LONGEST_LINE: usize = 512;

/// Returns the bus's GUID. Messages follow.
pub async fn authenticate(socket: &BusSocket) -> Result<String, ConnectError> {
    let mut answer = exchange(socket, b"\0AUTH EXTERNAL\r\n").await?;
    if answer == "DATA" {
        answer = exchange(socket, b"DATA\r\n").await?;
    }
    let guid = match answer.split_once(' ') {
        Some(("OK", guid)) => guid.to_owned(),
        _ if answer.starts_with("REJECTED") => return Err(ConnectError::CredentialsRejected(answer)),
        _ => return Err(ConnectError::NoAnswer(format!("\"{answer}\" is not what a bus says"))),
    };
    // A bus that passes no descriptors still serves everything but streams.
    exchange(socket, b"NEGOTIATE_UNIX_FD\r\n").await?;
    socket.write_all(b"BEGIN\r\n").await?;
    Ok(guid)
}

/// Sends a command, and returns the line that answers it, safe to print.
async fn exchange(socket: &BusSocket, command: &[u8]) -> io::Result<String> {
    socket.write_all(command).await?;
    let mut line = Vec::new();
    while !line.ends_with(b"\n") && line.len() < LONGEST_LINE {
        let length = line.len() + 1;
        socket.read_up_to(length, &mut line, &mut Vec::new()).await?;
    }
    Ok(printable(String::from_utf8_lossy(&line).trim()))
}
