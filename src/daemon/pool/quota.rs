//! Limits on each user's streams and on the memory of their rings.

use airspyd_model::{Encoding, ErrorKind, Refusal, StreamId, StreamKind};

use super::{Pool, Stream};

/// A large station opens some hundred channels.
pub const MOST_STREAMS: usize = 1024;
/// Eight R2s read at full rate in every format take some 800 MiB.
const MOST_RING_MIB: usize = 1024;

impl Pool {
    /// Checks the limits as they would be with `new` as the stream `id`, which may be open already.
    pub(super) fn check_quota(&self, id: StreamId, new: &Stream) -> Result<(), Refusal> {
        let uid = new.owner.uid;
        let refuse = |limit: String| {
            let message =
                format!("user {uid} has reached the limit of {limit}; close streams that are no longer read");
            Err(Refusal::new(ErrorKind::LimitsExceeded, message))
        };
        let is_other = |&(&other, stream): &(&StreamId, &Stream)| other != id && stream.owner.uid == uid;
        let streams = || self.streams.iter().filter(is_other).map(|(_, stream)| stream).chain([new]);
        if streams().count() > MOST_STREAMS {
            return refuse(format!("{MOST_STREAMS} streams"));
        }
        let mut shared = Vec::new();
        let mut bytes = 0;
        for stream in streams() {
            let receiver = self.receiver_of(stream);
            let full_rate_bytes = |encoding: Encoding| {
                receiver.map_or(0, |receiver| encoding.ring_bytes(receiver.highest_rate()))
            };
            // A channel is extracted from the receiver's history.
            let history = receiver.map(|one| Encoding::of_history(one.expected_family())).unwrap_or_default();
            let (own_bytes, source) = match stream.kind {
                StreamKind::WholeBand => (0, Some(stream.encoding)),
                StreamKind::CopiedWholeBand => (full_rate_bytes(stream.encoding), None),
                StreamKind::Channel(params) | StreamKind::Partial(params) => {
                    (stream.encoding.ring_bytes(params.rate), Some(history))
                }
            };
            bytes += own_bytes;
            if let Some(source) = source.filter(|&source| !shared.contains(&(stream.device, source))) {
                bytes += full_rate_bytes(source);
                shared.push((stream.device, source));
            }
        }
        if bytes > MOST_RING_MIB << 20 {
            refuse(format!("{MOST_RING_MIB} MiB of ring memory"))
        } else {
            Ok(())
        }
    }
}
