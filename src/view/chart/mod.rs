//! Small SVG charts, drawn on the server so that a page loads nothing.

mod scale;

use std::fmt::Write;

pub use scale::Quantity;
use scale::{Scale, Tick};

use super::html::escape;

/// About how many points a chart has.
pub const POINTS: usize = 200;

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 210.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 38.0;
const LEFT: f64 = 58.0;

pub struct Curve<'a> {
    pub label: &'a str,
    /// A class of the style sheet, which gives the colour.
    pub class: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// An upright line.
#[derive(Clone, Copy)]
pub struct Mark {
    pub label: &'static str,
    pub class: &'static str,
    pub at: f64,
}

pub struct Chart {
    svg: String,
    legend: String,
    x: Scale,
}

impl Chart {
    pub fn new(x_label: &str, quantity: Quantity, xs: impl Iterator<Item = f64>) -> Self {
        Self::across(x_label, Scale::over(quantity, xs, LEFT, WIDTH - 30.0))
    }

    /// A chart with room for [`Self::lines_on_right`].
    pub fn with_two_axes(x_label: &str, xs: impl Iterator<Item = f64>) -> Self {
        Self::across(x_label, Scale::over(Quantity::Number, xs, LEFT, WIDTH - LEFT))
    }

    fn across(x_label: &str, x: Scale) -> Self {
        let mut chart = Self { svg: String::new(), legend: String::new(), x };
        chart.text((x.from + x.to) / 2.0, HEIGHT - 3.0, "middle", x_label);
        for Tick { pixel, label } in x.ticks() {
            chart.text(pixel, BOTTOM + 16.0, "middle", &label);
        }
        chart
    }

    fn text(&mut self, x: f64, y: f64, anchor: &str, text: &str) {
        _ = write!(self.svg, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape(text));
    }

