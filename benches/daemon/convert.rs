//! The whole command `airspyctl dsp convert`, from a file in the page cache to nowhere.

use std::{
    fs,
    process::{Command, Stdio},
    time::Duration,
};

use airspyd::dsp::Packing;

use super::{
    cost::libairspy,
    support::{codes, heading, row},
};

/// Ten seconds of an R2.
const SAMPLES: usize = 100_000_000;
const ROUNDS: usize = 7;

/// The user and system time of the child processes that have ended.
#[allow(unsafe_code)]
fn children_time() -> [Duration; 2] {
    // SAFETY: all zeros is a valid `rusage`, which the call only fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, 1000 * time.tv_usec as u32);
    [usage.ru_utime, usage.ru_stime].map(duration)
}

pub fn whole_command() {
    heading("airspyctl dsp convert, mean CPU time per IQ sample; peer: libairspy's float converter alone");
    let directory = tempfile::tempdir().unwrap();
    let input = directory.path().join("codes");
    fs::write(&input, codes(Packing::Unpacked, SAMPLES / 100).repeat(100)).unwrap();
    for (filter, target) in [("classic", 8.0), ("sharp", 6.0)] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_airspyctl"));
        command.args(["dsp", "convert", "--filter", filter]).arg(&input).arg("-");
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let (mut ours, mut peer) = ([Duration::ZERO; 2], f64::MAX);
        for _ in 0..ROUNDS {
            let before = children_time();
            assert!(command.status().unwrap().success());
            let after = children_time();
            ours = [0, 1].map(|part| ours[part] + after[part] - before[part]);
            // At 10 MS/s, a percent of a core is a nanosecond for each sample.
            peer = peer.min(libairspy());
        }
        let [user, system] = ours.map(|time| time.as_secs_f64() * 1e9 / (ROUNDS * SAMPLES) as f64);
        row(&format!("{filter}, user time"), user, peer, Some(target));
        row(&format!("{filter}, with reading the file"), user + system, peer, None);
    }
}
