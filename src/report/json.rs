//! What `--json` prints. Scripts rely on these keys: add to them, do not rename.

use airspyd_client::{Device, SettingDescription, StreamInfo, ValidValues};
use airspyd_model::{Band, BeaconStatus, ChannelStatistics, Key, Statistics, Value};
use serde_json::{Value as Json, json};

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
        "impairments": Vec::from_iter(device.impairments.keys().map(|impairment| impairment.name())),
        "impairment-reasons": Json::from_iter(device.impairments.iter().map(|(impairment, why)| (impairment.name(), why.as_str()))),
        "lost-beacons": device.lost_beacons,
        "home": device.home,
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

/// With the entries of `DescribeSettings`, by key.
pub fn descriptions(settings: &[SettingDescription]) -> Json {
    let values = |list: &[Value]| Json::from_iter(list.iter().map(value));
    let describe = |(order, setting): (usize, &SettingDescription)| {
        let mut entries = json!({
            "type": setting.signature,
            "default": value(&setting.default),
            "unit": setting.unit,
            "help": setting.help,
            "interface": setting.interface,
            "property": setting.property,
            "order": order,
            "restarts": setting.restarts,
        });
        match &setting.values {
            ValidValues::Range { minimum, maximum, unused, .. } => {
                (entries["minimum"], entries["maximum"]) = (value(minimum), value(maximum));
                if let Some(unused) = unused {
                    entries["unused"] = value(unused);
                }
            }
            ValidValues::Choices { listed, unlisted, .. } => {
                entries["choices"] = values(listed);
                if setting.key == Key::SampleRate.name() {
                    entries["unlisted-choices"] = values(unlisted);
                }
            }
            ValidValues::Within(ranges) => entries["ranges"] = bands(ranges),
            _ => {}
        }
        (setting.key.clone(), entries)
    };
    settings.iter().enumerate().map(describe).collect()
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
        "name": stream.name,
        "placed": stream.placed,
        "reader-stopped": stream.reader_stopped,
        "received-part": stream.received_part.map(|part| [part.low, part.high]),
    })
}

/// A stream with the entries of `GetChannelStatistics`. Those that it lacks are null.
pub fn measured_stream(info: &StreamInfo, statistics: Option<&ChannelStatistics>) -> Json {
    let mut entries = stream(info);
    entries["level-dbfs"] = statistics.and_then(|it| it.level_dbfs).into();
    entries["noise-dbfs"] = statistics.and_then(|it| it.noise_dbfs).into();
    entries["snr-db"] = statistics.and_then(|it| it.snr_db).into();
    entries["offset-hz"] = statistics.and_then(|it| it.offset_hz).into();
    entries["gaps"] = statistics.map(|it| it.gaps).into();
    entries["lost-samples"] = statistics.map(|it| it.lost_samples).into();
    entries
}

pub fn beacon(BeaconStatus { beacon, heard, lost, best, .. }: &BeaconStatus) -> Json {
    json!({
        "name": beacon.name,
        "heard": heard,
        "lost": lost,
        "device": best.map(|best| best.device),
        "frequency": best.map(|best| best.frequency),
        "snr-db": best.map(|best| best.snr_db),
        "offset-hz": best.and_then(|best| best.offset_hz),
    })
}

pub fn statistics(statistics: &Statistics) -> Json {
    let gaps = statistics.gaps.iter().map(|(cause, &count)| (cause.name(), count));
    json!({
        "measured-rate": statistics.measured_rate,
        "shortfall": statistics.shortfall,
        "level-dbfs": statistics.level_dbfs,
        "clipping": statistics.clipping,
        "clipped-samples": statistics.clipped_samples,
        "samples": statistics.samples,
        "lost-samples": statistics.lost_samples,
        "lost-seconds": statistics.lost_time.as_secs_f64(),
        "gaps": Json::from_iter(gaps),
        "replugs": statistics.replugs,
        "channel-load": statistics.channel_load,
        "paused-channels": statistics.paused_channels,
        "beacon-ppm": statistics.beacon_ppm,
    })
}

fn bands(bands: &[Band]) -> Json {
    bands.iter().map(|band| json!([band.low, band.high])).collect()
}
