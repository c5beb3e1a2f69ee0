//! A survey as a picture: the spectrum, and below it a waterfall if there are several averages.

use std::{ops::Range, time::Duration};

use airspyd_model::Frequency;
use embedded_graphics::{
    mono_font::{
        MonoFont,
        iso_8859_1::{FONT_7X13, FONT_9X18_BOLD},
    },
    text::Alignment::{Center, Left, Right},
};

use super::{
    canvas::{Canvas, Colour},
    scale::{self, FrequencyAxis, Levels},
    survey::{COLUMNS, MOST_ROWS, Survey},
    trace::Trace,
};

const PAPER: Colour = [17, 20, 28];
const PLOT: Colour = [9, 11, 18];
const GRID: Colour = [36, 42, 56];
const MEAN: Colour = [92, 208, 240];
const HIGHEST: Colour = [196, 142, 72];
const TITLE: (&MonoFont<'_>, Colour) = (&FONT_9X18_BOLD, [236, 240, 246]);
const LABEL: (&MonoFont<'_>, Colour) = (&FONT_7X13, [160, 170, 188]);
const MARK: (&MonoFont<'_>, Colour) = (&FONT_7X13, TITLE.1);
const LETTER: i32 = FONT_7X13.character_size.width as i32;

const XS: Range<i32> = 76..76 + COLUMNS as i32;
const YS: Range<i32> = 80..460;
const WIDTH: i32 = XS.end + 40;
/// What the frequency labels and the axis's name take, under the spectrum.
const FOOT: i32 = 52;

/// A carrier is labelled if it stands so far above the noise, and there is room.
const PROMINENCE_DB: f32 = 12.0;
const MOST_MARKS: usize = 10;

pub fn draw(title: &str, survey: &Survey) -> Canvas {
    let (mean, has_history) = (survey.mean(), survey.averages > 1);
    let peak = survey.highest.peak(|_| true).map_or(0.0, |(_, level)| level);
    // The labels of the carriers go above them.
    let levels = Levels::around(mean.floor(), peak + 0.08 * (peak - mean.floor()));
    let row_height = (MOST_ROWS / survey.rows.len()).min(24) as i32;
    let waterfall_height = if has_history { row_height * survey.rows.len() as i32 + 24 } else { 0 };
    let canvas = Canvas::new(WIDTH, YS.end + FOOT + waterfall_height, PAPER);
    let mut picture = Picture { canvas, axis: FrequencyAxis::new(mean.extent()), levels };

    picture.heading(title, survey);
    picture.axes();
    picture.shade(&mean);
    if has_history {
        picture.line(&survey.highest, HIGHEST);
        picture.legend();
        picture.waterfall(survey, row_height);
    }
    picture.line(&mean, MEAN);
    picture.mark_carriers(&survey.highest);
    picture.canvas
}

struct Picture {
    canvas: Canvas,
    axis: FrequencyAxis,
    levels: Levels,
}

impl Picture {
    fn x(&self, hertz: f64) -> i32 {
        XS.start + (self.axis.share(hertz) * COLUMNS as f64) as i32
    }

    fn y(&self, dbfs: f32) -> f32 {
        YS.end as f32 - self.levels.share(dbfs) * YS.len() as f32
    }

    fn heights(&self, trace: &Trace) -> Vec<f32> {
        trace.columns(&self.axis.view, COLUMNS).flatten().map(|level| self.y(level)).collect()
    }

    fn heading(&mut self, title: &str, survey: &Survey) {
        let Survey { began, averages, length, highest, .. } = survey;
        let (bins, length) = (Frequency::from_hz(highest.step.round() as u64), seconds(*length));
        let time = if *averages > 1 {
            format!("{length} in {averages} averages")
        } else {
            format!("{length} average")
        };
        let details = format!("{} · bins of {bins} · {time}", began.strftime("%F %T %Z"));
        self.canvas.write(title, (XS.start, 22), Left, TITLE);
        self.canvas.write(&details, (XS.start, 44), Left, LABEL);
    }

    fn axes(&mut self) {
        self.canvas.fill(XS, YS, PLOT);
        for level in self.levels.ticks(12) {
            let y = self.y(level) as i32;
            self.canvas.fill(XS.start - 4..XS.end, y..y + 1, GRID);
            self.canvas.write(&format!("{level:.0}"), (XS.start - 10, y), Right, LABEL);
        }
        for (hertz, number) in self.axis.ticks(COLUMNS / LETTER as usize) {
            let x = self.x(hertz);
            self.canvas.fill(x..x + 1, YS.start..YS.end + 5, GRID);
            self.canvas.write(&number, (x, YS.end + 15), Center, LABEL);
        }
        self.canvas.write("dBFS", (XS.start - 10, YS.start - 17), Right, MARK);
        let name = format!("Frequency, {}", self.axis.unit);
        self.canvas.write(&name, (XS.start.midpoint(XS.end), YS.end + 35), Center, MARK);
    }

    fn shade(&mut self, trace: &Trace) {
        for (x, height) in XS.zip(self.heights(trace)) {
            for y in height as i32..YS.end {
                self.canvas.tint(x, y, MEAN, 0.12 + 0.4 * (YS.end - y) as f32 / YS.len() as f32);
            }
        }
    }

    fn line(&mut self, trace: &Trace, colour: Colour) {
        self.canvas.curve(XS.start, &self.heights(trace), colour);
    }

    fn legend(&mut self) {
        for (name, colour, x) in [("mean", MEAN, XS.end - 160), ("highest", HIGHEST, XS.end - 76)] {
            self.canvas.fill(x..x + 20, 44..46, colour);
            self.canvas.write(name, (x + 27, 44), Left, LABEL);
        }
    }

    fn mark_carriers(&mut self, trace: &Trace) {
        let label_width = (self.axis.number(self.axis.view.end, trace.step).len() as i32 + 5) * LETTER;
        let clearance = (self.axis.width() * f64::from(label_width) / COLUMNS as f64).max(5.0 * trace.step);
        let (least, mut marked) = (trace.floor() + PROMINENCE_DB, Vec::<f64>::new());
        for _ in 0..MOST_MARKS {
            let is_clear = |hertz: f64| marked.iter().all(|other| (hertz - other).abs() > clearance);
            let Some((hertz, level)) = trace.peak(is_clear).filter(|&(_, level)| level >= least) else {
                break;
            };
            marked.push(hertz);
            // The flank of something stronger is no carrier.
            if trace.peak(|near| (near - hertz).abs() < clearance / 2.0).is_some_and(|(_, near)| near > level)
            {
                continue;
            }
            let x = self.x(hertz).clamp(XS.start + label_width / 2, XS.end - label_width / 2);
            let y = self.y(level) as i32;
            let frequency = format!("{} {}", self.axis.number(hertz, trace.step), self.axis.unit);
            self.canvas.write(&frequency, (x, y - 26), Center, MARK);
            self.canvas.write(&format!("{level:.1} dBFS"), (x, y - 12), Center, LABEL);
        }
    }

    /// Time runs downwards. The key to its colours stands beside the spectrum's levels.
    fn waterfall(&mut self, survey: &Survey, row_height: i32) {
        for y in YS {
            let share = (YS.end - y) as f32 / YS.len() as f32;
            self.canvas.fill(XS.end + 8..XS.end + 20, y..y + 1, scale::colour(share));
        }
        let top = YS.end + FOOT;
        for (row, y) in survey.rows.iter().zip((top..).step_by(row_height as usize)) {
            self.canvas.fill(XS, y..y + row_height, GRID);
            for (x, &level) in XS.zip(row) {
                self.canvas.fill(x..x + 1, y..y + row_height, scale::colour(self.levels.share(level)));
            }
        }
        let per_pixel = survey.row_time.as_secs_f64() / f64::from(row_height);
        let whole = survey.row_time.as_secs_f64() * survey.rows.len() as f64;
        let (unit, per_unit) = time_unit(whole);
        let step = scale::round_step(36.0 * per_pixel / per_unit);
        for time in scale::multiples(&(0.0..whole / per_unit), step) {
            let (y, decimals) = (top + (time * per_unit / per_pixel) as i32, -step.log10().floor() as usize);
            self.canvas.fill(XS.start - 4..XS.start, y..y + 1, LABEL.1);
            self.canvas.write(&format!("{time:.decimals$} {unit}"), (XS.start - 10, y), Right, LABEL);
        }
    }
}

/// A unit that suits so many seconds, and its length.
fn time_unit(seconds: f64) -> (&'static str, f64) {
    match seconds {
        ..1.0 => ("ms", 1e-3),
        ..300.0 => ("s", 1.0),
        ..18_000.0 => ("min", 60.0),
        _ => ("h", 3600.0),
    }
}

fn seconds(time: Duration) -> String {
    let (unit, per_unit) = time_unit(time.as_secs_f64() + 1e-6);
    format!("{} {unit}", (time.as_secs_f64() / per_unit * 10.0).round() / 10.0)
}
