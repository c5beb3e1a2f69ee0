//! The devices and channels of OP25's `multi_rx.py`. It retunes a device at each grant, so it gets one
//! for the control channel and one for each call, and needs no list of voice frequencies.

use airspyd_model::{Frequency, SampleRate};
use serde_json::{Value as Json, json};

use super::Channel;

pub const DEFAULT_CALLS: usize = 4;
/// The demodulator's own rate, so that OP25 has nothing to decimate.
const RATE: SampleRate = SampleRate::literal(24_000);
const SYSTEM_NAME: &str = "P25";
/// OP25's usual port for audio. Each channel takes two ports, for the two slots of Phase 2.
const FIRST_AUDIO_PORT: usize = 23_456;
const AUDIO_PORT_STEP: usize = 10;

/// What a device is while it is tuned to `frequency`.
pub fn channel(frequency: Frequency) -> Channel {
    let bandwidth = Frequency::from_hz(u64::from(RATE.get()) * 4 / 5);
    Channel { centre: frequency, rate: RATE, bandwidth, frequencies: vec![frequency], range: None }
}

/// `control` is not empty.
pub fn configuration(control: &[Frequency], calls: usize) -> Json {
    let device = |number: usize| {
        json!({
            "name": format!("airspyd{number}"),
            "args": super::DEVICE,
            // OP25 does not start without a gain.
            "gains": "LNA:0",
            "frequency": control[0],
            "rate": RATE,
            "usable_bw_pct": 1.0,
            "tunable": true,
        })
    };
    let channel = |number: usize| {
        json!({
            "name": format!("channel{number}"),
            "device": format!("airspyd{number}"),
            "trunking_sysname": SYSTEM_NAME,
            "demod_type": "cqpsk",
            "filter_type": "rc",
            "excess_bw": 0.2,
            "if_rate": RATE,
            "symbol_rate": 4800,
            "enable_analog": "off",
            "destination": format!("udp://127.0.0.1:{}", FIRST_AUDIO_PORT + AUDIO_PORT_STEP * number),
        })
    };
    let megahertz =
        Vec::from_iter(control.iter().map(|frequency| format!("{:.6}", frequency.hz() as f64 / 1e6)));
    json!({
        "devices": Json::from_iter((0..=calls).map(device)),
        "channels": Json::from_iter((0..=calls).map(channel)),
        "trunking": {
            "module": "tk_p25.py",
            "chans": [{ "sysname": SYSTEM_NAME, "nac": "0x0", "control_channel_list": megahertz.join(",") }],
        },
    })
}
