//! The sensors that `driver.cpp` lists: a stream's state, and what it carries.

use airspyd_client::virtual_tuner::VirtualTuner;
use airspyd_compat::ask_promptly;
use airspyd_model::{ChannelStatistics, GapCause};

/// A figure that is not known reads as `nan`, which every language takes for a number.
pub fn read(tuner: &VirtualTuner, key: &str) -> Result<String, String> {
    let figure: fn(&ChannelStatistics) -> Option<f64> = match key {
        "state" => return Ok(state(tuner).to_owned()),
        "level_dbfs" => |statistics| statistics.level_dbfs,
        "snr_db" => |statistics| statistics.snr_db,
        "offset_hz" => |statistics| statistics.offset_hz,
        _ => return Err(format!("there is no sensor {key:?}; use state, level_dbfs, snr_db or offset_hz")),
    };
    let statistics = tuner.stream().filter(|stream| stream.paused.is_none()).and_then(|stream| {
        ask_promptly(move |client| client.channel_statistics(stream.device)).ok()?.remove(&stream.id)
    });
    Ok(statistics.as_ref().and_then(figure).map_or("nan".to_owned(), |figure| format!("{figure:.1}")))
}

fn state(tuner: &VirtualTuner) -> &'static str {
    match tuner.stream() {
        _ if !tuner.is_running() => "inactive",
        Some(stream) => stream.paused.map_or("streaming", GapCause::name),
        None => GapCause::Restart.name(),
    }
}
