//! The server under bugs of its own, a blocked log, and clients that misbehave.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    os::unix::process::ExitStatusExt,
};

use rustix::process::{Resource, Signal};

use crate::{
    attic,
    clients::{RtlTcp, Server, Spy},
    support::{Lines, Panics, Process, WAIT_LIMIT, eventually, full_pipe},
};

#[test]
fn a_panic_in_any_thread_is_one_line_and_an_abort() {
    let station = attic();
    let panics = Panics::beside(&station);
    for thread in ["commands", "samples", "airspyd-tuner", "airspyd-client"] {
        let mut server = Server::start_with(panics.load_into(&mut station.ctl("serve --rtl-tcp 0")));
        server.process.limit(Resource::Core, Some(0));
        let mut client = RtlTcp::connect(&server, 433_400_000, 250_000);
        client.take(1000);
        panics.strike(thread);
        // It may have ended already.
        let _ = client.0.write_all(&[1, 0x19, 0xD3, 0xA2, 0x20]);
        assert_eq!(server.process.wait().signal(), Some(Signal::ABORT.as_raw()), "{thread}");
        let log = server.log.all();
        assert!(log.last().unwrap().contains(&format!("thread {thread} panicked at ")), "{log:#?}");
    }
}

#[test]
fn clients_that_leave_with_commands_queued_free_their_places() {
    let station = attic();
    let mut server = Server::start(&station, "--rtl-tcp 0 --spyserver 0");
    // At 200 a second these would take longer than any test waits.
    const QUEUED: usize = 8000;
    let mut clients = Vec::from_iter((0..2).map(|_| RtlTcp::connect(&server, 433_400_000, 250_000)));
    for client in &mut clients {
        client.0.write_all(&[0x08, 0, 0, 0, 0].repeat(QUEUED)).unwrap();
    }
    let mut spy = Spy::connect(&server);
    spy.socket.write_all(bytemuck::cast_slice(&[99u32, 0].repeat(QUEUED))).unwrap();
    // One closes in good order, and goes on reading. The others just go.
    let polite = clients.pop().unwrap();
    polite.0.shutdown(Shutdown::Write).unwrap();
    drop((clients, spy));
    for _ in 0..3 {
        server.log.expect("has left");
    }
    eventually("their streams are closed", || station.client().streams().unwrap().is_empty());
}

#[test]
fn clients_can_neither_flood_the_log_nor_be_held_up_by_it() {
    let station = attic();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let (unread, log) = full_pipe();
    let mut server = Process::spawn(station.ctl(&format!("serve --rtl-tcp {address}")).stderr(log));
    let is_greeted = || {
        TcpStream::connect(address).is_ok_and(|mut socket| {
            socket.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
            socket.read_exact(&mut [0; 12]).is_ok()
        })
    };
    for _ in 0..300 {
        eventually("a client is greeted", is_greeted);
    }
    let mut log = Lines::of(unread);
    log.expect("serving rtl_tcp");
    server.signal(Signal::TERM);
    assert!(server.wait().success());
    let lines = log.all().iter().filter(|line| !line.is_empty()).count();
    assert!((200..300).contains(&lines), "{lines}");
}

#[test]
fn a_header_may_have_32_kib_however_it_is_sent() {
    let station = attic();
    let server = Server::start(&station, "--http 0");
    for (length, status) in [(32_768, "200"), (32_769, "431"), (40_000, "431"), (60_000, "431")] {
        let start = format!("GET /metrics HTTP/1.1\r\nHost: {}\r\nX-Padding: ", server.address("HTTP"));
        let request = format!("{start}{}\r\n\r\n", "a".repeat(length - start.len() - 4));
        for piece in [length, 1000] {
            let mut socket = server.connect("HTTP");
            // A refusal may come before the last piece has been sent.
            let _ = request.as_bytes().chunks(piece).try_for_each(|piece| socket.write_all(piece));
            let mut answer = [0; 12];
            socket.read_exact(&mut answer).unwrap();
            assert_eq!(&answer[9..], status.as_bytes(), "{length} bytes in pieces of {piece}");
        }
    }
}
