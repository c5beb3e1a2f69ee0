//! The thread that makes the daemon agree with a program's wishes, as far as sharing allows.

use std::{sync::Arc, time::Duration};

use airspyd::{
    ErrorKind, Format, GapCause, SampleRate, Serial, StreamRequest,
    client::{
        Device, Error,
        blocking::{Client, Tuner},
    },
};

use crate::{
    desk::{Alarm, Desk, Feed, Outcome},
    notice::{self, Notices},
    wishes::{Revision, Window, Wishes},
};

/// How often it looks whether the daemon is back, or a window has come to fit.
const RETRY: Duration = Duration::from_millis(200);

/// The keeper's side of one run of the stream.
#[derive(Default)]
struct Run {
    id: Revision,
    /// The last revision whose settings the daemon has.
    sent: Revision,
    /// The stream that the pump has, and the window and format that it was meant for.
    open: Option<(StreamRequest, Tuner)>,
    serving: Option<(Window, Format)>,
    /// What did not fit into which band. It is not tried again until either changes.
    misfit: Option<(Window, Format, Window)>,
}

pub struct Keeper {
    desk: Arc<Desk>,
    client: Client,
    serial: Serial,
    rates: Vec<SampleRate>,
    controls: bool,
    /// The processes that were reading when it last gave up control. Programs stop and start to
    /// change the rate, and must not lose the receiver to their own guests by that.
    guests: Vec<u32>,
    has_explained_sharing: bool,
    notices: Notices,
}

impl Keeper {
    pub fn new(desk: Arc<Desk>, client: Client, device: &Device) -> Self {
        let (serial, rates) = (device.serial, device.sample_rates.clone());
        let (controls, guests, has_explained_sharing, notices) = Default::default();
        Self { desk, client, serial, rates, controls, guests, has_explained_sharing, notices }
    }

    /// Returns when the receiver has been closed.
    pub fn work(mut self) {
        let (mut run, mut pause) = (None, Duration::MAX);
        loop {
            let mut papers = self.desk.wait_until(pause, |papers| {
                papers.wishes.revision > papers.answer.0 || !papers.alarms.is_empty()
            });
            let (wishes, alarms) = (papers.wishes.clone(), std::mem::take(&mut papers.alarms));
            let (answered, closed) = (papers.answer.0, papers.closed);
            drop(papers);
            run.take_if(|run: &mut Run| Some(run.id) != wishes.run);
            alarms.into_iter().for_each(|alarm| self.hear(alarm, run.as_mut()));
            let attempt = self.serve(&mut run, &wishes, wishes.tuned_at > answered);
            let outcome = attempt.unwrap_or_else(|error| self.setback(&error, run.as_mut()));
            self.desk.write(|papers| papers.answer = (wishes.revision, outcome));
            if closed {
                return;
            }
            pause = match outcome {
                Outcome::Served | Outcome::Untunable => Duration::MAX,
                Outcome::OutOfBand | Outcome::Outage => RETRY,
                Outcome::Refused => 10 * RETRY,
            };
        }
    }

    fn hear(&mut self, alarm: Alarm, run: Option<&mut Run>) {
        let serial = self.serial;
        match (alarm, run) {
            (Alarm::Ended(error), _) => self.notices.say(error),
            (_, None) => {}
            (Alarm::Silence(cause), _) => {
                let cause = self.explain(cause);
                self.notices.say(format_args!("no samples from {serial} ({cause}); sending zeros meanwhile"));
            }
            (Alarm::Resumed, _) => self.notices.say(format_args!("samples from {serial} are coming again")),
            (Alarm::Restarted, Some(run)) => run.sent = 0,
            (Alarm::Strayed, Some(run)) => {
                run.serving = None;
                // A channel strays only if it was all of the band, and so became the full-rate stream.
                run.open.take_if(|(request, _)| request.channel.is_some());
            }
        }
    }

    fn explain(&self, cause: Option<GapCause>) -> String {
        let Some(cause) = cause else { return "airspyd is silent".to_owned() };
        let device = (cause == GapCause::Unavailable).then(|| self.client.device(&self.serial.unambiguous()));
        match device {
            Some(Ok(device)) if !device.state_reason.is_empty() => device.state_reason,
            _ => cause.to_string(),
        }
    }

