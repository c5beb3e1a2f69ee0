//! The table of receivers.

use airspyd_client::Device;
use airspyd_model::{BeaconStatus, Family, Key, Statistics, Value};
use airspyd_report::{
    settings::is_on,
    terminal::{cell, short_name},
};
use ratatui::{
    Frame,
    layout::{Constraint, Rect},
    style::Style,
    text::{Line, Span},
    widgets::{HighlightSpacing, Row, Table, TableState},
};

use super::paint::{self, ACCENT, ALARM, FAINT, WARNING};
use crate::monitor::{adjustment::gain_in_force, state::State};

const SPACING: usize = 2;

struct Column {
    heading: &'static str,
    /// When room is short, the column with the highest rank is dropped first.
    drop_rank: u8,
    /// Keeps changing figures from shifting the other columns.
    least_width: usize,
}

const COLUMNS: [Column; 12] = [
    Column { heading: "RECEIVER", drop_rank: 0, least_width: 0 },
    Column { heading: "MODEL", drop_rank: 11, least_width: 0 },
    Column { heading: "STATE", drop_rank: 1, least_width: 9 },
    Column { heading: "HEALTH", drop_rank: 2, least_width: 0 },
    Column { heading: "BEACON", drop_rank: 6, least_width: 7 },
    Column { heading: "FREQUENCY", drop_rank: 3, least_width: 0 },
    Column { heading: "RATE", drop_rank: 10, least_width: 0 },
    Column { heading: "GAIN", drop_rank: 9, least_width: 0 },
    Column { heading: "READERS", drop_rank: 8, least_width: 0 },
    Column { heading: "LEVEL", drop_rank: 4, least_width: 10 },
    Column { heading: "CLIP", drop_rank: 5, least_width: 4 },
    Column { heading: "LOST", drop_rank: 7, least_width: 0 },
];

pub fn draw(frame: &mut Frame<'_>, area: Rect, state: &State) {
    let rows = Vec::from_iter(state.devices.values().map(|device| row(device, state)));
    let width = |column: usize| {
        let Column { heading, least_width, .. } = COLUMNS[column];
        rows.iter().map(|row| row[column].width()).fold(heading.len().max(least_width), usize::max)
    };
    // A column that is empty for every receiver is left out.
    let is_used = |&column: &usize| rows.is_empty() || rows.iter().any(|row| row[column].width() > 0);
    let mut shown = Vec::from_iter((0..COLUMNS.len()).filter(is_used));
    while shown.len() > 2
        && shown.iter().map(|&column| width(column) + SPACING).sum::<usize>() > area.width.into()
    {
        let last = shown.iter().map(|&column| COLUMNS[column].drop_rank).max();
        shown.retain(|&column| Some(COLUMNS[column].drop_rank) != last);
    }
    let lines = rows.iter().map(|row| Row::new(shown.iter().map(|&column| row[column].clone())));
    let table = Table::new(lines, shown.iter().map(|&column| Constraint::Length(width(column) as u16)))
        .header(Row::new(shown.iter().map(|&column| COLUMNS[column].heading)).style(FAINT))
        .column_spacing(SPACING as u16)
        .highlight_symbol(Line::styled("▶ ", ACCENT))
        .highlight_spacing(HighlightSpacing::Always)
        .row_highlight_style(Style::new().bold());
    let selected = state.devices.keys().position(|&serial| Some(serial) == state.selected);
    frame.render_stateful_widget(table, area, &mut TableState::new().with_selected(selected));
}

fn row(device: &Device, state: &State) -> [Span<'static>; COLUMNS.len()] {
    let statistics = state.figures.receivers.get(&device.serial);
    let clipping = statistics.map(|statistics| match statistics.clipping * 100.0 {
        0.0 => Span::raw("0%"),
        ..1.0 => Span::styled("<1%", WARNING),
        percent => Span::styled(format!("{percent:.0}%"), ALARM),
    });
    let level = statistics.and_then(|statistics| statistics.level_dbfs);
    [
        short_name(device).into(),
        cell(Some(device.model.trim_start_matches("Airspy "))).into(),
        match state.daemon_is_gone {
            true => Span::styled("no daemon", ALARM),
            false => Span::styled(device.state.name(), paint::of_state(device.state)),
        },
        health(device),
        beacon(device, &state.figures.beacons),
        cell(Some(device.frequency).filter(|frequency| frequency.hz() > 0)).into(),
        cell(device.sample_rate).into(),
        cell(gain(device)).into(),
        state.streams_of(device.serial).count().to_string().into(),
        cell(level.map(|level| format!("{level:.1} dBFS"))).into(),
        clipping.unwrap_or("-".into()),
        statistics.map_or("-".into(), losses),
    ]
}

/// The impairments, or else what the receiver is set aside for.
fn health(device: &Device) -> Span<'static> {
    match Vec::from_iter(device.impairments.keys().map(|impairment| impairment.name())).join(",") {
        impairments if !impairments.is_empty() => Span::styled(impairments, ALARM),
        _ if is_on(device, Key::Drain) => Span::styled("drained", WARNING),
        _ if !is_on(device, Key::Standby) => Span::raw(""),
        _ if device.stands_in_for.is_some() => Span::styled("standing in", WARNING),
        _ => Span::raw("standby"),
    }
}

/// The SNR of the weakest beacon that this receiver hears best of all.
fn beacon(device: &Device, beacons: &[BeaconStatus]) -> Span<'static> {
    let own = beacons.iter().filter_map(|status| status.best.filter(|best| best.device == device.serial));
    match own.map(|best| best.snr_db).reduce(f64::min) {
        _ if !device.lost_beacons.is_empty() => Span::styled("lost", ALARM),
        Some(snr) => Span::raw(format!("{snr:.1} dB")),
        None => Span::raw(if beacons.is_empty() { "" } else { "-" }),
    }
}

fn gain(device: &Device) -> Option<String> {
    let value = |key: Key| device.setting(key.name());
    let stage = |agc, gain| {
        if is_on(device, agc) { Some("agc".to_owned()) } else { value(gain).map(Value::to_string) }
    };
    Some(match (device.family?, gain_in_force(device)) {
        (Family::R2Mini, (Key::LinearityGain, step)) => format!("lin {step}"),
        (Family::R2Mini, (Key::SensitivityGain, step)) => format!("sens {step}"),
        (Family::R2Mini, (_, vga)) => {
            format!("{}/{}/{vga}", stage(Key::LnaAgc, Key::LnaGain)?, stage(Key::MixerAgc, Key::MixerGain)?)
        }
        _ if is_on(device, Key::Agc) => "agc".to_owned(),
        _ => format!("att {} dB", value(Key::Attenuation)?),
    })
}

/// The samples missing in gaps, or the share that goes missing inside the receiver.
fn losses(&Statistics { shortfall, lost_samples, .. }: &Statistics) -> Span<'static> {
    match lost_samples as f64 {
        _ if shortfall > 0.0 => Span::styled(format!("{:.1}% short", shortfall * 100.0), ALARM),
        0.0 => Span::raw("0"),
        few @ ..1e3 => Span::styled(few.to_string(), WARNING),
        some @ ..1e6 => Span::styled(format!("{:.0}k", some / 1e3), WARNING),
        many @ ..1e9 => Span::styled(format!("{:.1}M", many / 1e6), WARNING),
        most => Span::styled(format!("{:.1}G", most / 1e9), WARNING),
    }
}
