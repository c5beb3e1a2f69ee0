//! SpyServer's protocol on the wire: a client's [`Command`]s, and the server's [`Message`]s. Every field
//! is a little-endian `u32`. No I/O.

/// 2.0.1700. Clients give up unless the first two numbers are these.
const VERSION: u32 = 0x0200_06A4;
pub const COMMAND_HEADER: usize = 8;
const LONGEST_COMMAND: usize = 256;
const MESSAGE_HEADER: usize = 20;
const AUTOMATIC_GAIN: u32 = u32::MAX;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ProtocolError {
    #[error(
        "it sent a command of {0} bytes, and SpyServer's protocol allows {LONGEST_COMMAND}; is it on the right port?"
    )]
    TooLong(u32),
    #[error("it sent a command of type {0} that is too short")]
    TooShort(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IqFormat {
    U8,
    I16,
    I24,
    F32,
}

impl IqFormat {
    pub fn bytes_per_sample(self) -> usize {
        match self {
            Self::U8 => 2,
            Self::I16 => 4,
            Self::I24 => 6,
            Self::F32 => 8,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setting {
    Mode {
        iq: bool,
        fft: bool,
    },
    Streaming(bool),
    Gain(u32),
    IqFormat(IqFormat),
    IqCentre(u32),
    IqStage(u32),
    /// In dB; none for automatic.
    DigitalGain(Option<u32>),
    FftCentre(u32),
    FftStage(u32),
    FftOffsetDb(i32),
    FftRangeDb(u32),
    FftBins(usize),
}

#[derive(Debug, PartialEq)]
pub enum Command {
    Hello,
    Set(Setting),
    Ping,
    /// Unknown, or for something that is not offered, such as audio.
    Other,
}

/// What precedes a command's body.
pub struct CommandHeader {
    kind: u32,
    pub body_length: usize,
}

fn word(bytes: &[u8], index: usize) -> Option<u32> {
    bytes.as_chunks().0.get(index).copied().map(u32::from_le_bytes)
}

impl CommandHeader {
    pub fn parse(bytes: [u8; COMMAND_HEADER]) -> Result<Self, ProtocolError> {
        let [kind, length] = [0, 1].map(|index| word(&bytes, index).unwrap_or_default());
        match length as usize {
            body_length @ ..=LONGEST_COMMAND => Ok(Self { kind, body_length }),
            _ => Err(ProtocolError::TooLong(length)),
        }
    }

    pub fn command(&self, body: &[u8]) -> Result<Command, ProtocolError> {
        let field = |index| word(body, index).ok_or(ProtocolError::TooShort(self.kind));
        Ok(match self.kind {
            0 => field(0).map(|_version| Command::Hello)?,
            2 => setting(field(0)?, field(1)?).map_or(Command::Other, Command::Set),
            3 => Command::Ping,
            _ => Command::Other,
        })
    }
}

/// Values are brought into the ranges that the protocol gives.
fn setting(number: u32, value: u32) -> Option<Setting> {
    Some(match number {
        0 => Setting::Mode { iq: value & 1 != 0, fft: value & 4 != 0 },
        1 => Setting::Streaming(value != 0),
        2 => Setting::Gain(value),
        100 => Setting::IqFormat(match value {
            1 => IqFormat::U8,
            2 => IqFormat::I16,
            3 => IqFormat::I24,
            4 => IqFormat::F32,
            _ => return None,
        }),
        101 => Setting::IqCentre(value),
        102 => Setting::IqStage(value),
        103 => Setting::DigitalGain((value != AUTOMATIC_GAIN).then_some(value)),
        201 => Setting::FftCentre(value),
        202 => Setting::FftStage(value),
        203 => Setting::FftOffsetDb((value as i32).clamp(-100, 100)),
        204 => Setting::FftRangeDb(value.clamp(10, 150)),
        205 => Setting::FftBins(value.clamp(100, 32_768) as usize),
        _ => return None,
    })
}

pub struct DeviceInfo {
    /// 1 for an R2 or Mini, 2 for an HF+.
    pub device_type: u32,
    pub serial: u32,
    pub rate: u32,
    pub bandwidth: u32,
    pub last_stage: u32,
    pub most_gain: u32,
    pub tuning_range: [u32; 2],
    pub adc_bits: u32,
}

#[derive(Clone, Copy)]
pub struct ClientSync {
    pub can_control: bool,
    pub gain: u32,
    pub device_centre: u32,
    pub iq_centre: u32,
    pub fft_centre: u32,
    /// The lowest and highest centre, for both streams.
    pub range: [u32; 2],
}

#[derive(Clone, Copy)]
pub enum Message {
    DeviceInfo,
    ClientSync,
    Pong,
    Iq { format: IqFormat, gain_db: u16, sequence: u32 },
    Fft { sequence: u32 },
}

impl Message {
    /// Makes `buffer` the header and room for a body of `length`, and returns that room.
    pub fn begin(self, buffer: &mut Vec<u8>, length: usize) -> &mut [u8] {
        let (kind, stream, sequence) = match self {
            Self::DeviceInfo => (0, 0, 0),
            Self::ClientSync => (1, 0, 0),
            Self::Pong => (2, 0, 0),
            Self::Iq { format, gain_db, sequence } => {
                let kind = match format {
                    IqFormat::U8 => 100,
                    IqFormat::I16 => 101,
                    IqFormat::I24 => 102,
                    IqFormat::F32 => 103,
                };
                (kind | u32::from(gain_db) << 16, 1, sequence)
            }
            Self::Fft { sequence } => (301, 4, sequence),
        };
        buffer.resize(MESSAGE_HEADER + length, 0);
        let (header, body) = buffer.split_at_mut(MESSAGE_HEADER);
        header.copy_from_slice(
            [VERSION, kind, stream, sequence, length as u32].map(u32::to_le_bytes).as_flattened(),
        );
        body
    }

    pub fn with_words(self, words: &[u32]) -> Vec<u8> {
        let mut buffer = Vec::new();
        let body = self.begin(&mut buffer, size_of_val(words));
        for (bytes, word) in body.as_chunks_mut().0.iter_mut().zip(words) {
            *bytes = word.to_le_bytes();
        }
        buffer
    }
}

impl DeviceInfo {
    pub fn message(&self) -> Vec<u8> {
        let Self { device_type, serial, rate, bandwidth, last_stage, most_gain, tuning_range, adc_bits } =
            *self;
        let ([lowest, highest], gain_stages, first_stage, forced_format) = (tuning_range, most_gain, 0, 0);
        let first_half = [device_type, serial, rate, bandwidth, last_stage, gain_stages];
        let second_half = [most_gain, lowest, highest, adc_bits, first_stage, forced_format];
        Message::DeviceInfo.with_words([first_half, second_half].as_flattened())
    }
}

impl ClientSync {
    /// Whether it says more than `earlier` and the client's own settings. Some clients adopt each sync late and
    /// send its values back, so an echo would undo what their user has set meanwhile.
    pub fn is_news_after(&self, earlier: &Self) -> bool {
        let receiver = |sync: &Self| (!sync.can_control).then_some((sync.gain, sync.device_centre));
        (self.range, receiver(self)) != (earlier.range, receiver(earlier))
    }

    pub fn message(&self) -> Vec<u8> {
        let centres =
            [self.can_control.into(), self.gain, self.device_centre, self.iq_centre, self.fft_centre];
        Message::ClientSync.with_words(&[&centres[..], &self.range, &self.range].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_are_an_error_or_a_command_with_its_value_in_range() {
        let (mut random, mut settings) = (fastrand::Rng::with_seed(18), 0);
        for _ in 0..200_000 {
            let mut word =
                |small: u32| if random.u8(..8) == 0 { random.u32(..) } else { random.u32(..small) };
            let words = [word(5), word(12), word(210), word(u32::MAX)].map(u32::to_le_bytes);
            let (header, rest) = words.as_flattened().split_first_chunk().unwrap();
            let Ok(header) = CommandHeader::parse(*header) else { continue };
            assert!(header.body_length <= LONGEST_COMMAND);
            let Ok(Command::Set(setting)) = header.command(&rest[..header.body_length.min(8)]) else {
                continue;
            };
            settings += 1;
            match setting {
                Setting::FftBins(bins) => assert!((100..=32_768).contains(&bins)),
                Setting::FftRangeDb(range) => assert!((10..=150).contains(&range)),
                _ => {}
            }
        }
        assert!(settings > 100);
    }
}
