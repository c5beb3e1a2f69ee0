//! What a picture needs to know of any number of averages, in bounded memory.

use std::time::Duration;

use airspyd_model::BootTime;
use jiff::Zoned;

use super::{averager::Average, text::local_time, trace::Trace};

/// The size of the waterfall, at most.
pub const COLUMNS: usize = 1100;
pub const MOST_ROWS: usize = 400;

/// The strongest level of each column. Empty for a time without samples.
pub type Row = Vec<f32>;

pub struct Survey {
    pub began: Zoned,
    pub averages: u64,
    pub length: Duration,
    /// The strongest that each bin was in any average.
    pub highest: Trace,
    /// Oldest first. When they get too many, each two become one.
    pub rows: Vec<Row>,
    pub row_time: Duration,
    /// Weighted by transforms, so that an average that was cut short counts for less.
    sums: Vec<f64>,
    transforms: u64,
    origin: BootTime,
    average_time: Duration,
}

impl Survey {
    pub fn new(first: &Average) -> Self {
        let mut survey = Self {
            began: local_time(first),
            averages: 0,
            length: Duration::ZERO,
            highest: first.trace.clone(),
            rows: Vec::new(),
            row_time: first.length,
            sums: vec![0.0; first.trace.powers.len()],
            transforms: 0,
            origin: first.began,
            average_time: first.length,
        };
        survey.add(first);
        survey
    }

    /// Takes an average that has the bins of the first.
    pub fn add(&mut self, Average { trace, began, length, transforms, .. }: &Average) {
        for ((sum, highest), &power) in self.sums.iter_mut().zip(&mut self.highest.powers).zip(&trace.powers)
        {
            *sum += f64::from(power) * *transforms as f64;
            *highest = highest.max(power);
        }
        self.averages += 1;
        self.transforms += transforms;
        self.length += *length;

        // Sweeps differ in length, and a long one fills every row that it lasts through.
        let (start, half) = (began.since(self.origin), self.average_time / 2);
        let (first, last) = (start + half, start + half.max(length.saturating_sub(half)));
        while last >= self.row_time * MOST_ROWS as u32 {
            self.rows = self.rows.chunks(2).map(|pair| merged(&pair[0], &pair[pair.len() - 1])).collect();
            self.row_time *= 2;
        }
        let [first, last] = [first, last].map(|time| time.div_duration_f64(self.row_time) as usize);
        self.rows.resize(self.rows.len().max(last + 1), Row::new());
        let levels = Vec::from_iter(trace.columns(&trace.extent(), COLUMNS).flatten());
        for row in &mut self.rows[first..=last] {
            *row = merged(row, &levels);
        }
    }

    pub fn mean(&self) -> Trace {
        let powers = self.sums.iter().map(|sum| (sum / self.transforms as f64) as f32).collect();
        Trace { powers, ..self.highest }
    }
}

fn merged(one: &Row, other: &Row) -> Row {
    match (one.is_empty(), other.is_empty()) {
        (true, _) => other.clone(),
        (_, true) => one.clone(),
        _ => one.iter().zip(other).map(|(a, b)| a.max(*b)).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn average(second: u64, power: f32) -> Average {
        Average {
            trace: Trace { first: 0.0, step: 1.0, powers: vec![power; 8] },
            began: BootTime::from_nanos(second * 1_000_000_000),
            utc: std::time::UNIX_EPOCH,
            length: Duration::from_secs(1),
            transforms: 1,
        }
    }

    #[test]
    fn a_long_survey_stays_small_and_keeps_its_bursts_and_outages_in_place() {
        let mut survey = Survey::new(&average(0, 0.01));
        for second in (1..1000).chain(2000..3000) {
            survey.add(&average(second, if second == 803 { 1.0 } else { 0.01 }));
        }
        assert_eq!((survey.rows.len(), survey.row_time.as_secs()), (375, 8));
        let level = |second: usize| survey.rows[second / 8].first().map(|level| level.round());
        assert_eq!([795, 803, 1500, 2500].map(level), [Some(-20.0), Some(0.0), None, Some(-20.0)]);
        assert!((survey.mean().powers[0] - 0.010495).abs() < 1e-6);
    }
}
