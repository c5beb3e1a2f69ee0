//! The latest spectra of the chosen receiver, and the range of levels that suits them.

use std::collections::VecDeque;

use crate::spectrum::{scale::Levels, trace::Trace};

/// More than any terminal shows.
const MOST_ROWS: usize = 256;
/// The range of levels is fitted to so many of the latest rows.
const ROWS_FOR_RANGE: usize = 50;

pub enum Row {
    /// With the level of its noise and of its strongest bin.
    Measured {
        trace: Trace,
        floor: f32,
        peak: f32,
    },
    Gap,
}

#[derive(Default)]
pub struct History {
    /// Newest first.
    pub rows: VecDeque<Row>,
    pub levels: Option<Levels>,
}

impl History {
    pub fn latest(&self) -> Option<&Trace> {
        self.rows
            .iter()
            .find_map(|row| if let Row::Measured { trace, .. } = row { Some(trace) } else { None })
    }

    pub fn add(&mut self, trace: Trace) {
        let (floor, peak) = (trace.floor(), trace.peak(|_| true).map_or(0.0, |(_, level)| level));
        self.push(Row::Measured { trace, floor, peak });
        let recent = self.rows.iter().take(ROWS_FOR_RANGE);
        let (floor, peak) = recent.fold((floor, peak), |(lowest, highest), row| match *row {
            Row::Measured { floor, peak, .. } => (floor.min(lowest), peak.max(highest)),
            Row::Gap => (lowest, highest),
        });
        // The range has hysteresis, so that the axis does not jump with every decibel.
        let still_suits = |levels: &Levels| {
            let fresh = Levels::around(floor, peak);
            (2.0..20.0).contains(&(floor - levels.bottom)) && (peak..=fresh.top + 10.0).contains(&levels.top)
        };
        self.levels = self.levels.filter(still_suits).or(Some(Levels::around(floor, peak)));
    }

    pub fn add_gap(&mut self) {
        if matches!(self.rows.front(), Some(Row::Measured { .. })) {
            self.push(Row::Gap);
        }
    }

    fn push(&mut self, row: Row) {
        self.rows.truncate(MOST_ROWS - 1);
        self.rows.push_front(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(history: &mut History, floor: f32, peak: f32) -> (f32, f32) {
        let powers = [floor, floor, peak].map(|level| 10f32.powf(level / 10.0)).into();
        history.add(Trace { first: 0.0, step: 1.0, powers });
        history.levels.map(|levels| (levels.bottom, levels.top)).unwrap()
    }

    #[test]
    fn the_range_ignores_flicker_grows_at_once_and_shrinks_later() {
        let mut history = History::default();
        assert_eq!(add(&mut history, -103.9, -34.1), (-110.0, -30.0));
        assert_eq!(add(&mut history, -104.1, -33.9), (-110.0, -30.0));
        assert_eq!(add(&mut history, -103.0, -5.0), (-120.0, 0.0));
        let later = Vec::from_iter((0..300).map(|_| add(&mut history, -103.0, -35.0).1));
        assert_eq!((later[10], later[60], history.rows.len()), (0.0, -30.0, MOST_ROWS));
    }
}
