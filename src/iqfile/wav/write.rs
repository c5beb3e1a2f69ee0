//! Makes the header of a WAV file.

use airspyd_model::{Format, Frequency, SampleRate};

use super::{AUXI_CENTRE_AT, FLOAT, PCM, XML_CENTRE};

const DS64_BYTES: usize = 28;
const AUXI_BYTES: usize = 68;
/// In a length field: the length is elsewhere, or the samples run to the end of the file.
const UNKNOWN_LENGTH: u32 = u32::MAX;

/// What a WAV file is to hold.
#[derive(Clone, Copy, Debug)]
pub struct WavFormat {
    tag: u16,
    channels: u16,
    frame_bytes: u16,
    rate: SampleRate,
    /// `None` for audio, which gets the plain 44-byte header.
    centre: Option<Frequency>,
}

impl WavFormat {
    /// IQ in two channels, or `raw` codes in one, as `airspy_rx -w` has them.
    pub fn samples(format: Format, rate: SampleRate, centre: Option<Frequency>) -> Self {
        Self {
            tag: if format == Format::Cf32 { FLOAT } else { PCM },
            channels: if format == Format::Raw { 1 } else { 2 },
            frame_bytes: format.bytes_per_sample() as u16,
            rate,
            centre: Some(centre.unwrap_or_default()),
        }
    }

    /// Mono 16-bit audio.
    pub fn audio(rate: SampleRate) -> Self {
        Self { tag: PCM, channels: 1, frame_bytes: 2, rate, centre: None }
    }

    /// The header for so many bytes of samples, or for an unknown number. Its own length is the same for
    /// any, so the final header can overwrite the first.
    pub fn header(&self, data_bytes: Option<u64>) -> Vec<u8> {
        // `fmt ` comes first wherever it can, because some SDR programs look for it nowhere else.
        let mut chunks = self.format_chunk();
        if let Some(centre) = self.centre {
            chunks.extend(auxi_chunk(centre));
        }
        let mut spare = if self.centre.is_some() { chunk(b"JUNK", &[0; DS64_BYTES]) } else { Vec::new() };
        let riff_bytes = data_bytes.map(|bytes| bytes + (4 + chunks.len() + spare.len() + 8) as u64);
        let (magic, lengths) = match riff_bytes.zip(data_bytes) {
            Some((riff, data)) if riff < UNKNOWN_LENGTH.into() => (b"RIFF", [riff as u32, data as u32]),
            // Beyond 4 GiB the lengths move to a `ds64` chunk, which takes the spare one's room.
            Some((riff, data)) if !spare.is_empty() => {
                let fields = [riff, data, data / u64::from(self.frame_bytes)].map(u64::to_le_bytes);
                chunks.splice(..0, chunk(b"ds64", &[fields.as_flattened(), &[0; 4]].concat()));
                spare.clear();
                (b"RF64", [UNKNOWN_LENGTH; 2])
            }
            _ => (b"RIFF", [UNKNOWN_LENGTH; 2]),
        };
        let [riff_length, data_length] = lengths.map(u32::to_le_bytes);
        [magic, &riff_length, b"WAVE", &chunks[..], &spare[..], b"data", &data_length].concat()
    }

    fn format_chunk(&self) -> Vec<u8> {
        let Self { tag, channels, frame_bytes, rate, .. } = *self;
        let fields: [&[u8]; 6] = [
            &tag.to_le_bytes(),
            &channels.to_le_bytes(),
            &rate.get().to_le_bytes(),
            &rate.get().saturating_mul(frame_bytes.into()).to_le_bytes(),
            &frame_bytes.to_le_bytes(),
            &(8 * frame_bytes / channels).to_le_bytes(),
        ];
        chunk(b"fmt ", &fields.concat())
    }
}

/// SDR#'s binary form, or SDR Console's XML for a centre that does not fit in its 32 bits.
fn auxi_chunk(centre: Frequency) -> Vec<u8> {
    let Ok(hertz) = u32::try_from(centre.hz()) else {
        let xml = format!(
            r#"<?xml version="1.0"?><SDR-XML-Root><Definition {XML_CENTRE}="{}"/></SDR-XML-Root>"#,
            centre.hz()
        );
        return chunk(b"auxi", &Vec::from_iter(xml.encode_utf16().flat_map(u16::to_le_bytes)));
    };
    let mut body = [0; AUXI_BYTES];
    body[AUXI_CENTRE_AT..][..4].copy_from_slice(&hertz.to_le_bytes());
    chunk(b"auxi", &body)
}

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [id, &(body.len() as u32).to_le_bytes(), body].concat()
}
