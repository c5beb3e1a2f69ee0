//! What a user's streams make the daemon hold is charged to that user.

use super::{Pool, Stream};
use crate::model::{Encoding, ErrorKind, Refusal};

/// A large station opens some hundred channels.
pub const MOST_STREAMS: usize = 1024;
/// Eight R2s read at full rate in every format take some 800 MiB.
const MOST_RING_MIB: usize = 1024;

impl Pool {
    pub(super) fn check_quota(&self, new: &Stream) -> Result<(), Refusal> {
        let uid = new.owner.uid;
        let refuse = |limit: String| {
            let message =
                format!("user {uid} has reached the limit of {limit}; close streams that are no longer read");
            Err(Refusal::new(ErrorKind::LimitsExceeded, message))
        };
        let streams = || self.streams.values().filter(|stream| stream.owner.uid == uid).chain([new]);
        if streams().count() > MOST_STREAMS {
            return refuse(format!("{MOST_STREAMS} streams"));
        }
        let mut shared = Vec::new();
        let mut bytes = 0;
        for stream in streams() {
            bytes += stream.cut.map_or(0, |cut| stream.encoding.ring_bytes(cut.rate));
            // Channels are cut from the receiver's history, which is its `cf32` ring.
            let ring =
                (stream.device, if stream.cut.is_some() { Encoding::default() } else { stream.encoding });
            if !shared.contains(&ring) {
                bytes += ring.1.ring_bytes(self.receivers[&stream.device].highest_rate());
                shared.push(ring);
            }
        }
        if bytes > MOST_RING_MIB << 20 {
            refuse(format!("{MOST_RING_MIB} MiB of ring memory"))
        } else {
            Ok(())
        }
    }
}