    fn setback(&mut self, error: &Error, run: Option<&mut Run>) -> Outcome {
        use ErrorKind::*;
        if error.kind() != NotRunning {
            self.notices.say(error);
        }
        // A daemon that has just started may not know the receiver yet.
        if !matches!(error.kind(), NotRunning | NoSuchDevice | BadConfiguration | Released) {
            return Outcome::Refused;
        }
        run.into_iter().for_each(|run| run.sent = 0);
        Outcome::Outage
    }

    fn serve(&mut self, run: &mut Option<Run>, wishes: &Wishes, retuned: bool) -> Result<Outcome, Error> {
        let Some(id) = wishes.run else {
            return self.give_up_control().map(|()| Outcome::Served);
        };
        let run = match run {
            Some(run) => run,
            None => {
                self.controls = self.controls || self.take_control()?;
                run.insert(Run { id, ..Run::default() })
            }
        };
        let centre = match wishes.centre {
            Some(centre) => centre,
            None => {
                let present = self.band()?.centre;
                self.desk.write(|papers| *papers.wishes.centre.get_or_insert(present))
            }
        };
        let window = Window { centre, rate: wishes.rate };
        let outcome = self.arrange(run, wishes, window)?;
        // A guest that has been left alone may go where it likes. Only its own call does this, so that
        // nobody gains a receiver in the scramble after a restart.
        if outcome == Outcome::OutOfBand && retuned && !self.controls && self.take_control()? {
            (self.controls, run.sent, run.misfit) = (true, 0, None);
            self.notices
                .say(format_args!("nobody else reads {} now, so this program controls it", self.serial));
            return self.arrange(run, wishes, window);
        }
        Ok(outcome)
    }

