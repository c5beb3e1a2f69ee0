//! A real recording of the 2.4 GHz band, channelized and then demodulated.

use airspyd::Complex32;

use super::{Shell, support::fixture};

const ACCESS_ADDRESS: u32 = 0x8E89_BED6;
const SAMPLES_PER_BIT: usize = 2;

/// Bytes go on the air with their lowest bit first.
fn number(bits: &[bool]) -> u32 {
    bits.iter().rev().fold(0, |number, bit| number << 1 | u32::from(*bit))
}

/// Undoes the whitening, x⁷ + x⁴ + 1 seeded with the channel's index.
fn dewhiten(bits: &[bool], channel_index: u8) -> Vec<bool> {
    let mut register = 0x40 | channel_index;
    let mut next = || {
        let out = register & 1 == 1;
        register = register >> 1 ^ if out { 0x44 } else { 0 };
        out
    };
    bits.iter().map(|bit| bit ^ next()).collect()
}

/// Zero for a packet that ends in its own CRC-24.
fn crc_remainder(bits: &[bool]) -> u32 {
    bits.iter().fold(0x55_5555, |register: u32, bit| {
        let feedback = (register >> 23 == 1) ^ bit;
        (register << 1 ^ if feedback { 0x65B } else { 0 }) & 0xFF_FFFF
    })
}

/// Where the advertising packets with good CRCs begin, in microseconds.
fn good_packets(samples: &[Complex32], channel_index: u8) -> Vec<usize> {
    // GFSK: the phase rises during a one and falls during a zero.
    let rising = Vec::from_iter(
        samples.windows(SAMPLES_PER_BIT + 1).map(|bit| (bit[SAMPLES_PER_BIT] * bit[0].conj()).im > 0.0),
    );
    let bits_from = |start: usize| rising[start..].iter().copied().step_by(SAMPLES_PER_BIT);
    let is_good = |start: &usize| {
        if number(&Vec::from_iter(bits_from(*start).take(32))) != ACCESS_ADDRESS {
            return false;
        }
        let packet = dewhiten(&Vec::from_iter(bits_from(*start).skip(32)), channel_index);
        let length = packet.get(8..16).map(|payload_bytes| 16 + 8 * number(payload_bytes) as usize + 24);
        length.and_then(|length| packet.get(..length)).is_some_and(|packet| crc_remainder(packet) == 0)
    };
    (0..rising.len()).filter(is_good).map(|start| start / SAMPLES_PER_BIT).collect()
}

#[test]
fn advertising_packets_have_good_crcs_on_all_three_channels() {
    const NAME: &str = "ble-advertising_2441M_96M.cs8";
    let Some(recording) = fixture(&format!("recordings/{NAME}")) else { return };
    let shell = Shell::new();
    std::os::unix::fs::symlink(recording, shell.0.path().join(NAME)).unwrap();
    shell.succeeds(&format!("dsp channelize --channels 48 --offset 0.5 {NAME} ."));

    for (file, channel_index, microseconds) in [
        ("ch28_2402M_2000k.cf32", 37, 1980),
        ("ch40_2426M_2000k.cf32", 38, 2460),
        ("ch19_2480M_2000k.cf32", 39, 2930),
    ] {
        let starts = good_packets(&shell.load(file), channel_index);
        assert!(starts.iter().any(|start| start.abs_diff(microseconds) < 50), "{file}: {starts:?}");
    }
}
