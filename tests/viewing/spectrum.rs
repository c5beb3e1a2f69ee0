//! `airspyctl spectrum`

use std::{fs, io::Cursor};

use rustix::process::Signal;
use serde_json::Value as Json;

use crate::{
    eventually, hf, r2,
    support::{Process, Run, Station},
};

/// A line of CSV, read as rtl_power's readers do.
pub struct CsvLine {
    pub time: jiff::civil::DateTime,
    pub low: f64,
    pub high: f64,
    pub step: f64,
    pub levels: Vec<f64>,
}

impl CsvLine {
    pub fn read(line: &str) -> Self {
        let fields = Vec::from_iter(line.trim_end().split(", "));
        let numbers = Vec::from_iter(fields[2..].iter().map(|field| field.parse::<f64>().unwrap()));
        let time = jiff::civil::DateTime::strptime("%Y-%m-%d %H:%M:%S", fields[..2].join(" ")).unwrap();
        let spectrum =
            Self { time, low: numbers[0], high: numbers[1], step: numbers[2], levels: numbers[4..].to_vec() };
        assert!((spectrum.low + spectrum.step * spectrum.levels.len() as f64 - spectrum.high).abs() <= 1.0);
        spectrum
    }

    #[track_caller]
    fn has_peak(&self, hertz: f64, dbfs: f64, within_db: f64) {
        let (bin, level) = self.levels.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
        let place = self.low + bin as f64 * self.step;
        assert!(
            (place - hertz).abs() <= self.step / 2.0 && (level - dbfs).abs() < within_db,
            "{level} at {place}"
        );
    }

    fn median(&self) -> f64 {
        let mut levels = self.levels.clone();
        *levels.select_nth_unstable_by(self.levels.len() / 2, f64::total_cmp).1
    }
}

#[test]
fn the_csv_has_a_tone_at_its_frequency_and_level_and_noise_that_follows_the_bin_width() {
    let station = r2();
    let measure = |bins: &str| {
        CsvLine::read(&station.ctl(&format!("spectrum --average 200ms {bins}")).env("TZ", "UTC0").ok())
    };
    let (fine, coarse, odd) =
        (measure("--bin-width 1k"), measure("--bin-width 10k"), measure("--bin-width 777"));
    assert_eq!((fine.low, fine.high, fine.step), (98.75e6, 101.25e6, 1e3));
    fine.has_peak(100.3e6, -26.02, 0.1);
    coarse.has_peak(100.3e6, -26.02, 0.1);
    odd.has_peak(100.3e6, -26.4, 0.5);
    assert!((coarse.median() - fine.median() - 10.0).abs() < 0.3);
    let age = jiff::Timestamp::now()
        .duration_since(fine.time.to_zoned(jiff::tz::TimeZone::UTC).unwrap().timestamp());
    assert!((0..120).contains(&age.as_secs()), "{age:#}");
}

#[test]
fn a_channel_or_a_span_narrows_the_view() {
    let station = r2();
    let channel = CsvLine::read(
        &station.ctl("spectrum --channel 100.305M --span 20k --bin-width 50 --average 200ms").ok(),
    );
    assert_eq!((channel.low, channel.high), (100.295e6, 100.315e6));
    channel.has_peak(100.3e6, -26.02, 0.15);
    let middle = CsvLine::read(&station.ctl("spectrum --span 1M --average 50ms").ok());
    assert_eq!((middle.low, middle.high, middle.step), (99.5e6, 100.5e6, 500.0));

    station.ctl("set frequency=100300020").ok();
    let close = CsvLine::read(&station.ctl("spectrum --span 100 --bin-width 5 --average 400ms").ok());
    assert_eq!((close.low, close.levels.len()), (100_299_970.0, 20));
    close.has_peak(100.3e6, -26.02, 0.5);
}

#[test]
fn count_and_duration_give_so_many_lines_of_json_or_csv() {
    let station = hf();
    assert_eq!(station.ctl("spectrum --average 30ms --duration 300ms").ok().lines().count(), 10);
    let lines = station.ctl("--json spectrum --average 100ms --count 3 --bin-width 1k").ok();
    assert_eq!(lines.lines().count(), 3);
    let last: Json = serde_json::from_str(lines.lines().last().unwrap()).unwrap();
    assert_eq!([&last["first-frequency"], &last["bin-width"], &last["seconds"]], [9_904e3, 1e3, 0.1]);
    assert!((last["dbfs"][116].as_f64().unwrap() + 20.0).abs() < 0.1, "{last}");
}