    fn left_axis(&mut self, y: Scale) {
        let Scale { from, to, .. } = self.x;
        for Tick { pixel, label } in y.ticks() {
            self.text(from - 6.0, pixel + 4.0, "end", &label);
            _ = write!(self.svg, r#"<path class="grid" d="M{from} {pixel:.1}H{to}"/>"#);
        }
    }

    fn name(&mut self, class: &str, label: &str) {
        _ = write!(self.legend, r#"<li class="{class}">{}</li>"#, escape(label));
    }

    /// Draws lines against the left axis, which also covers the value `including`.
    pub fn lines(mut self, quantity: Quantity, including: f64, lines: &[Curve]) -> Self {
        let y = upright(quantity, including, lines);
        self.left_axis(y);
        self.draw(y, lines)
    }

    pub fn lines_on_right(mut self, quantity: Quantity, including: f64, lines: &[Curve]) -> Self {
        let y = upright(quantity, including, lines);
        for Tick { pixel, label } in y.ticks() {
            self.text(self.x.to + 6.0, pixel + 4.0, "start", &label);
        }
        self.draw(y, lines)
    }

    fn draw(mut self, y: Scale, lines: &[Curve]) -> Self {
        for Curve { label, class, points } in lines {
            let pixels = points
                .iter()
                .map(|&(x, value)| (self.x.at(x), if value == f64::NEG_INFINITY { BOTTOM } else { y.at(value) }));
            let points = Vec::from_iter(pixels.filter(|(_, y)| y.is_finite()).map(|(x, y)| format!("{x:.1},{y:.1}")));
            if let Some(last) = points.last() {
                let points = points.join(" ");
                _ = write!(self.svg, r#"<polyline class="{class}" points="{points}"/>"#);
                _ = write!(self.svg, r#"<path class="dot {class}" d="M{last}h0"/>"#);
            }
            self.name(class, label);
        }
        self
    }

    /// Draws each point by itself, against the left axis.
    pub fn dots(mut self, clouds: &[Curve]) -> Self {
        let y = upright(Quantity::Number, 0.0, clouds);
        self.left_axis(y);
        for Curve { label, class, points } in clouds {
            let pixels =
                points.iter().map(|&(x, value)| (self.x.at(x), y.at(value))).filter(|(x, y)| (x + y).is_finite());
            let path = String::from_iter(pixels.map(|(x, y)| format!("M{x:.1},{y:.1}h0")));
            _ = write!(self.svg, r#"<path class="dot cloud {class}" d="{path}"/>"#);
            self.name(class, label);
        }
        self
    }

    /// Leaves out those that lie beyond the chart.
    pub fn marks(mut self, marks: &[Mark]) -> Self {
        for &Mark { label, class, at } in marks {
            let x = self.x.at(at);
            if (self.x.from - 0.5..=self.x.to + 0.5).contains(&x) {
                _ = write!(self.svg, r#"<path class="mark {class}" d="M{x:.1} {TOP}V{BOTTOM}"/>"#);
                self.name(&format!("mark {class}"), label);
            }
        }
        self
    }

    pub fn histogram(mut self, values: impl Iterator<Item = f64>, label: &str) -> Self {
        const BINS: usize = 40;
        let mut counts = [0.0; BINS];
        let width = (self.x.to - self.x.from) / BINS as f64;
        for value in values {
            counts[(((self.x.at(value) - self.x.from) / width) as usize).min(BINS - 1)] += 1.0;
        }
        let y = Scale::over(Quantity::Number, counts.into_iter().chain([0.0]), BOTTOM, TOP);
        self.left_axis(y);
        for (bin, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0.0) {
            self.rectangle("luck", self.x.from + bin as f64 * width, width - 1.0, y.at(count), BOTTOM);
        }
        self.name("luck", label);
        self
    }

    /// A chart of numbered bars, which rise or fall from zero.
    pub fn bars(x_label: &str, quantity: Quantity, heights: &[f64], label: &str) -> Self {
        let x = Scale::over(Quantity::Number, [0.0, 1.0].into_iter(), LEFT, WIDTH - 30.0);
        let mut chart = Self { svg: String::new(), legend: String::new(), x };
        let y = Scale::over(quantity, heights.iter().copied().chain([0.0]), BOTTOM, TOP);
        chart.text((x.from + x.to) / 2.0, HEIGHT - 3.0, "middle", x_label);
        chart.left_axis(y);
        let width = (x.to - x.from) / heights.len() as f64;
        for (bar, &height) in heights.iter().enumerate() {
            let middle = x.from + (bar as f64 + 0.5) * width;
            chart.text(middle, BOTTOM + 16.0, "middle", &(bar + 1).to_string());
            if height.is_finite() {
                let [top, bottom] = [height.max(0.0), height.min(0.0)].map(|end| y.at(end));
                chart.rectangle("best", middle - 0.35 * width, 0.7 * width, top, bottom);
            }
        }
        chart.name("best", label);
        chart
    }

    fn rectangle(&mut self, class: &str, left: f64, width: f64, top: f64, bottom: f64) {
        let height = bottom - top;
        _ = write!(
            self.svg,
            r#"<rect class="{class}" x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}"/>"#
        );
    }

    pub fn render(self, title: &str) -> String {
        let title = escape(title);
        let Self { svg, legend, .. } = self;
        format!(
            r#"<figure><h3>{title}</h3><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">{svg}</svg><ul class="legend">{legend}</ul></figure>"#
        )
    }
}

fn upright(quantity: Quantity, including: f64, lines: &[Curve]) -> Scale {
    let values = lines.iter().flat_map(|line| &line.points).map(|point| point.1);
    let values = values.chain([including]);
    // A line that falls to −∞ ends at the chart's floor, which must lie below all else.
    let finite = || values.clone().filter(|value| value.is_finite());
    let [low, high] = [f64::min, f64::max].map(|pick| finite().fold(including, pick));
    let floor = values.clone().any(|value| value == f64::NEG_INFINITY).then(|| low - (high - low) / 2.0);
    Scale::over(quantity, values.chain(floor), BOTTOM, TOP)
}
