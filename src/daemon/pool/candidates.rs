//! Describes the receivers and their streams to [`placement`](super::placement), as a [`Candidate`] each.

use airspyd_model::{BootTime, Key, Layer, Mode};

use super::{
    Pool, Receiver, Stream,
    lock::Lock,
    placement::{Availability, Candidate, PlacedChannel, Window},
};

impl Receiver {
    /// Whether the stream's window lies in the band. A placed partial window that is too fast for the receiver
    /// counts too, once the receiver is centred on it at its highest rate.
    pub(super) fn serves(&self, stream: &Stream) -> bool {
        let Some(Window { tuning, .. }) = self.window else { return false };
        let is_at_fastest = || self.permitted_modes().all(|mode| mode.rate <= tuning.rate);
        stream.window().is_none_or(|params| {
            params.fits(tuning.centre, tuning.rate)
                || (stream.is_placed
                    && stream.may_exceed_rate()
                    && params.is_centred_on(tuning.centre)
                    && is_at_fastest())
        })
    }

    /// The listed modes that are no faster than the receiver's owner allows.
    fn permitted_modes(&self) -> impl Iterator<Item = &Mode> {
        let listed = self.capabilities().into_iter().flat_map(|known| &known.modes);
        listed.filter(|mode| self.owner_rate.is_none_or(|most| mode.rate <= most))
    }
}

impl Pool {
    /// Whether the stream's window lies in its receiver's band. Any window counts as in band until the
    /// receiver has been seen.
    pub(super) fn is_in_band(&self, stream: &Stream) -> bool {
        let Some(receiver) = self.receiver_of(stream) else { return false };
        receiver.window.is_none() || receiver.serves(stream)
    }

    /// Whether retuning the stream's receiver could take away samples that the stream has a claim to.
    pub(super) fn is_listener(&self, stream: &Stream) -> bool {
        !stream.is_passive && self.is_in_band(stream)
    }

    /// Whether the stream keeps the pool from retuning its receiver for placed channels. A stream that
    /// names its receiver does so even while out of band.
    pub(super) fn blocks_retune(&self, stream: &Stream) -> bool {
        if stream.is_placed { self.is_listener(stream) } else { !stream.is_passive }
    }

    /// Whether the stream gets no samples from its receiver, and should not wait for them there.
    pub(super) fn is_stranded(&self, stream: &Stream) -> bool {
        self.receiver_of(stream).is_none_or(|receiver| receiver.is_lost(self.now)) || !self.is_in_band(stream)
    }

    pub(super) fn candidates(&self) -> Vec<Candidate> {
        let mut candidates = Vec::from_iter(self.receivers.values().map(|receiver| self.candidate(receiver)));
        for (&id, stream) in self.streams.iter().filter(|(_, stream)| self.blocks_retune(stream)) {
            // A stream that is about to move counts on both of its receivers.
            let is_own =
                |one: &&mut Candidate| [stream.device, stream.destination()].contains(&Some(one.serial));
            for candidate in candidates.iter_mut().filter(is_own) {
                candidate.listeners.extend(self.is_listener(stream).then_some(id));
                if candidate.is_standby && stream.displaced_onto(candidate.serial).is_none() {
                    continue;
                }
                match stream.placed_channel() {
                    Some(params) => candidate.channels.push(PlacedChannel { id, params }),
                    None => drop(candidate.named_reader.get_or_insert_with(|| stream.owner.to_string())),
                }
            }
        }
        candidates
    }

    /// A receiver as placement sees it, without its streams.
    pub(super) fn candidate(&self, receiver: &Receiver) -> Candidate {
        let now = self.now;
        let (settings, known) = (receiver.settings(), receiver.capabilities());
        let mut modes = Vec::from_iter(receiver.permitted_modes());
        // An unlisted rate may be kept, but is never chosen.
        modes.extend(receiver.mode().filter(|present| modes.iter().all(|mode| mode.rate != present.rate)));
        modes.sort_by_key(|mode| mode.rate);
        let (ppm, offset) = (settings.real(Key::Ppm), settings.converter_offset());
        let modes = Vec::from_iter(
            modes
                .into_iter()
                .map(|mode| Mode { ranges: offset.to_antenna(&mode.rated(ppm)), ..mode.clone() }),
        );

        let bands = match (receiver.layers().source(Key::Bands), known) {
            (Layer::Default, Some(known)) => {
                known.modes.iter().flat_map(|mode| offset.to_antenna(&mode.ranges)).collect()
            }
            (Layer::Default, None) => vec![receiver.window_under(settings).band()],
            _ => settings.bands().to_vec(),
        };
        Candidate {
            serial: receiver.serial,
            name: receiver.name(),
            family: receiver.expected_family(),
            availability: availability(receiver, now),
            is_lost: receiver.is_lost(now),
            is_silent: receiver.is_silent(),
            grade: receiver.grade(),
            is_drained: receiver.is_drained(),
            is_standby: receiver.is_standby(),
            is_tuned_for_probe: receiver.is_tuned_for_probe,
            is_locked_in_file: receiver.is_locked_in_file(),
            window: receiver.window_under(settings),
            home: receiver.home,
            modes,
            owner_rate: receiver.owner_rate,
            bands,
            converter_offset: offset,
            // The pool may retune a spare that only inherits its lock, so a program's lock goes first here.
            lock: receiver.persistent.lock.clone().map(Lock::Program).or_else(|| self.lock_on(receiver)),
            stands_in_for: receiver.persistent.stands_in_for,
            keeps_running: settings.is_on(Key::KeepRunning),
            was_just_retuned: receiver.retune_stands_until.is_some_and(|until| now < until),
            named_reader: None,
            channels: Vec::new(),
            listeners: Vec::new(),
            is_kept_for_controller: receiver.is_kept_for_controller(now),
        }
    }
}

fn availability(receiver: &Receiver, now: BootTime) -> Availability {
    if receiver.is_ignored() {
        Availability::Ignored
    } else if receiver.is_released() {
        Availability::Released
    } else if !receiver.is_available(now) {
        Availability::Unavailable(receiver.state())
    } else if receiver.lifecycle.is_delivering() && !receiver.is_silent() {
        Availability::Streaming
    } else {
        Availability::Ready
    }
}
