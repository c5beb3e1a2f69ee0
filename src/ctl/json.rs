//! What `--json` prints. Scripts rely on these keys: add to them, do not rename.

use serde_json::{Map, Value as Json, json};

use crate::{
    client::{Device, StreamInfo},
    model::{Band, Statistics, Value},
};

pub fn print(json: impl Into<Json>) -> anyhow::Result<()> {
    Ok(super::terminal::print(format_args!("{:#}", json.into()))?)
}

pub fn device(device: &Device) -> Json {
    json!({
        "serial": device.serial,
        "alias": device.alias,
        "model": device.model,
        "firmware": device.firmware,
        "port": device.port,
        "state": device.state.name(),
        "state-reason": device.state_reason,
        "locked-by": device.locked_by,
        "locked-by-name": device.locked_by_name,
        "ignored": device.ignored,
        "epoch": device.epoch,
        "sample-rates": device.sample_rates,
        "unlisted-sample-rates": device.unlisted_sample_rates,
        "usable-bandwidth": device.usable_bandwidth,
        "frequency-ranges": bands(&device.frequency_ranges),
        "stands-in-for": device.stands_in_for,
        "settings": settings(device),
    })
}

pub fn settings(device: &Device) -> Json {
    device.settings().map(|(key, setting)| (key, value(setting))).collect()
}

pub fn value(value: &Value) -> Json {
    if let Value::Bands(list) = value { bands(list) } else { json!(value) }
}

pub fn sources(device: &Device) -> Json {
    device.keyed_settings().filter_map(|(key, _)| Some((key.name(), device.source(key)?.name()))).collect()
}

pub fn stream(stream: &StreamInfo) -> Json {
    json!({
        "id": stream.id,
        "device": stream.device,
        "frequency": stream.frequency,
        "sample-rate": stream.sample_rate,
        "bandwidth": stream.bandwidth,
        "format": stream.format.map(|format| format.name()),
        "client-pid": stream.client_pid,
        "state-reason": stream.state_reason,
        "state": stream.paused.map_or("streaming", |cause| cause.name()),
        "passive": stream.passive,
    })
}

pub fn statistics(statistics: &Statistics) -> Json {
    let gaps = statistics.gaps.iter().map(|(cause, &count)| (cause.name().to_owned(), count.into()));
    json!({
        "measured-rate": statistics.measured_rate,
        "shortfall": statistics.shortfall,
        "level-dbfs": statistics.level_dbfs,
        "clipping": statistics.clipping,
        "clipped-samples": statistics.clipped_samples,
        "samples": statistics.samples,
        "lost-samples": statistics.lost_samples,
        "gaps": Map::from_iter(gaps),
        "replugs": statistics.replugs,
        "channel-load": statistics.channel_load,
        "paused-channels": statistics.paused_channels,
    })
}

fn bands(bands: &[Band]) -> Json {
    bands.iter().map(|band| json!([band.low, band.high])).collect()
}
