//! The threads that wait: for keys, for the daemon's signals and answers, and for samples.
//!
//! They end with the process, which also closes the stream.

use std::{
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::Duration,
};

use airspyd_client::{
    Block, Change, Error, Event,
    blocking::{Client, Watcher},
};
use airspyd_dsp::PartialSpectrum;
use airspyd_model::{Frequency, SampleRate, Serial, StreamRequest};
use airspyd_report::terminal;
use ratatui::crossterm::event::{self, KeyEventKind};
use tokio::sync::watch;

use super::{
    adjustment::Adjustment,
    state::{Figures, Message, StreamEvent},
};
use crate::{
    capture::{POLL, explain_pause},
    spectrum::trace::Trace,
};

const BINS: usize = 4096;
const ROW_TIME: Duration = Duration::from_millis(100);
/// The samples a second that are analysed: about two transforms' worth of each block. That saves most of the
/// work at 10 MS/s, and still catches any burst of 5 ms.
const ANALYSED_RATE: f64 = 1.7e6;
const STATISTICS_TIME: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_millis(500);

type MessageSender = SyncSender<Message>;

pub struct Workers {
    adjustments: SyncSender<(Serial, Adjustment)>,
    wanted: watch::Sender<Option<Serial>>,
}

impl Workers {
    pub fn start(client: &Client, messages: MessageSender) -> anyhow::Result<Self> {
        let ((adjustments, queue), (wanted, selection)) = (mpsc::sync_channel(16), watch::channel(None));
        let watcher = client.watch()?;
        spawn(client, &messages, |_, messages| read_keys(messages))?;
        spawn(client, &messages, |_, messages| follow_changes(watcher, messages))?;
        let shown = selection.clone();
        spawn(client, &messages, move |client, messages| poll_figures(client, &shown, messages))?;
        spawn(client, &messages, |client, messages| apply_adjustments(client, queue, messages))?;
        spawn(client, &messages, |client, messages| read_selected(client, selection, messages))?;
        Ok(Self { adjustments, wanted })
    }

    /// A key that is held down faster than the receiver follows loses presses, so that the tuning stops when the key is let go.
    pub fn adjust(&self, serial: Serial, adjustment: Adjustment) {
        let _ = self.adjustments.try_send((serial, adjustment));
    }

    pub fn read_from(&self, serial: Option<Serial>) {
        self.wanted.send_replace(serial);
    }
}

/// The work returns `None` once nobody takes its messages.
fn spawn(
    client: &Client,
    messages: &MessageSender,
    work: impl FnOnce(&Client, &MessageSender) -> Option<()> + Send + 'static,
) -> io::Result<()> {
    let (client, messages) = (client.clone(), messages.clone());
    thread::Builder::new().spawn(move || work(&client, &messages)).map(drop)
}

fn read_keys(messages: &MessageSender) -> Option<()> {
    loop {
        let message = match event::read() {
            Ok(event::Event::Key(key)) if key.kind != KeyEventKind::Release => Message::Key(key),
            Ok(event::Event::Resize(..)) => Message::Resized,
            Ok(_) => continue,
            Err(_) => Message::TerminalGone,
        };
        messages.send(message).ok()?;
    }
}

fn follow_changes(mut watcher: Watcher, messages: &MessageSender) -> Option<()> {
    loop {
        let change = watcher.read().ok()?;
        let reader = match &change {
            Change::Stream { new: stream, .. } if stream.client_pid == std::process::id() => {
                "this monitor".to_owned()
            }
            Change::Stream { new: stream, .. } => terminal::process(stream.client_pid),
            _ => String::new(),
        };
        messages.send(Message::Change(change, reader)).ok()?;
    }
}

