//! A [`Wire`] turns a tuner's samples into the bytes that a receiver sends, and holds them until they fill a
//! transfer. No I/O.

use airspyd_compat::pack;
use airspyd_model::{Family, Format};

/// Silence is made in pieces of so many samples, as it is needed.
const SILENCE_SAMPLES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    /// An R2's or Mini's codes, each in 16 bits.
    Unpacked,
    /// The same, eight in 12 bytes.
    Packed,
    /// An HF+'s IQ, with Q before I.
    QFirst,
}

impl Encoding {
    /// As a receiver of this family sends when it is switched on.
    pub fn of(family: Family) -> Self {
        if family.facts().has_raw_format { Self::Unpacked } else { Self::QFirst }
    }

    /// What to ask of the daemon.
    pub fn format(self) -> Format {
        if self == Self::QFirst { Format::Cs16 } else { Format::Raw }
    }
}

/// Give it more only after [`take`](Self::take) has failed. It then never holds more than a transfer and a block.
pub struct Wire {
    encoding: Encoding,
    bytes: Vec<u8>,
    /// How many of `bytes` have been taken.
    taken: usize,
    /// Codes that do not fill a packed group yet.
    loose_codes: Vec<u8>,
    silence: Vec<u8>,
    silence_owed: u64,
}

impl Wire {
    pub fn new(encoding: Encoding) -> Self {
        let silence = encoding.format().silence().repeat(SILENCE_SAMPLES);
        Self { encoding, bytes: Vec::new(), taken: 0, loose_codes: Vec::new(), silence, silence_owed: 0 }
    }

    pub fn push(&mut self, samples: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.taken));
        match self.encoding {
            Encoding::Unpacked => self.bytes.extend_from_slice(samples),
            Encoding::QFirst => {
                self.bytes.extend(samples.as_chunks().0.iter().flat_map(|&[a, b, c, d]| [c, d, a, b]))
            }
            Encoding::Packed => {
                self.loose_codes.extend_from_slice(samples);
                let groups = self.loose_codes.as_chunks().0;
                let (whole, start) = (size_of_val(groups), self.bytes.len());
                self.bytes.resize(start + whole / 4 * 3, 0);
                for (place, group) in self.bytes[start..].as_chunks_mut().0.iter_mut().zip(groups) {
                    *place = pack(group);
                }
                self.loose_codes.drain(..whole);
            }
        }
    }

    pub fn push_silence(&mut self, samples: u64) {
        self.silence_owed += samples;
    }

    /// The next `length` bytes, if there are so many.
    pub fn take(&mut self, length: usize) -> Option<&[u8]> {
        while self.bytes.len() - self.taken < length {
            let samples = self.silence_owed.min(SILENCE_SAMPLES as u64);
            if samples == 0 {
                return None;
            }
            let silence = std::mem::take(&mut self.silence);
            self.push(&silence[..samples as usize * self.encoding.format().bytes_per_sample()]);
            (self.silence, self.silence_owed) = (silence, self.silence_owed - samples);
        }
        self.taken += length;
        Some(&self.bytes[self.taken - length..self.taken])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_groups_stay_whole_however_samples_silence_and_transfers_are_cut() {
        const CODES: usize = 48_000;
        for (signal, silence, transfer) in [(1, 0, 512), (13, 5, 512), (1001, 9001, 1536), (8, 8, 100)] {
            let code = |n: usize| if n % (signal + silence) < signal { n as u16 % 4096 } else { 2048 };
            let codes = Vec::from_iter((0..2 * CODES).flat_map(|n| code(n).to_le_bytes()));
            let (mut wire, mut sent) = (Wire::new(Encoding::Packed), Vec::new());
            let mut drain = |wire: &mut Wire| {
                while let Some(bytes) = wire.take(transfer) {
                    sent.extend_from_slice(bytes);
                }
            };
            for period in codes.chunks_exact(2 * (signal + silence)) {
                wire.push(&period[..2 * signal]);
                drain(&mut wire);
                wire.push_silence(silence as u64);
                drain(&mut wire);
            }
            let wanted = Vec::from_iter(codes[..2 * CODES].as_chunks().0.iter().flat_map(pack));
            assert!(sent.starts_with(&wanted), "{signal}, {silence}, {transfer}");
        }
    }
}