#[test]
fn lines_go_on_through_a_replug_and_follow_a_retune_until_ctrl_c() {
    let station = hf();
    let (mut spectrum, mut lines) =
        Process::talking(&mut station.ctl("spectrum --average 100ms --continuous"));
    lines.expect(", 9904000, ");
    station.ctl("sim unplug").ok();
    station.ctl("set frequency=10.05M").ok();
    station.ctl("sim plug").ok();
    lines.expect(", 9954000, ");
    CsvLine::read(&lines.expect(", 9954000, ")).has_peak(10.02e6, -20.0, 0.1);
    spectrum.signal(Signal::INT);
    assert!(spectrum.wait().success());
}

/// The rows of pixels.
fn picture(station: &Station, name: &str) -> Vec<Vec<[u8; 3]>> {
    let mut reader =
        png::Decoder::new(Cursor::new(fs::read(station.path(name)).unwrap())).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut bytes).unwrap();
    bytes.chunks(frame.line_size).map(|row| row.as_chunks().0.to_vec()).collect()
}

#[test]
fn the_picture_has_the_tone_in_its_place_in_the_spectrum_and_in_the_waterfall() {
    const PLOT: std::ops::Range<usize> = 76..1176;
    let station = hf();
    station.ctl("spectrum --average 100ms -o one.PNG").ok();
    station.ctl("spectrum --average 50ms --count 8 -o many.png").ok();
    let (one, many) = (picture(&station, "one.PNG"), picture(&station, "many.png"));
    assert!(many.len() > one.len() + 100);

    let lightness = |pixel: &[u8; 3]| pixel.iter().map(|&part| u32::from(part)).sum::<u32>();
    let tone = PLOT.start + PLOT.len() * (96 + 20) / 192;
    for rows in [&one[200..260], &many[one.len()..many.len() - 30]] {
        let lightest = PLOT.max_by_key(|&x| rows.iter().map(|row| lightness(&row[x])).sum::<u32>()).unwrap();
        assert!(lightest.abs_diff(tone) <= 2, "{lightest} for {tone}");
    }
    let has_ink = |pixels: &[[u8; 3]]| pixels.iter().any(|pixel| lightness(pixel) > 400);
    assert!(one[100..400].iter().any(|row| has_ink(&row[..PLOT.start - 8])), "levels are labelled");
    assert!(one[468..483].iter().any(|row| has_ink(&row[PLOT])), "frequencies are labelled");
}

#[test]
fn a_picture_is_written_when_a_retune_ends_it() {
    let station = hf();
    let (mut spectrum, mut notes) =
        Process::complaining(&mut station.ctl("spectrum --average 10ms --continuous -o band.png"));
    // The file is made once the stream is open, so what another reader gets from then on, it gets too.
    eventually("there is a picture", || station.path("band.png").exists());
    station.ctl("rx --duration 200ms -o /dev/null").ok();
    station.ctl("set frequency=10.05M").ok();
    notes.expect("was retuned, so band.png ends there");
    assert_eq!(spectrum.wait().code(), Some(1));
    assert!(picture(&station, "band.png").len() > 600);
}

#[test]
fn what_cannot_be_measured_is_refused_with_a_remedy_and_spoils_no_file() {
    let station = hf();
    fs::write(station.path("old.csv"), "precious").unwrap();
    let refused = |arguments: &str, code, parts: &[&str]| {
        station.ctl(&format!("spectrum {arguments}")).fails(code, parts)
    };
    refused("--bin-width 1M -o old.csv", 1, &["too wide", "use up to 24 kHz"]);
    refused("--channel 500M -o old.csv", 1, &["no receiver can cover"]);
    refused("--bin-width 0", 2, &["1 Hz or more"]);
    refused("--average 0", 2, &["1ms or more"]);
    refused("--count 2 --continuous", 2, &["cannot be used with"]);
    refused("-o band.jpg", 2, &[".png"]);
    refused("-o missing/band.png", 1, &["cannot create missing/band.png"]);
    assert_eq!(fs::read(station.path("old.csv")).unwrap(), b"precious");
}
