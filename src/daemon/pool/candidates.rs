//! Describes the receivers and their streams to [`placement`](super::placement), as a [`Candidate`] each.

use airspyd_model::{BootTime, ChannelParams, Key, Layer, Mode, Settings};

use super::{
    Pool, Receiver, Stream,
    lock::Lock,
    placement::{Availability, Candidate, PlacedChannel, Tuning, Window},
};

impl Pool {
    /// Whether the stream's window lies in its receiver's band. Any window counts as in band until the
    /// receiver has been seen.
    pub(super) fn is_in_band(&self, stream: &Stream) -> bool {
        let Some(receiver) = self.receiver_of(stream) else { return false };
        let fits = |(Window { tuning, .. }, params): (Window, ChannelParams)| {
            params.fits(tuning.centre, tuning.rate)
        };
        receiver.window.zip(stream.window()).is_none_or(fits)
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

    pub(super) fn candidates(&self) -> Vec<Candidate> {
        let mut candidates = Vec::from_iter(self.receivers.values().map(|receiver| self.candidate(receiver)));
        for (&id, stream) in self.streams.iter().filter(|(_, stream)| self.blocks_retune(stream)) {
            let Some(candidate) =
                candidates.iter_mut().find(|candidate| Some(candidate.serial) == stream.device)
            else {
                continue;
            };
            candidate.listeners.extend(self.is_listener(stream).then_some(id));
            match stream.placed_channel() {
                Some(params) => candidate.channels.push(PlacedChannel { id, params }),
                None => drop(candidate.named_reader.get_or_insert_with(|| stream.owner.to_string())),
            }
        }
        candidates
    }

    /// A receiver as placement sees it, without its streams.
    pub(super) fn candidate(&self, receiver: &Receiver) -> Candidate {
        let now = self.now;
        let (settings, known) = (receiver.settings(), receiver.capabilities());
        let chosen = receiver.layers().chosen_by_owner();
        let (at_home, misfits) = Settings::resolve(&chosen, known);
        let is_chosen = |key| chosen.get(key).is_some() && misfits.iter().all(|(misfit, _)| *misfit != key);
        let owner_rate = at_home.rate().filter(|_| is_chosen(Key::SampleRate));

        let listed = known.into_iter().flat_map(|known| &known.modes);
        let mut modes = Vec::from_iter(listed.filter(|mode| owner_rate.is_none_or(|most| mode.rate <= most)));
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
            (Layer::Default, None) => vec![window(receiver, settings).band()],
            _ => settings.bands().to_vec(),
        };
        Candidate {
            serial: receiver.serial,
            name: receiver.name(),
            family: receiver.expected_family(),
            availability: availability(receiver, now),
            is_lost: receiver.is_lost(now),
            window: window(receiver, settings),
            home: is_chosen(Key::Frequency).then(|| window(receiver, &at_home)),
            modes,
            owner_rate,
            bands,
            // The pool may retune a spare that only inherits its lock, so a program's lock goes first here.
            lock: receiver.persistent.lock.clone().map(Lock::Program).or_else(|| self.lock_on(receiver)),
            stands_in_for: receiver.persistent.stands_in_for,
            keeps_running: settings.is_on(Key::KeepRunning),
            was_just_retuned: receiver.retune_stands_until.is_some_and(|until| now < until),
            named_reader: None,
            channels: Vec::new(),
            listeners: Vec::new(),
            is_kept_for_controller: receiver
                .former_controller
                .as_ref()
                .is_some_and(|former| now < former.grace_ends),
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
    } else if receiver.lifecycle.is_delivering() {
        Availability::Streaming
    } else {
        Availability::Ready
    }
}

/// What a receiver covers under `settings`. Until it has been seen, its expected family's facts apply.
fn window(receiver: &Receiver, settings: &Settings) -> Window {
    Window::of(settings, receiver.capabilities()).unwrap_or_else(|| {
        let (family, centre) = (receiver.expected_family(), settings.frequency());
        let rate = settings.rate().unwrap_or(family.facts().usual_rate);
        // A receiver without a frequency covers nothing.
        let usable = if centre.hz() == 0 { centre } else { family.facts().usable_bandwidth(rate) };
        Window { tuning: Tuning { centre, rate }, usable }
    })
}