    /// Locks the receiver, if nobody else reads or locks it.
    fn take_control(&mut self) -> Result<bool, Error> {
        let is_stranger = |pid: &u32| *pid != std::process::id() && !self.guests.contains(pid);
        if self.readers()?.iter().any(is_stranger) {
            return Ok(false);
        }
        match self.client.lock(self.serial) {
            Err(error) if is_not_ours(&error) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    fn give_up_control(&mut self) -> Result<(), Error> {
        if self.controls {
            self.guests = self.readers()?;
            self.client
                .unlock(self.serial)
                .or_else(|error| is_not_ours(&error).then_some(()).ok_or(error))?;
            self.controls = false;
        }
        Ok(())
    }

    fn arrange(&mut self, run: &mut Run, wishes: &Wishes, window: Window) -> Result<Outcome, Error> {
        let mut tuned_to = None;
        if self.controls {
            match self.command(run, wishes, window) {
                Ok(band) => tuned_to = band,
                Err(error) if is_not_ours(&error) => self.controls = false,
                Err(error) if error.kind() == ErrorKind::Invalid => {
                    self.send_zeros(run, error);
                    return Ok(Outcome::Untunable);
                }
                Err(error) => return Err(error),
            }
        }
        if !self.controls && !std::mem::replace(&mut self.has_explained_sharing, true) {
            notice::say(format_args!(
                "{} is shared: this program gets a window cut from its band, and its gain and bias settings have no effect",
                self.serial
            ));
        }
        let format = wishes.layout.format;
        if run.serving == Some((window, format)) && wishes.tuned_at <= run.sent {
            return Ok(Outcome::Served);
        }
        let band = tuned_to.map_or_else(|| self.band(), Ok)?;
        let outcome = self.connect(run, window, format, band)?;
        run.sent = wishes.revision;
        Ok(outcome)
    }

    /// Sends what the daemon has yet to hear. Returns the receiver's band, if that was among it.
    fn command(&mut self, run: &mut Run, wishes: &Wishes, window: Window) -> Result<Option<Window>, Error> {
        if run.sent == 0 {
            self.client.lock(self.serial)?;
        }
        // One at a time, as the daemon takes a preset and a stage gain together for a mistake.
        for setting in wishes.settings_since(run.sent) {
            match self.client.configure(self.serial, &[setting]) {
                Err(error) if error.kind() == ErrorKind::Invalid => self.notices.say(error),
                outcome => outcome?,
            }
        }
        if wishes.tuned_at <= run.sent {
            run.sent = wishes.revision;
            return Ok(None);
        }
        let rate =
            self.rates.iter().copied().filter(|&rate| rate >= window.rate).min().unwrap_or(window.rate);
        let tuning = [("frequency", window.centre.into()), ("sample-rate", rate.into())];
        self.client.configure(self.serial, &tuning)?;
        Ok(Some(Window { rate, ..window }))
    }

    /// Gives the pump a stream of `window`, by moving the one that it has if that can be done.
    fn connect(
        &mut self,
        run: &mut Run,
        window: Window,
        format: Format,
        band: Window,
    ) -> Result<Outcome, Error> {
        if run.misfit == Some((window, format, band)) {
            return Ok(Outcome::OutOfBand);
        }
        let complaint = match window.request(self.serial, format, band, self.controls) {
            None => "real samples are the whole ADC, and cannot be cut".to_owned(),
            Some(request) => match self.reroute(run, request, band) {
                Ok(()) => {
                    (run.serving, run.misfit) = (Some((window, format)), None);
                    return Ok(Outcome::Served);
                }
                Err(error) if error.kind() == ErrorKind::NotCovered => "that window does not fit".to_owned(),
                Err(error) if error.kind() == ErrorKind::Invalid => "that rate is too high".to_owned(),
                Err(error) => return Err(error),
            },
        };
        let serial = self.serial;
        self.send_zeros(
            run,
            format_args!(
                "cannot have {} at {} from {serial}, which is held on {} at {}: {complaint}",
                window.centre, window.rate, band.centre, band.rate
            ),
        );
        run.misfit = Some((window, format, band));
        Ok(Outcome::OutOfBand)
    }

    fn reroute(&mut self, run: &mut Run, request: StreamRequest, band: Window) -> Result<(), Error> {
        if let Some((open, tuner)) = &mut run.open {
            // After a restart the client reopens the stream by itself. Otherwise a channel is tuned even
            // to where it is, to learn whether it still fits.
            if *open == request && (request.channel.is_none() || run.sent == 0) {
                return Ok(());
            }
            // Tuning what has become the full-rate stream would take the receiver along.
            let is_all = (open.channel, open.rate) == (Some(band.centre), Some(band.rate));
            if let Some(centre) = open.channel.and(request.channel)
                && open.clone().channel(centre) == request
                && !is_all
            {
                match tuner.tune(centre) {
                    // It belongs to a daemon that has gone.
                    Err(error) if error.kind() == ErrorKind::NotRunning => {}
                    outcome => return outcome.map(|()| *open = request),
                }
            }
        }
        let stream = Box::new(self.client.open(&request)?);
        let format = request.format;
        run.open = Some((request, stream.tuner().clone()));
        self.hand_over(run, Feed::Stream(stream, format));
        Ok(())
    }

    fn send_zeros(&mut self, run: &mut Run, reason: impl std::fmt::Display) {
        self.notices.say(format_args!("{reason}; sending zeros meanwhile"));
        (run.open, run.serving, run.misfit) = (None, None, None);
        self.hand_over(run, Feed::Zeros);
    }

    fn hand_over(&self, run: &Run, feed: Feed) {
        self.desk.write(|papers| papers.feed = Some(feed).filter(|_| papers.wishes.run == Some(run.id)));
    }

    fn band(&self) -> Result<Window, Error> {
        let device = self.client.device(&self.serial.unambiguous())?;
        Ok(Window { centre: device.frequency, rate: device.sample_rate.unwrap_or(self.rates[0]) })
    }

    fn readers(&self) -> Result<Vec<u32>, Error> {
        let streams = self.client.streams()?.into_iter().filter(|stream| stream.device == self.serial);
        Ok(streams.map(|stream| stream.client_pid).collect())
    }
}

/// Somebody else has the lock, or this user may listen but not tune.
fn is_not_ours(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Locked | ErrorKind::AccessDenied)
}
