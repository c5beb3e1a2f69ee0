//! [`Firmware`] answers control requests as a receiver would. It does no I/O: what a request is to change comes
//! back as an [`Effect`].

mod hf_plus;
mod r2_mini;

use airspyd_client::Device as Receiver;
use airspyd_model::{Family, Frequency, Key, SampleRate, Value, protocol::RECEIVER_MODE};
use libusb1_sys::constants::*;

use crate::descriptors;

const READ: bool = true;
const WRITE: bool = false;

/// A control request's setup packet.
#[derive(Clone, Copy)]
pub struct Setup {
    pub request_type: u8,
    pub request: u8,
    pub value: u16,
    pub index: u16,
    pub length: u16,
}

impl Setup {
    pub fn parse(bytes: [u8; LIBUSB_CONTROL_SETUP_SIZE]) -> Self {
        let word = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        Self { request_type: bytes[0], request: bytes[1], value: word(2), index: word(4), length: word(6) }
    }

    pub fn is_read(self) -> bool {
        self.request_type & LIBUSB_ENDPOINT_DIR_MASK == LIBUSB_ENDPOINT_IN
    }
}

pub enum Effect {
    Stream(bool),
    Pack(bool),
    SetRate(SampleRate),
    Tune(Frequency),
    Set(Key, Value),
    /// The program expects a tuner register to change what it receives.
    IgnoreRegister(u8),
}

#[derive(Default)]
pub struct Answer {
    /// It may be longer than the program has asked for.
    pub reply: Vec<u8>,
    pub effect: Option<Effect>,
}

impl Answer {
    fn bytes(reply: impl Into<Vec<u8>>) -> Self {
        Self { reply: reply.into(), effect: None }
    }

    fn words(words: impl IntoIterator<Item = u32>) -> Self {
        Self::bytes(Vec::from_iter(words.into_iter().flat_map(u32::to_le_bytes)))
    }

    /// Index 0 asks how many there are, and index n for the first n.
    fn list(words: impl ExactSizeIterator<Item = u32>, index: u16) -> Self {
        if index == 0 { Self::words([words.len() as u32]) } else { Self::words(words.take(index.into())) }
    }

    /// With a NUL, and padded to whole words.
    fn text(text: &str) -> Self {
        let mut bytes = Vec::from(text);
        bytes.resize((text.len() + 1).next_multiple_of(4), 0);
        Self::bytes(bytes)
    }

    fn doing(effect: Effect) -> Self {
        Self::default().and(effect)
    }

    fn and(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }
}

pub enum Stall {
    /// The real firmware would not take it either.
    Malformed,
    /// It would harm the receiver or its other readers. The words say what it reaches.
    Refused(&'static str),
}

pub struct Firmware {
    receiver: Receiver,
    family: Family,
    is_unseen: bool,
    has_bias: bool,
    /// What the program has written to the tuner, which never gets there.
    tuner_registers: [u8; 256],
}

impl Firmware {
    pub fn new(receiver: Receiver, family: Family, is_unseen: bool) -> Self {
        let has_bias = receiver.setting(Key::BiasTee.name()) == Some(&Value::Switch(true));
        Self { receiver, family, is_unseen, has_bias, tuner_registers: [0; 256] }
    }

    /// `data` is what the program sends, if the request is a write.
    pub fn answer(&mut self, setup: Setup, data: &[u8]) -> Result<Answer, Stall> {
        const KIND: u8 = 0x60;
        match (setup.request_type & KIND, setup.request, setup.is_read()) {
            (LIBUSB_REQUEST_TYPE_STANDARD, ..) => self.answer_standard(setup).ok_or(Stall::Malformed),
            (LIBUSB_REQUEST_TYPE_VENDOR, RECEIVER_MODE, WRITE) if setup.value <= 1 => {
                Ok(Answer::doing(Effect::Stream(setup.value == 1)))
            }
            (LIBUSB_REQUEST_TYPE_VENDOR, ..) if self.family == Family::HfPlus => {
                self.answer_hf_plus(setup, data)
            }
            (LIBUSB_REQUEST_TYPE_VENDOR, ..) => self.answer_r2_mini(setup, data),
            _ => Err(Stall::Malformed),
        }
    }

    fn answer_standard(&self, setup: Setup) -> Option<Answer> {
        Some(Answer::bytes(match (setup.request, setup.is_read()) {
            (LIBUSB_REQUEST_GET_STATUS, READ) => vec![0, 0],
            (LIBUSB_REQUEST_GET_DESCRIPTOR, READ) => {
                descriptors::bytes(self.family, self.receiver.serial, setup.value)?
            }
            (LIBUSB_REQUEST_GET_CONFIGURATION, READ) => vec![descriptors::CONFIGURATION],
            (LIBUSB_REQUEST_CLEAR_FEATURE, WRITE) => Vec::new(),
            _ => return None,
        }))
    }

    fn has(&self, key: Key) -> bool {
        self.receiver.setting(key.name()).is_some()
    }

    /// Stalls if the receiver's own firmware lacks the setting.
    fn set(&self, key: Key, value: impl Into<Value>) -> Result<Effect, Stall> {
        if self.has(key) || self.is_unseen {
            Ok(Effect::Set(key, value.into()))
        } else {
            Err(Stall::Malformed)
        }
    }

    fn listed_rate(&self, index: u16) -> Option<SampleRate> {
        self.receiver.sample_rates.get(usize::from(index)).copied()
    }

    fn rate_list(&self, index: u16) -> Answer {
        Answer::list(self.receiver.sample_rates.iter().map(|rate| rate.get()), index)
    }
}