fn poll_figures(
    client: &Client,
    selection: &watch::Receiver<Option<Serial>>,
    messages: &MessageSender,
) -> Option<()> {
    loop {
        let serials = client.devices().unwrap_or_default().into_iter().map(|device| device.serial);
        let all = serials.filter_map(|serial| Some((serial, client.statistics(serial).ok()?)));
        let selected = *selection.borrow();
        let channels = selected.and_then(|serial| client.channel_statistics(serial).ok()).unwrap_or_default();
        let figures =
            Figures { receivers: all.collect(), channels, beacons: client.beacons().unwrap_or_default() };
        messages.send(Message::Figures(figures)).ok()?;
        thread::sleep(STATISTICS_TIME);
    }
}

fn apply_adjustments(
    client: &Client,
    queue: Receiver<(Serial, Adjustment)>,
    messages: &MessageSender,
) -> Option<()> {
    let attempt = |serial: Serial, adjustment: Adjustment| {
        let device = client.device(&serial.unambiguous()).map_err(|error| error.to_string())?;
        client.configure(serial, &adjustment.settings(&device)?).map_err(|error| error.to_string())
    };
    let mut refusals = queue.into_iter().filter_map(|(serial, adjustment)| attempt(serial, adjustment).err());
    refusals.try_for_each(|why| messages.send(Message::Refused(why)).ok())
}

fn read_selected(
    client: &Client,
    selection: watch::Receiver<Option<Serial>>,
    messages: &MessageSender,
) -> Option<()> {
    while selection.has_changed().is_ok() {
        let Some(serial) = *selection.borrow() else {
            thread::sleep(POLL);
            continue;
        };
        let tell = |event| drop(messages.send(Message::StreamEvent(serial, event)));
        if let Err(error) = read(client, serial, || *selection.borrow() == Some(serial), tell) {
            tell(StreamEvent::Outage(error.to_string()));
            thread::sleep(RETRY);
        }
    }
    None
}

fn read(
    client: &Client,
    serial: Serial,
    is_wanted: impl Fn() -> bool,
    tell: impl Fn(StreamEvent),
) -> Result<(), Error> {
    let mut stream = client.open(&StreamRequest::new().device(serial.unambiguous()).passive(true))?;
    let (mut rows, mut pause) =
        (RowBuilder { spectrum: PartialSpectrum::new(BINS, ANALYSED_RATE), tuning: None }, None);
    while is_wanted() {
        match stream.read_timeout(if pause.is_some() { RETRY } else { POLL })? {
            Some(Event::Samples(block)) => {
                pause = None;
                if let Some(trace) = rows.push(&block) {
                    tell(StreamEvent::Spectrum(trace));
                }
            }
            Some(Event::Gap(gap)) => {
                rows.spectrum.interrupt();
                if let Some(rate) = stream.sample_rate() {
                    tell(StreamEvent::Gap(gap, rate));
                }
            }
            Some(Event::Paused(cause)) => pause = Some(cause),
            _ => {}
        }
        // The reason can change while the cause stays, as from `busy` to `denied`.
        if let Some(cause) = pause {
            tell(StreamEvent::Outage(explain_pause(client, &stream, cause)));
        }
    }
    Ok(())
}

/// Makes a row of the waterfall from each [`ROW_TIME`] of samples.
struct RowBuilder {
    spectrum: PartialSpectrum,
    tuning: Option<(Frequency, SampleRate)>,
}

impl RowBuilder {
    fn push(&mut self, block: &Block<'_>) -> Option<Trace> {
        let (centre, rate, samples) = (block.frequency(), block.sample_rate(), block.cf32()?);
        if self.tuning.replace((centre, rate)) != Some((centre, rate)) {
            self.spectrum.interrupt();
            self.spectrum.clear();
        }
        self.spectrum.process(&samples[block.unsettled_samples().min(samples.len())..], rate);
        if !self.spectrum.has_averaged(rate.samples_in(ROW_TIME)) {
            return None;
        }
        let trace = Trace::new(centre, rate, None, self.spectrum.powers());
        self.spectrum.clear();
        Some(trace)
    }
}
