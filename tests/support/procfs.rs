//! What `/proc` says of a child process.

use std::{fs, time::Duration};

use super::Process;

pub struct Thread {
    pub id: i32,
    pub name: String,
    pub user: Duration,
    pub system: Duration,
    pub niceness: i32,
    /// How often it has gone to sleep.
    pub naps: usize,
}

impl Process {
    /// What each of its descriptors refers to.
    pub fn descriptors(&self) -> Vec<String> {
        let entries = fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().flatten();
        entries.filter_map(|entry| Some(fs::read_link(entry.path()).ok()?.display().to_string())).collect()
    }

    /// A figure such as `RssAnon`.
    pub fn kib(&self, name: &str) -> usize {
        figure(&format!("/proc/{}/status", self.id()), name).unwrap()
    }

    /// User and system time, of threads that have ended too.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.id())).unwrap();
        let ticks = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
        Duration::from_millis(10 * ticks.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
    }

    pub fn threads(&self) -> Vec<Thread> {
        let read = |task: fs::DirEntry| {
            let task = task.path().display().to_string();
            let stat = fs::read_to_string(format!("{task}/stat")).ok()?;
            let (id, rest) = stat.split_once(" (")?;
            let (name, rest) = rest.rsplit_once(") ")?;
            // In ticks, of which Linux always shows a hundred to the second.
            let time =
                |field| Some(Duration::from_millis(10 * rest.split(' ').nth(field)?.parse::<u64>().ok()?));
            let naps = figure(&format!("{task}/status"), "voluntary_ctxt_switches")?;
            Some(Thread {
                id: id.parse().ok()?,
                name: name.to_owned(),
                user: time(11)?,
                system: time(12)?,
                niceness: rest.split(' ').nth(16)?.parse().ok()?,
                naps,
            })
        };
        fs::read_dir(format!("/proc/{}/task", self.id())).unwrap().flatten().filter_map(read).collect()
    }
}

fn figure(path: &str, name: &str) -> Option<usize> {
    let status = fs::read_to_string(path).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    line.split_whitespace().next()?.parse().ok()
}
