//! Pixels, text, and their encoding as PNG.

use std::{convert::Infallible, io, ops::Range};

use embedded_graphics::{
    mono_font::{MonoFont, MonoTextStyle},
    pixelcolor::Rgb888,
    prelude::*,
    text::{Alignment, Baseline, Text, TextStyleBuilder},
};

use super::scale::blend;

pub type Colour = [u8; 3];

pub struct Canvas {
    width: i32,
    height: i32,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub fn new(width: i32, height: i32, background: Colour) -> Self {
        Self { width, height, pixels: vec![background; (width * height) as usize] }
    }

    /// Lays a colour over a pixel, if there is such a pixel.
    pub fn tint(&mut self, x: i32, y: i32, colour: Colour, opacity: f32) {
        if (0..self.width).contains(&x) && (0..self.height).contains(&y) {
            let pixel = &mut self.pixels[(y * self.width + x) as usize];
            *pixel = blend(*pixel, colour, opacity);
        }
    }

    pub fn fill(&mut self, xs: Range<i32>, ys: Range<i32>, colour: Colour) {
        for y in ys {
            for x in xs.clone() {
                self.tint(x, y, colour, 1.0);
            }
        }
    }

    /// A smooth line through one height for each column from `left` on.
    pub fn curve(&mut self, left: i32, heights: &[f32], colour: Colour) {
        const HALF_WIDTH: f32 = 0.65;
        for (column, &own) in heights.iter().enumerate() {
            let neighbours = [column.saturating_sub(1), (column + 1).min(heights.len() - 1)];
            let [before, after] = neighbours.map(|neighbour| own.midpoint(heights[neighbour]));
            let (top, bottom) =
                (own.min(before).min(after) - HALF_WIDTH, own.max(before).max(after) + HALF_WIDTH);
            for y in top.floor() as i32..bottom.ceil() as i32 {
                let covered = bottom.min(y as f32 + 1.0) - top.max(y as f32);
                self.tint(left + column as i32, y, colour, covered);
            }
        }
    }

    /// One line of text, whose middle is at height `y`.
    pub fn write(
        &mut self,
        text: &str,
        (x, y): (i32, i32),
        side: Alignment,
        (font, ink): (&MonoFont<'_>, Colour),
    ) {
        let letters = MonoTextStyle::new(font, Rgb888::new(ink[0], ink[1], ink[2]));
        let layout = TextStyleBuilder::new().alignment(side).baseline(Baseline::Middle).build();
        let Ok(_) = Text::with_text_style(text, Point::new(x, y), letters, layout).draw(self);
    }

    pub fn png(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        writer.finish()?;
        Ok(bytes)
    }
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.width as u32, self.height as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Rgb888;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Rgb888>>>(&mut self, pixels: I) -> Result<(), Infallible> {
        for Pixel(point, ink) in pixels {
            self.tint(point.x, point.y, [ink.r(), ink.g(), ink.b()], 1.0);
        }
        Ok(())
    }
}
