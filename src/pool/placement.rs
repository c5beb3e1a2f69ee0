//! Finding a receiver for a channel, at first and again when that receiver is lost.

use super::{Pool, Receiver};
use crate::model::{
    Band, BootTime, ChannelParams, Choices, ErrorKind, Frequency, Key, Mode, Refusal, Serial, StreamId,
};

/// A receiver, and the centre that it has to be tuned to first, if any.
type Place = (Serial, Option<Frequency>);

pub(super) struct Search {
    pub cut: ChannelParams,
    /// The stream, if it is open already, and its present receiver.
    pub moving: Option<(StreamId, Serial)>,
    /// The spans of other channels that need a receiver too, to be covered as well if possible.
    pub companions: Vec<Band>,
    /// The centre to take if there is a choice; by default the middle of what is covered.
    pub liked_centre: Option<Frequency>,
}

impl Search {
    pub fn new(cut: ChannelParams) -> Self {
        Self { cut, moving: None, companions: Vec::new(), liked_centre: None }
    }

    fn frequency(&self) -> Frequency {
        self.cut.centre.unwrap_or_default()
    }

    fn span(&self) -> Band {
        self.cut.span(self.frequency())
    }
}

impl Pool {
    /// The best place among the receivers that `eligible` lets through. One that works beats one
    /// to wait for, and one that covers the channel already beats one to retune.
    fn place(&self, search: &Search, eligible: impl Fn(Serial, &Receiver) -> bool) -> Option<Place> {
        let (moving, present) = search.moving.unzip();
        let candidates = self.receivers.iter().filter(|&(&serial, receiver)| eligible(serial, receiver));
        let offers = candidates.filter_map(|(&serial, receiver)| {
            let (mode, settings) = (receiver.mode()?, receiver.settings());
            let &band = settings.bands().iter().find(|band| band.contains(search.frequency()))?;
            let in_use = self.has_readers(serial, moving);
            let retune = match Band::around(settings.frequency(), mode.usable).covers(search.span()) {
                _ if search.cut.rate > mode.rate => return None,
                true => None,
                false if in_use || receiver.locked_by().is_some() => return None,
                false => Some(choose_centre(search, mode, band)?),
            };
            // Retuning one that is kept running would spoil the past that it is kept for.
            let second_best = settings.is_on(Key::KeepRunning) == retune.is_some();
            let rank =
                (!receiver.is_available(), retune.is_some(), present != Some(serial), !in_use, second_best);
            Some((rank, (serial, retune)))
        });
        offers.min().map(|(_, place)| place)
    }

    pub(super) fn place_or_refuse(&self, search: &Search) -> Result<Place, Refusal> {
        if self.receivers.is_empty() {
            self.find("")?;
        }
        self.place(search, |_, receiver| !receiver.is_released()).ok_or_else(|| {
            let offers: Vec<String> =
                self.receivers.iter().map(|(&serial, receiver)| self.offer(serial, receiver)).collect();
            let (frequency, width, rate) = (search.frequency(), search.cut.width(), search.cut.rate);
            let message = format!(
                "no receiver can cover {frequency}, {width} wide at {rate}. On offer: {}",
                offers.join("; ")
            );
            Refusal::new(ErrorKind::NotCovered, message)
        })
    }

    fn offer(&self, serial: Serial, receiver: &Receiver) -> String {
        let (name, settings) = (receiver.name(), receiver.settings());
        let Some(mode) = receiver.mode().filter(|_| !receiver.is_released()) else {
            return format!("{name} is {}", receiver.state());
        };
        let bands = crate::model::list(settings.bands(), "and");
        let offer = format!("{name} has the bands {bands}, {} at a time at {}", mode.usable, mode.rate);
        let window = Band::around(settings.frequency(), mode.usable);
        match (receiver.locked_by(), self.has_readers(serial, None)) {
            (Some(_), _) => format!("{offer}, and is locked on {window}"),
            (None, true) => format!("{offer}, and is being read on {window}"),
            (None, false) => offer,
        }
    }

    pub(super) fn retune(&mut self, serial: Serial, centre: Option<Frequency>) -> Result<(), Refusal> {
        let Some(centre) = centre else { return Ok(()) };
        let mut change = Choices::default();
        change.add(Key::Frequency, &centre.into())?;
        self.receiver_mut(serial)?.change(&change)
    }

    /// Moves the placed channels that get no samples where they are, if there is anywhere to go.
    pub(super) fn rehouse_channels(&mut self, now: BootTime) {
        let stranded = |receiver: &Receiver, cut: ChannelParams| {
            let tuned_away =
                receiver.mode().is_some_and(|mode| !cut.fits(receiver.settings().frequency(), mode.rate));
            let given_up = receiver.lifecycle.gives_up_at().is_some_and(|at| at <= now);
            receiver.plug().is_none() || receiver.is_released() || given_up || tuned_away
        };
        let placed = self.streams.iter().filter(|(_, stream)| stream.placed);
        let homeless: Vec<(StreamId, Serial, ChannelParams)> = placed
            .filter_map(|(&id, stream)| Some((id, stream.device, stream.cut?)))
            .filter(|(_, device, cut)| stranded(&self.receivers[device], *cut))
            .collect();
        for (done, &(id, lost, cut)) in homeless.iter().enumerate() {
            let spare = |serial, receiver: &Receiver| serial != lost && receiver.is_available();
            let mut search = Search::new(cut);
            if self.place(&search, spare).is_some_and(|(_, retune)| retune.is_some()) {
                search.companions =
                    homeless[done..].iter().map(|&(.., cut)| Search::new(cut).span()).collect();
                // The same centre leaves room for the channels that the station will ask for next.
                search.liked_centre = Some(self.receivers[&lost].settings().frequency());
            }
            if let Some((device, retune)) = self.place(&search, spare)
                && self.retune(device, retune).is_ok()
            {
                self.reroute(id, device, cut);
            }
        }
    }
}

/// A centre whose usable window covers the channel and the nearest of its companions, and wastes
/// as little as it can outside `band`.
fn choose_centre(search: &Search, mode: &Mode, band: Band) -> Option<Frequency> {
    let half = mode.usable.hz() / 2;
    // The centres from which a span is in view.
    let in_view = |span: Band| (span.high.hz().saturating_sub(half), span.low.hz().saturating_add(half));
    let both =
        |a: (u64, u64), b: (u64, u64)| Some((a.0.max(b.0), a.1.min(b.1))).filter(|(low, high)| low <= high);
    let mut tunable = mode
        .ranges
        .iter()
        .filter_map(|range| both(in_view(search.span()), (range.low.hz(), range.high.hz())));
    let mut companions = search.companions.clone();
    companions.sort_by_key(|span| span.low.offset_from(search.frequency()).unsigned_abs());
    let (low, high) = companions
        .into_iter()
        .fold(tunable.next()?, |so_far, span| both(so_far, in_view(span)).unwrap_or(so_far));
    let middle = if search.companions.is_empty() { search.frequency().hz() } else { low.midpoint(high) };
    let band_middle = band.low.hz().midpoint(band.high.hz());
    let within_band = middle
        .clamp((band.low.hz() + half).min(band_middle), band.high.hz().saturating_sub(half).max(band_middle));
    let liked = search.liked_centre.map(Frequency::hz).filter(|liked| (low..=high).contains(liked));
    Some(Frequency::from_hz(liked.unwrap_or(within_band.clamp(low, high))))
}
