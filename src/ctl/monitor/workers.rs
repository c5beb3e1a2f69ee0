//! The threads that wait: for keys, for the daemon's signals and answers, and for samples.
//!
//! They end with the process, which also closes the stream.

use std::{
    collections::BTreeMap,
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::Duration,
};

use ratatui::crossterm::event::{self, KeyEventKind};
use tokio::sync::watch;

use super::{
    adjustment::Adjustment,
    state::{Heard, Message},
};
use crate::{
    client::{
        Block, Error, Event,
        blocking::Client,
        watch::{Change, Watcher},
    },
    ctl::{
        capture::{POLL, explain_pause},
        spectrum::trace::Trace,
        terminal,
    },
    dsp::Spectrum,
    model::{Frequency, SampleRate, Serial, StreamRequest},
};

const BINS: usize = 4096;
const ROW_TIME: Duration = Duration::from_millis(100);
/// How much of each block is looked at. That spares a small board most of 10 MS/s, and still shows
/// any burst of 5 ms.
const GLIMPSE: usize = 2 * BINS;
const STATISTICS_TIME: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_millis(500);

type Outbox = SyncSender<Message>;

pub struct Workers {
    adjustments: SyncSender<(Serial, Adjustment)>,
    wanted: watch::Sender<Option<Serial>>,
}

impl Workers {
    pub fn start(client: &Client, outbox: Outbox) -> anyhow::Result<Self> {
        let ((adjustments, queue), (wanted, wishes)) = (mpsc::sync_channel(16), watch::channel(None));
        let watcher = client.run(Watcher::new)?;
        spawn(client, &outbox, |_, outbox| read_keys(outbox))?;
        spawn(client, &outbox, |client, outbox| follow_changes(client, watcher, outbox))?;
        spawn(client, &outbox, poll_statistics)?;
        spawn(client, &outbox, |client, outbox| carry_out(client, queue, outbox))?;
        spawn(client, &outbox, |client, outbox| listen(client, wishes, outbox))?;
        Ok(Self { adjustments, wanted })
    }

    /// A key that is held down faster than the receiver follows loses presses, rather than run on.
    pub fn adjust(&self, serial: Serial, adjustment: Adjustment) {
        let _ = self.adjustments.try_send((serial, adjustment));
    }

    pub fn listen_to(&self, serial: Option<Serial>) {
        self.wanted.send_replace(serial);
    }
}

/// The work returns `None` once nobody takes its messages.
fn spawn(
    client: &Client,
    outbox: &Outbox,
    work: impl FnOnce(&Client, &Outbox) -> Option<()> + Send + 'static,
) -> io::Result<()> {
    let (client, outbox) = (client.clone(), outbox.clone());
    thread::Builder::new().spawn(move || work(&client, &outbox)).map(drop)
}

fn read_keys(outbox: &Outbox) -> Option<()> {
    loop {
        let message = match event::read() {
            Ok(event::Event::Key(key)) if key.kind != KeyEventKind::Release => Message::Key(key),
            Ok(event::Event::Resize(..)) => Message::Resized,
            Ok(_) => continue,
            Err(_) => Message::TerminalGone,
        };
        outbox.send(message).ok()?;
    }
}

fn follow_changes(client: &Client, mut watcher: Watcher, outbox: &Outbox) -> Option<()> {
    loop {
        let change = client.run(async |_| watcher.next().await);
        let reader = match &change {
            Change::Stream(_, stream) if stream.client_pid == std::process::id() => "this monitor".to_owned(),
            Change::Stream(_, stream) => terminal::process(stream.client_pid),
            _ => String::new(),
        };
        outbox.send(Message::Change(change, reader)).ok()?;
    }
}

fn poll_statistics(client: &Client, outbox: &Outbox) -> Option<()> {
    loop {
        let serials = client.devices().unwrap_or_default().into_iter().map(|device| device.serial);
        let all = serials.filter_map(|serial| Some((serial, client.statistics(serial).ok()?)));
        outbox.send(Message::Statistics(BTreeMap::from_iter(all))).ok()?;
        thread::sleep(STATISTICS_TIME);
    }
}

fn carry_out(client: &Client, queue: Receiver<(Serial, Adjustment)>, outbox: &Outbox) -> Option<()> {
    let attempt = |serial: Serial, adjustment: Adjustment| {
        let device = client.device(&serial.unambiguous()).map_err(|error| error.to_string())?;
        client.configure(serial, &adjustment.settings(&device)?).map_err(|error| error.to_string())
    };
    let mut refusals = queue.into_iter().filter_map(|(serial, adjustment)| attempt(serial, adjustment).err());
    refusals.try_for_each(|why| outbox.send(Message::Refused(why)).ok())
}

fn listen(client: &Client, wishes: watch::Receiver<Option<Serial>>, outbox: &Outbox) -> Option<()> {
    while wishes.has_changed().is_ok() {
        let Some(serial) = *wishes.borrow() else {
            thread::sleep(POLL);
            continue;
        };
        let tell = |heard| drop(outbox.send(Message::Heard(serial, heard)));
        if let Err(error) = read(client, serial, || *wishes.borrow() == Some(serial), tell) {
            tell(Heard::Outage(error.to_string()));
            thread::sleep(RETRY);
        }
    }
    None
}

fn read(
    client: &Client,
    serial: Serial,
    is_wanted: impl Fn() -> bool,
    tell: impl Fn(Heard),
) -> Result<(), Error> {
    let mut stream = client.open(&StreamRequest::new().device(serial.unambiguous()))?;
    let (mut rows, mut pause) = (Rows { spectrum: Spectrum::new(BINS), tuning: None, samples: 0 }, None);
    while is_wanted() {
        match stream.read_timeout(if pause.is_some() { RETRY } else { POLL })? {
            Some(Event::Samples(block)) => {
                pause = None;
                rows.push(&block).map(Heard::Spectrum).into_iter().for_each(&tell);
            }
            Some(Event::Gap(gap)) => {
                rows.spectrum.interrupt();
                stream.sample_rate().map(|rate| Heard::Gap(gap, rate)).into_iter().for_each(&tell);
            }
            Some(Event::Paused(cause)) => pause = Some(cause),
            None => {}
        }
        // The reason can change while the cause stays, as from `busy` to `denied`.
        if let Some(cause) = pause {
            tell(Heard::Outage(explain_pause(client, &stream, cause)));
        }
    }
    Ok(())
}

/// Makes a row of the waterfall from each [`ROW_TIME`] of samples.
struct Rows {
    spectrum: Spectrum,
    tuning: Option<(Frequency, SampleRate)>,
    samples: u64,
}

impl Rows {
    fn push(&mut self, block: &Block<'_>) -> Option<Trace> {
        let (centre, rate, samples) = (block.frequency(), block.sample_rate(), block.cf32()?);
        if self.tuning.replace((centre, rate)) != Some((centre, rate)) {
            self.spectrum.interrupt();
            self.spectrum.clear();
        }
        self.spectrum.process(&samples[..samples.len().min(GLIMPSE)]);
        if samples.len() > GLIMPSE {
            self.spectrum.interrupt();
        }
        self.samples += samples.len() as u64;
        if self.samples < rate.samples_in(ROW_TIME) || self.spectrum.stretches() == 0 {
            return None;
        }
        let trace = Trace::new(centre, rate, None, self.spectrum.powers());
        self.spectrum.clear();
        self.samples = 0;
        Some(trace)
    }
}
