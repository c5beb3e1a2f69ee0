//! [`History`] is a bank's latest input, laid out as its branch filters read it.
//!
//! Each hop of input is a row, and each four neighbouring samples of a row belong to a column. A column
//! lies together in memory, so a filter reads it in order and its samples do not evict each other.

use num_complex::Complex32;

use crate::quads::{Buffer, LANES, Quad};

pub struct History {
    hop: usize,
    /// The rows that a frame shares with the one before.
    overlap: usize,
    batch: usize,
    /// The rows that a column has room for.
    height: usize,
    columns: Buffer,
    /// The first row of the next frame, and how many samples have come of its last.
    start: usize,
    filled: usize,
}

impl History {
    /// Silence, for frames of this many `rows` that are made up to a `batch` at a time.
    pub fn new(hop: usize, rows: usize, batch: usize) -> Self {
        // With room to slide, the rows need not be moved back after every batch. An odd number of cache
        // lines spreads the columns over the cache's sets.
        let height = (2 * rows + 2 * batch).next_multiple_of(4) + 2;
        let columns = Buffer::zeroed(height * hop.next_multiple_of(LANES));
        Self { hop, overlap: rows - 1, batch, height, columns, start: 0, filled: 0 }
    }

    /// Every column from row `first` on. Stale rows follow the last that has come.
    #[inline(always)]
    pub fn columns(&self, first: usize) -> impl Iterator<Item = &[Quad]> {
        self.columns.as_chunks().0.chunks_exact(self.height).map(move |column| &column[first..])
    }

    /// Takes up to a batch off the front of `input`. Returns the first row of the frames that are now
    /// complete, and how many they are.
    #[inline(always)]
    pub fn take(&mut self, input: &mut &[Complex32]) -> (usize, usize) {
        if self.start + self.overlap + self.batch >= self.height {
            for column in self.columns.as_chunks_mut::<LANES>().0.chunks_exact_mut(self.height) {
                column.copy_within(self.start..=self.start + self.overlap, 0);
            }
            self.start = 0;
        }
        let (first, taken) = (self.start, input.len().min(self.batch * self.hop - self.filled));
        let taken = input.split_off(..taken).unwrap_or_default();
        let (head, rest) = taken.split_at(taken.len().min((self.hop - self.filled) % self.hop));
        let (rows, tail) = rest.split_at(rest.len() / self.hop * self.hop);
        self.push_samples(head);
        self.push_rows(rows);
        self.push_samples(tail);
        (first, self.start - first)
    }

    #[inline(always)]
    fn push_samples(&mut self, samples: &[Complex32]) {
        let row = self.start + self.overlap;
        for (&sample, place) in samples.iter().zip(self.filled..) {
            self.columns[(place / LANES * self.height + row) * LANES + place % LANES] = sample;
        }
        self.filled += samples.len();
        if self.filled == self.hop {
            (self.start, self.filled) = (self.start + 1, 0);
        }
    }

    #[inline(always)]
    fn push_rows(&mut self, rows: &[Complex32]) {
        let (hop, count) = (self.hop, rows.len() / self.hop);
        let columns = self.columns.as_chunks_mut::<LANES>().0.chunks_exact_mut(self.height);
        for (column, first) in columns.zip((0..).step_by(LANES)) {
            let quads = column[self.start + self.overlap..][..count].iter_mut();
            if first + LANES <= hop {
                for (row, quad) in quads.enumerate() {
                    quad.copy_from_slice(&rows[row * hop + first..][..LANES]);
                }
            } else {
                for (row, quad) in quads.enumerate() {
                    *quad = std::array::from_fn(|lane| rows[row * hop + (first + lane).min(hop - 1)]);
                }
            }
        }
        self.start += count;
    }
}
