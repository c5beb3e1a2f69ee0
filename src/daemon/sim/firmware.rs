//! [`Firmware`] is what sets one family of simulated receivers apart from another. It shows its
//! [`Identity`] on USB, and its [`Controls`] to tests.

use std::time::Duration;

use airspyd_model::Family;
use serde::Serialize;

use super::{air::Passband, block::Plane};
use crate::usb::Setup;

/// A receiver's firmware and front end, from power-on.
pub(super) trait Firmware: Send {
    fn identity(&self) -> Identity;

    /// Carries out a vendor request, and gives the whole reply to one that reads.
    fn request(&mut self, setup: Setup, stage: DataStage<'_>) -> Result<Vec<u8>, Refusal>;

    /// The receiver mode is being switched on.
    fn start(&mut self) {}

    /// For how long the last request keeps the receiver from sending. Asking resets it.
    fn take_pause(&mut self) -> Duration {
        Duration::ZERO
    }

    fn controls(&self) -> Controls;

    fn tuning(&self) -> Passband;

    fn wire(&self) -> Wire;

    /// Appends a block of samples, whose full scale is 1, as the receiver sends them.
    fn encode(&self, i: &Plane, q: &Plane, wire: &mut Vec<u8>);
}

/// The request that starts and stops the stream, which is the same in every family.
pub(super) const RECEIVER_MODE: u8 = 1;

#[derive(Clone, Copy)]
pub(super) enum DataStage<'a> {
    /// The host asks for this many bytes.
    In(usize),
    Out(&'a [u8]),
}

/// Why a request stalls.
pub(super) enum Refusal {
    /// The request is optional, and this firmware lacks it.
    Unsupported,
    /// No firmware takes the request, or not with these arguments.
    Invalid,
    /// A real receiver might obey, and come to harm.
    Forbidden,
}

/// The shape of the stream.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Wire {
    pub bytes_per_second: u32,
    /// How many bytes after a start are zeros, not samples.
    pub stale_bytes: usize,
    /// How many bytes the receiver holds before they go to the host.
    pub buffer_bytes: usize,
    /// How many bytes the firmware hands to its USB controller at a time.
    pub block_bytes: usize,
}

/// What a receiver's USB descriptors say.
#[derive(Clone, Debug)]
pub struct Identity {
    /// The protocol that the receiver speaks.
    pub family: Family,
    /// Vendor and product.
    pub usb_id: (u16, u16),
    /// Manufacturer, product and serial.
    pub strings: [String; 3],
    /// The bulk endpoints of each alternate setting of its interface.
    pub endpoints: &'static [&'static [u8]],
}

/// How a receiver has been set. Controls that its family lacks stay at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Controls {
    /// The frequency last sent, in hertz: the centre, or an HF+'s oscillator.
    pub frequency: u64,
    /// IQ samples a second.
    pub sample_rate: u32,
    /// Whether the antenna is powered.
    pub bias_tee: bool,
    /// R2 and Mini: whether samples are packed.
    pub packing: bool,
    /// R2 and Mini: the LNA's step.
    pub lna_gain: u8,
    /// R2 and Mini: the mixer's step.
    pub mixer_gain: u8,
    /// R2 and Mini: the VGA's step.
    pub vga_gain: u8,
    /// R2 and Mini: the LNA's AGC.
    pub lna_agc: bool,
    /// R2 and Mini: the mixer's AGC.
    pub mixer_agc: bool,
    /// HF+: the AGC.
    pub agc: bool,
    /// HF+: how often the AGC was written since power-on.
    pub agc_writes: u32,
    /// HF+: the AGC's threshold.
    pub agc_threshold_high: bool,
    /// HF+: the attenuator, in decibels.
    pub attenuation: f32,
    /// HF+: the preamplifier.
    pub preamp: bool,
}

/// Answers by the convention of both families: index 0 asks how many, index n for the first n.
pub(super) fn listing(index: u16, items: impl ExactSizeIterator<Item = u32>) -> Vec<u8> {
    match index {
        0 => words([items.len() as u32]),
        count => words(items.take(count.into())),
    }
}

pub(super) fn words(words: impl IntoIterator<Item = u32>) -> Vec<u8> {
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}

/// The nearest two's complement code of an ADC whose codes run from `-full_scale`, clipped.
#[inline]
pub(super) fn digitise(sample: f32, full_scale: f32) -> u16 {
    // Adding this constant leaves the rounded value in the low bits. Unlike a cast, the addition vectorises.
    const ROUNDER: f32 = (3 << 22) as f32;
    ((sample * full_scale).clamp(-full_scale, full_scale - 1.0) + ROUNDER).to_bits() as u16
}
