//! Which stream gives the desired window, and how to get there from the one that is open.

use super::Controller;
use crate::{
    client::virtual_tuner::{
        desired::{Tuning, Window},
        events::Action,
    },
    model::{Format, Serial, StreamRequest},
};

impl Controller {
    /// ADC codes cannot be cut, so for a channel the reader makes them from `cf32`.
    pub(super) fn channel_request(&self, window: Window) -> StreamRequest {
        let format = if self.desired.format == Format::Raw { Format::Cf32 } else { self.desired.format };
        let mut request = self.options.base_request().format(format).rate(window.rate).channel(window.centre);
        request.bandwidth = window.bandwidth;
        request
    }

    pub(super) fn receiver_request(
        &self,
        serial: Serial,
        window: Window,
        tuning: Option<Tuning>,
    ) -> StreamRequest {
        let mut channel = self.channel_request(window).device(serial.unambiguous());
        let format = self.desired.format;
        match tuning {
            // A channel that the receiver has come to be centred on is as good, and reopening loses samples.
            _ if self.stream.as_ref() == Some(&channel) && self.control.is_none() => channel,
            Some(tuning) if window.is_whole_band(tuning) => {
                self.options.base_request().device(serial.unambiguous()).format(format)
            }
            // Without a centre of its own it follows the receiver's, so a retune does not interrupt it.
            Some(tuning)
                if self.control.is_some() && window.fits(tuning) && window.centre == tuning.centre =>
            {
                channel.channel = None;
                channel
            }
            _ => channel,
        }
    }

    /// What makes the reader's stream be `request`, unless it is already.
    pub(super) fn route(&self, request: StreamRequest) -> Option<Action> {
        match (&self.stream, request.channel) {
            (Some(open), _) if *open == request => None,
            (Some(open), Some(centre))
                if open.channel.is_some() && open.clone().channel(centre) == request =>
            {
                Some(Action::TuneStream(centre))
            }
            _ if self.may_rewind && request.format != Format::Raw => {
                Some(Action::Open(request.rewind(self.options.rewind)))
            }
            _ => Some(Action::Open(request)),
        }
    }
}
