//! A [`ReaderWatch`] tells from a stream's wake socket whether its reader has stopped taking samples.
//!
//! Readers cannot write to a ring, so the socket is the only sign of life: it takes wake-ups only as fast as the
//! reader drains it.

use std::time::Duration;

use airspyd_model::BootTime;
use airspyd_ring::wake::WakeCounts;

const LONGEST_BREAK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct ReaderWatch {
    counts: WakeCounts,
    /// Since when the socket has taken none, though some were due.
    full_since: Option<BootTime>,
}

impl ReaderWatch {
    /// Whether the reader has stopped. A socket that has never taken more than its `capacity` belongs to a
    /// reader that polls the ring, which cannot be judged.
    pub fn observe(&mut self, now: BootTime, counts: WakeCounts, capacity: u64) -> bool {
        let earlier = std::mem::replace(&mut self.counts, counts);
        if counts.accepted != earlier.accepted {
            self.full_since = None;
        } else if counts.refused != earlier.refused {
            self.full_since.get_or_insert(now);
        }
        counts.accepted > capacity && self.full_since.is_some_and(|since| now.since(since) >= LONGEST_BREAK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which the reader counts as stopped, given each second's accepted and refused wake-ups.
    fn stopped_at(seconds: &[(u64, u64)]) -> Vec<u64> {
        let (mut watch, mut counts) = (ReaderWatch::default(), WakeCounts::default());
        let is_stopped = |&(second, (accepted, refused)): &(u64, &(u64, u64))| {
            counts = WakeCounts { accepted: counts.accepted + accepted, refused: counts.refused + refused };
            watch.observe(BootTime::from_nanos(second * 1_000_000_000), counts, 6)
        };
        (0..).zip(seconds).filter(is_stopped).map(|(second, _)| second).collect()
    }

    #[test]
    fn only_a_reader_that_once_drained_its_socket_and_now_lets_it_overflow_has_stopped() {
        assert_eq!(stopped_at(&[(7, 0), (0, 200), (0, 200), (0, 200), (0, 200), (1, 199)]), [3, 4]);
        assert_eq!(stopped_at(&[(6, 194), (0, 200), (0, 200), (0, 200), (0, 200)]), [0; 0]);
        assert_eq!(stopped_at(&[(200, 0), (0, 0), (0, 0), (0, 0), (0, 0)]), [0; 0]);
        assert_eq!(stopped_at(&[(7, 0), (0, 200), (1, 199), (0, 200), (1, 199)]), [0; 0]);
    }
}
