//! Taking samples from a program's standard output.

use std::{
    io::Read,
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
};

use super::{Lines, Process, WAIT_LIMIT};

/// So many bytes of what a program writes, after as many for it to settle.
pub fn capture(command: Command, bytes: usize) -> Vec<u8> {
    capture_after(command, None, bytes)
}

/// The same, counted from when the program has printed `line` to its standard error.
pub fn capture_after(mut command: Command, line: Option<&str>, bytes: usize) -> Vec<u8> {
    let mut process = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()));
    let mut said = Lines::of(process.0.stderr.take().unwrap());
    let (mut pipe, (sender, output)) = (process.0.stdout.take().unwrap(), mpsc::channel());
    let is_ready = Arc::new(AtomicBool::new(line.is_none()));
    let was_said = is_ready.clone();
    thread::spawn(move || {
        let mut written = vec![0; 2 * bytes];
        while !was_said.load(Ordering::Relaxed) && pipe.read_exact(&mut written[..bytes]).is_ok() {}
        pipe.read_exact(&mut written).map(|()| sender.send(written.split_off(bytes)))
    });
    if let Some(line) = line {
        said.expect(line);
        is_ready.store(true, Ordering::Relaxed);
    }
    output.recv_timeout(WAIT_LIMIT).unwrap_or_else(|_| panic!("{command:?} wrote too little"))
}
