//! Small SVG charts, drawn on the server so that a page needs no script and loads nothing.

use std::fmt::Write;

use super::escape;
use crate::base::numbers::figure;

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 210.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 38.0;
const LEFT: f64 = 58.0;

pub struct Curve {
    pub label: &'static str,
    /// A class of the style sheet, which gives the colour.
    pub class: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// Maps values to pixels.
#[derive(Clone, Copy)]
struct Scale {
    low: f64,
    high: f64,
    from: f64,
    to: f64,
}

impl Scale {
    fn over(values: impl Iterator<Item = f64>, from: f64, to: f64) -> Self {
        let finite = values.filter(|value| value.is_finite());
        let (low, high) =
            finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let margin = if high - low > 1e-9 * high.abs() {
            0.0
        } else if high == 0.0 {
            1.0
        } else {
            high.abs() / 10.0
        };
        Self { low: low - margin, high: high + margin, from, to }
    }

    fn at(self, value: f64) -> f64 {
        self.from + (self.to - self.from) * (value - self.low) / (self.high - self.low)
    }

    /// Round values within the range.
    fn ticks(self) -> impl Iterator<Item = f64> {
        let rough = (self.high - self.low) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|digit| digit * power)
            .into_iter()
            .find(|&step| step >= rough * 0.999)
            .unwrap_or(rough);
        let first = (self.low / step).ceil();
        (0..7).map(move |index| (first + f64::from(index)) * step).filter(move |&tick| tick <= self.high + step * 1e-6)
    }
}

pub struct Chart {
    svg: String,
    legend: String,
    x: Scale,
}

impl Chart {
    pub fn new(x_label: &str, xs: impl Iterator<Item = f64>, has_right_axis: bool) -> Self {
        let x = Scale::over(xs, LEFT, WIDTH - if has_right_axis { LEFT } else { 18.0 });
        let mut svg = format!(
            r#"<text x="{}" y="{}" text-anchor="middle">{}</text>"#,
            (x.from + x.to) / 2.0,
            HEIGHT - 3.0,
            escape(x_label)
        );
        for tick in x.ticks() {
            _ = write!(
                svg,
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{}</text>"#,
                x.at(tick),
                BOTTOM + 16.0,
                figure(tick)
            );
        }
        Self { svg, legend: String::new(), x }
    }

    fn axis(&mut self, y: Scale, on_right: bool) {
        let Scale { from, to, .. } = self.x;
        for tick in y.ticks() {
            let at = y.at(tick);
            let (x, anchor) = if on_right { (to + 6.0, "start") } else { (from - 6.0, "end") };
            _ = write!(self.svg, r#"<text x="{x}" y="{:.1}" text-anchor="{anchor}">{}</text>"#, at + 4.0, figure(tick));
            if !on_right {
                _ = write!(self.svg, r#"<path class="grid" d="M{from} {at:.1}H{to}"/>"#);
            }
        }
    }

    fn name(&mut self, class: &str, label: &str) {
        _ = write!(self.legend, r#"<li class="{class}">{}</li>"#, escape(label));
    }

    /// Draws lines against one axis, which also covers the values `including`.
    pub fn lines(mut self, lines: &[Curve], including: &[f64], on_right: bool) -> Self {
        let values = lines.iter().flat_map(|line| &line.points).map(|point| point.1);
        let y = Scale::over(values.chain(including.iter().copied()), BOTTOM, TOP);
        self.axis(y, on_right);
        for line in lines {
            let drawn = line.points.iter().filter(|point| point.1.is_finite());
            let points: Vec<_> = drawn.map(|&(x, value)| format!("{:.1},{:.1}", self.x.at(x), y.at(value))).collect();
            if let Some(last) = points.last() {
                _ = write!(
                    self.svg,
                    r#"<polyline class="{0}" points="{1}"/><path class="dot {0}" d="M{last}h0"/>"#,
                    line.class,
                    points.join(" ")
                );
            }
            self.name(line.class, line.label);
        }
        self
    }

    /// Draws the distribution of `values`, and marks one value.
    pub fn histogram(mut self, values: &[f64], label: &str, marked: f64, marked_label: &str) -> Self {
        const BINS: usize = 40;
        let mut counts = [0.0; BINS];
        let width = (self.x.to - self.x.from) / BINS as f64;
        for &value in values.iter() {
            counts[(((self.x.at(value) - self.x.from) / width) as usize).min(BINS - 1)] += 1.0;
        }
        let y = Scale::over(counts.into_iter().chain([0.0]), BOTTOM, TOP);
        self.axis(y, false);
        for (bin, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0.0) {
            let left = self.x.from + bin as f64 * width;
            let top = y.at(count);
            _ = write!(
                self.svg,
                r#"<rect class="luck" x="{left:.1}" y="{top:.1}" width="{:.1}" height="{:.1}"/>"#,
                width - 1.0,
                BOTTOM - top
            );
        }
        self.name("luck", label);
        if marked.is_finite() {
            _ = write!(
                self.svg,
                r#"<polyline class="best" points="{0:.1},{TOP} {0:.1},{BOTTOM}"/>"#,
                self.x.at(marked)
            );
            self.name("best", marked_label);
        }
        self
    }

    pub fn render(self, title: &str) -> String {
        let title = escape(title);
        let Self { svg, legend, .. } = self;
        format!(
            r#"<figure><h3>{title}</h3><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">{svg}</svg><ul class="legend">{legend}</ul></figure>"#
        )
    }
}
