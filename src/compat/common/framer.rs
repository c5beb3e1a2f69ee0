//! A `Framer` cuts a stream into blocks of the one size that a callback expects, as a [`Layout`] says.
//! Each block is a [`Delivery`]. No I/O.

use std::ops::ControlFlow;

use airspyd_model::Format;

/// What a callback's blocks are made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The format to ask of the daemon.
    pub format: Format,
    /// The samples in each block.
    pub samples: usize,
    /// The library's own number for what it makes of them.
    pub variant: i32,
}

/// One block for the callback.
pub struct Delivery<'a> {
    /// Its samples, aligned for any format. The callback may write to them.
    pub bytes: &'a mut [u8],
    /// What they are.
    pub layout: Layout,
    /// The samples lost just before it: a whole number of blocks.
    pub dropped: u64,
}

/// Takes a block, and says whether it wants more.
pub trait Sink: FnMut(Delivery<'_>) -> ControlFlow<()> {}

impl<F: FnMut(Delivery<'_>) -> ControlFlow<()>> Sink for F {}

pub struct Framer {
    layout: Layout,
    buffer: Vec<u64>,
    filled: usize,
    /// Samples still to be thrown away, to round a loss up to whole blocks.
    skip: u64,
    dropped: u64,
}

impl Framer {
    pub fn new(layout: Layout) -> Self {
        let words = (layout.samples * layout.format.bytes_per_sample()).div_ceil(size_of::<u64>());
        Self { layout, buffer: vec![0; words], filled: 0, skip: 0, dropped: 0 }
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn push(&mut self, bytes: &[u8], sink: &mut impl Sink) -> ControlFlow<()> {
        let samples = bytes.len() / self.layout.format.bytes_per_sample();
        self.fill(samples as u64, sink, |room, offset| room.copy_from_slice(&bytes[offset..][..room.len()]))
    }

    pub fn push_silence(&mut self, samples: u64, sink: &mut impl Sink) -> ControlFlow<()> {
        let silence = self.layout.format.silence();
        self.fill(samples, sink, |room, _| match silence.iter().all(|&byte| byte == 0) {
            true => room.fill(0),
            false => room.chunks_exact_mut(silence.len()).for_each(|sample| sample.copy_from_slice(silence)),
        })
    }

    /// Gives up every block that the missing samples touch.
    pub fn lose(&mut self, samples: u64) {
        let already_skipped = samples.min(self.skip);
        self.skip -= already_skipped;
        if samples > already_skipped {
            let touched = std::mem::take(&mut self.filled) as u64 + samples - already_skipped;
            let whole = touched.next_multiple_of(self.layout.samples as u64);
            (self.skip, self.dropped) = (whole - touched, self.dropped + whole);
        }
    }

    /// `write` is given room, and the offset in bytes from which to fill it.
    fn fill(
        &mut self,
        samples: u64,
        sink: &mut impl Sink,
        write: impl Fn(&mut [u8], usize),
    ) -> ControlFlow<()> {
        let (layout, size) = (self.layout, self.layout.format.bytes_per_sample());
        let bytes = &mut bytemuck::cast_slice_mut(&mut self.buffer)[..layout.samples * size];
        let mut done = samples.min(self.skip);
        self.skip -= done;
        while done < samples {
            let count = (samples - done).min((layout.samples - self.filled) as u64) as usize;
            write(&mut bytes[self.filled * size..][..count * size], done as usize * size);
            (self.filled, done) = ((self.filled + count) % layout.samples, done + count as u64);
            if self.filled == 0 {
                sink(Delivery { bytes, layout, dropped: std::mem::take(&mut self.dropped) })?;
            }
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delivered_and_dropped_blocks_account_for_every_sample() {
        const BLOCK: u64 = 8;
        for (kept, lost) in (1..20).flat_map(|kept| (0..20).map(move |lost| (kept, lost))) {
            let mut framer = Framer::new(Layout { format: Format::Raw, samples: BLOCK as usize, variant: 0 });
            let (mut sent, mut expected) = (0, 0);
            let mut sink = |Delivery { bytes, dropped, .. }: Delivery<'_>| {
                assert_eq!(dropped % BLOCK, 0);
                let first = expected + dropped as u16;
                expected = first + BLOCK as u16;
                assert_eq!(bytemuck::cast_slice::<u8, u16>(bytes), Vec::from_iter(first..expected));
                ControlFlow::Continue(())
            };
            for (kept, lost) in [(kept, lost), (kept, lost), (kept, lost), (3 * BLOCK as u16, 0)] {
                let _ = framer.push(bytemuck::cast_slice(&Vec::from_iter(sent..sent + kept)), &mut sink);
                framer.lose(lost.into());
                sent += kept + lost;
            }
            assert_eq!(expected, sent - sent % BLOCK as u16, "keeping {kept} and losing {lost}");
        }
    }
}
