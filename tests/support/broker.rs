//! A private dbus-broker. Its launcher needs systemd, so we are its controller instead.

use std::{
    fs,
    io::{BufRead, BufReader, IoSlice, Read, Write},
    mem::MaybeUninit,
    os::{
        fd::{AsFd, OwnedFd},
        unix::{
            fs::PermissionsExt,
            net::{UnixListener, UnixStream},
        },
    },
    path::{Path, PathBuf},
    process::Command,
};

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use zbus::{Fd, Message, ObjectPath, Variant};

use super::{Process, Run};

/// Starts a broker that lets any user do anything. It ends when the returned socket is closed.
pub fn start(socket: &Path) -> (Process, UnixStream) {
    fs::remove_file(socket).ok();
    let listener = UnixListener::bind(socket).unwrap();
    listener.set_nonblocking(true).unwrap();
    fs::set_permissions(socket, fs::Permissions::from_mode(0o777)).unwrap();
    let (mut controller, brokers_end) = UnixStream::pair().unwrap();
    let mut command = Command::new(program());
    command.args(["--controller=0", "--machine-id=0123456789abcdef0123456789abcdef"]);
    // What the launcher sets for a system bus.
    command.args(["--max-bytes=34091302912", "--max-fds=16384", "--max-matches=131072"]);
    let process = Process::spawn(command.stdin(OwnedFd::from(brokers_end)));
    drop(command);

    controller.write_all(b"\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n").unwrap();
    let mut answers = BufReader::new(&controller);
    assert_eq!((&mut answers).lines().nth(2).unwrap().unwrap(), "AGREE_UNIX_FD");
    let call = Message::method_call("/org/bus1/DBus/Broker", "AddListener").interface("org.bus1.DBus.Broker");
    let name = ObjectPath::try_from("/org/bus1/DBus/Listener/0").unwrap();
    let call = call.build(&(name, Fd::from(&listener), permissive_policy())).unwrap();
    let (mut space, fds) = ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [listener.as_fd()]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&fds));
    rustix::net::sendmsg(&controller, &[IoSlice::new(call.data())], &mut control, SendFlags::empty())
        .unwrap();
    let mut reply = [0; 2];
    answers.read_exact(&mut reply).unwrap();
    assert_eq!(reply[1], zbus::message::Type::MethodReturn as u8, "dbus-broker refused the policy");
    (process, controller)
}

/// In the form that versions 33 and later take.
fn permissive_policy() -> Variant<'static> {
    const ANY_USER: u32 = u32::MAX;
    let own = vec![(true, 1u64, true, "")];
    let transmit = vec![(true, 1u64, "", "", "", "", 0u32, 0u32, 0u64, u64::MAX)];
    let rules = (true, 1u64, own, transmit.clone(), transmit);
    let for_groups = vec![(false, 0u32, 0u32, rules.clone())];
    let selinux_contexts = Vec::<(&str, &str)>::new();
    (vec![(ANY_USER, rules)], for_groups, selinux_contexts, false, "system").into()
}

/// Installing the package would make it the machine's own bus, so it is only unpacked.
fn program() -> PathBuf {
    const PROGRAM: &str = "usr/bin/dbus-broker";
    if Path::new("/").join(PROGRAM).exists() {
        return Path::new("/").join(PROGRAM);
    }
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("dbus-broker");
    Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/unpack")).arg("dbus-broker").arg(&root).ok();
    root.join(PROGRAM)
}
