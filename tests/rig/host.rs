//! `usb-rig host`: a USB bus for programs on this machine, and the commands that plug and unplug it.

use std::{
    env,
    ffi::OsString,
    io::{self, BufReader},
    os::unix::{
        net::{UnixListener, UnixStream},
        process::ExitStatusExt,
    },
    process::{Command, ExitCode},
    sync::Arc,
    thread,
};

use airspyd_daemon::sim::Spec;
use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::oneshot,
};

use crate::{
    answer_lines,
    gadget::Gadget,
    preload::Caller,
    testbed::{PORTS, Place, Testbed},
    usbfs::{Node, Urb},
};

const PRELOAD: &str = "libumockdev-preload.so.0";
const RTL_SDR: (u16, u16) = (0x0bda, 0x2838);

#[derive(Default)]
struct Port {
    arrivals: usize,
    device: Option<(Place, Arc<Node>)>,
    /// Belongs to the port, so that a device can be denied from its arrival.
    denied: bool,
    /// Whether udev's events about this port are lost.
    muted: bool,
}

struct Bus {
    testbed: Testbed,
    ports: Mutex<[Port; PORTS]>,
}

impl Bus {
    fn plug(&self, number: usize, port: &mut Port, gadget: Gadget<Urb>) -> Result<()> {
        ensure!(port.device.is_none(), "port {number} is taken; unplug it first");
        let place = Place::new(number, port.arrivals);
        let node = Node::start(gadget, self.testbed.make_fifo(place)?);
        self.testbed.set_access(place, !port.denied)?;
        node.with(|kernel| self.testbed.add(place, &kernel.gadget))?;
        port.arrivals += 1;
        port.device = Some((place, node));
        if !port.muted {
            self.testbed.announce("add", place)?;
        }
        Ok(())
    }

    fn run_command(&self, line: &str) -> Result<Option<Value>> {
        let mut words = line.splitn(3, ' ');
        let [verb, number, rest] = [(); 3].map(|()| words.next().unwrap_or_default());
        let number = number.parse::<usize>().ok().filter(|number| *number < PORTS);
        let number = number.with_context(|| format!("the second word must be a port below {PORTS}"))?;
        let port = &mut self.ports.lock()[number];
        let device = port.device.clone().with_context(|| format!("port {number} is empty"));
        match verb {
            "plug" | "plug-other" => {
                let mut gadget = Gadget::new(rest.parse()?, number)?;
                if verb == "plug-other" {
                    gadget.identity.usb_id = RTL_SDR;
                }
                self.plug(number, port, gadget)?;
            }
            "unplug" => {
                let (place, node) = device?;
                port.device = None;
                node.disconnect();
                self.testbed.remove(place, !port.muted)?;
            }
            "fault" => {
                let fault = rest.parse()?;
                device?.1.with(|kernel| kernel.gadget.device.inject(fault));
            }
            "deny" | "allow" => {
                port.denied = verb == "deny";
                if let Ok((place, _)) = device {
                    self.testbed.set_access(place, !port.denied)?;
                    self.testbed.announce("change", place)?;
                }
            }
            "mute" | "unmute" => port.muted = verb == "mute",
            "state" => {
                let (place, node) = device?;
                return node.with(|kernel| {
                    let mut state = serde_json::to_value(kernel.gadget.device.state())?;
                    state["serial"] = kernel.gadget.device.serial().to_string().into();
                    state["port"] = place.name().into();
                    state["claimed"] = kernel.owner.is_some().into();
                    Ok(Some(state))
                });
            }
            _ => bail!(
                "{verb:?} is no command; use plug, plug-other, unplug, fault, deny, allow, mute, unmute or state"
            ),
        }
        Ok(None)
    }

    fn serve_node(&self, port: usize, stream: UnixStream) {
        let device = self.ports.lock()[port].device.clone();
        let mut caller = Caller(stream);
        match device {
            Some((_, node)) => node.serve(caller),
            None => {
                while caller.next_ioctl().and_then(|_| caller.finish(Err(rustix::io::Errno::NODEV))).is_ok() {
                }
            }
        }
    }
}

/// Gives each connection a thread, for as long as the process lives.
fn accept(listener: UnixListener, bus: &Arc<Bus>, serve: impl Fn(&Bus, UnixStream) + Copy + Send + 'static) {
    let bus = bus.clone();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let bus = bus.clone();
            thread::spawn(move || serve(&bus, stream));
        }
    });
}

pub fn run(devices: Vec<Spec>, command: &[OsString]) -> Result<ExitCode> {
    ensure!(devices.len() <= PORTS, "the rig has only {PORTS} ports");
    let probe = Command::new("true").env("LD_PRELOAD", PRELOAD).output()?;
    ensure!(probe.stderr.is_empty(), "{PRELOAD} cannot be loaded; install the package umockdev");

    let directory = tempfile::Builder::new().prefix("usb-rig.").tempdir()?;
    let root = directory.path().canonicalize()?;
    let bus = Arc::new(Bus { testbed: Testbed::new(&root)?, ports: Mutex::default() });
    for port in 0..PORTS {
        accept(bus.testbed.listen(port)?, &bus, move |bus, stream| bus.serve_node(port, stream));
    }
    let control = root.join("control");
    accept(UnixListener::bind(&control)?, &bus, |bus, stream| {
        answer_lines(BufReader::new(&stream), &stream, |line| bus.run_command(line)).ok();
    });
    let watcher = bus.clone();
    thread::spawn(move || watcher.testbed.watch_listeners());
    for (number, spec) in devices.into_iter().enumerate() {
        bus.plug(number, &mut bus.ports.lock()[number], Gadget::new(spec, number)?)?;
    }

    let preload = format!("{PRELOAD} {}", env::var("LD_PRELOAD").unwrap_or_default());
    let environment = [
        ("LD_PRELOAD", OsString::from(preload.trim_end())),
        ("UMOCKDEV_DIR", root.into()),
        ("USB_RIG_CONTROL", control.into()),
    ];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(supervise(bus, environment, command))
}

/// Waits for the command or for the end of input. Signals are caught so that the directory is removed.
async fn supervise(
    bus: Arc<Bus>,
    environment: [(&str, OsString); 3],
    command: &[OsString],
) -> Result<ExitCode> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (done, mut outcome) = oneshot::channel::<io::Result<i32>>();
    let child = if let [program, arguments @ ..] = command {
        let child = Command::new(program).args(arguments).envs(environment).spawn();
        let mut child = child.with_context(|| format!("cannot run {program:?}"))?;
        let pid = Pid::from_child(&child);
        thread::spawn(move || {
            done.send(child.wait().map(|status| status.code().unwrap_or(128 + status.signal().unwrap_or(0))))
        });
        Some(pid)
    } else {
        for (name, value) in &environment {
            println!("{name}={}", value.display());
        }
        println!();
        thread::spawn(move || {
            done.send(
                answer_lines(io::stdin().lock(), io::stdout(), |line| bus.run_command(line)).map(|()| 0),
            )
        });
        None
    };
    loop {
        let caught = tokio::select! {
            code = &mut outcome => return Ok(ExitCode::from(code?? as u8)),
            _ = interrupt.recv() => Signal::INT,
            _ = terminate.recv() => Signal::TERM,
        };
        match child {
            Some(pid) => drop(kill_process(pid, caught)),
            None => return Ok(ExitCode::SUCCESS),
        }
    }
}
