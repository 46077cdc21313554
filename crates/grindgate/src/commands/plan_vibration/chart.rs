//! A line chart as SVG. Its texts are the program's own, so none needs escaping.

use std::io::{Result, Write};

const WIDTH: f64 = 800.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 776.0;
const TOP: f64 = 44.0;
const BOTTOM: f64 = 384.0;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const LEGEND_COLUMNS: usize = 4;

pub(super) struct Chart {
    pub(super) title: &'static str,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) series: Vec<Series>,
}

pub(super) struct Series {
    pub(super) name: String,
    pub(super) style: Style,
    pub(super) points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Line,
    /// With a dot on each point.
    Marked,
    /// Thin and translucent, so that one oscillation shows through another.
    Dense,
}

#[derive(Clone, Copy)]
pub(super) struct Axis {
    label: &'static str,
    logarithmic: bool,
}

impl Axis {
    pub(super) fn linear(label: &'static str) -> Self {
        Self { label, logarithmic: false }
    }

    pub(super) fn logarithmic(label: &'static str) -> Self {
        Self { label, logarithmic: true }
    }

    fn warp(self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }
}

/// An axis fitted to its values.
struct Scale {
    axis: Axis,
    /// The ends, warped.
    low: f64,
    high: f64,
}

impl Scale {
    fn new(axis: Axis, values: impl Iterator<Item = f64>) -> Self {
        let warped = values.map(|value| axis.warp(value)).filter(|value| value.is_finite());
        let ends = warped.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-6 * high.abs() { 0.04 * (high - low) } else { 0.5 };
        Self { axis, low: low - margin, high: high + margin }
    }

    /// From 0 at the low end to 1 at the high one.
    fn share(&self, value: f64) -> f64 {
        (self.axis.warp(value) - self.low) / (self.high - self.low)
    }

    /// Round values within the ends.
    fn ticks(&self) -> Vec<f64> {
        let span = self.high - self.low;
        let ticks: Vec<f64> = if self.axis.logarithmic && span >= 1.0 {
            let mantissas: &[f64] = if span > 3.5 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let powers =
                (self.low.floor() as i32..=self.high.ceil() as i32).step_by(1 + span as usize / 10);
            powers.flat_map(|power| mantissas.iter().map(move |m| m * 10f64.powi(power))).collect()
        } else {
            let [low, high] = [self.low, self.high]
                .map(|end| if self.axis.logarithmic { 10f64.powf(end) } else { end });
            let rough = (high - low) / 9.0;
            let decade = 10f64.powf(rough.log10().floor());
            let step =
                [1.0, 2.0, 5.0].into_iter().find(|m| m * decade >= rough).unwrap_or(10.0) * decade;
            (0..=10).map(|index| ((low / step).ceil() + f64::from(index)) * step).collect()
        };
        ticks.into_iter().filter(|&tick| (0.0..=1.0).contains(&self.share(tick))).collect()
    }
}

/// Single precision drops the rounding error of a tick such as 3 * 0.1.
fn label(tick: f64) -> String {
    let tick = tick as f32;
    if tick == 0.0 || (1e-3..1e6).contains(&tick.abs()) {
        tick.to_string()
    } else {
        format!("{tick:e}")
    }
}

impl Chart {
    pub(super) fn write(&self, out: &mut impl Write) -> Result<()> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let across = Scale::new(self.x, points().map(|point| point.0));
        let up = Scale::new(self.y, points().map(|point| point.1));
        let x = |value| LEFT + (RIGHT - LEFT) * across.share(value);
        let y = |value| BOTTOM - (BOTTOM - TOP) * up.share(value);
        let height = BOTTOM + 60.0 + 20.0 * self.series.len().div_ceil(LEGEND_COLUMNS) as f64;
        let (title, middle_x, middle_y) = (self.title, (LEFT + RIGHT) / 2.0, (TOP + BOTTOM) / 2.0);
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" role="img">
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="{LEFT}" y="28" font-size="16">{title}</text>
<text x="{middle_x}" y="{}" text-anchor="middle">{}</text>
<text transform="translate(20 {middle_y}) rotate(-90)" text-anchor="middle">{}</text>"##,
            BOTTOM + 38.0,
            self.x.label,
            self.y.label
        )?;
        for tick in across.ticks() {
            let (x, below, text) = (x(tick), BOTTOM + 18.0, label(tick));
            writeln!(out, r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#e2e2e2"/>"##)?;
            writeln!(out, r#"<text x="{x:.1}" y="{below}" text-anchor="middle">{text}</text>"#)?;
        }
        for tick in up.ticks() {
            let (y, beside, text) = (y(tick), LEFT - 8.0, label(tick));
            writeln!(out, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#e2e2e2"/>"##)?;
            writeln!(
                out,
                r#"<text x="{beside}" y="{y:.1}" dy="4" text-anchor="end">{text}</text>"#
            )?;
        }
        writeln!(
            out,
            r##"<path d="M{LEFT} {TOP}H{RIGHT}V{BOTTOM}H{LEFT}Z" fill="none" stroke="#666"/>"##
        )?;
        // The first series is the one that the others are judged against, so it lies on top.
        for (index, series) in self.series.iter().enumerate().rev() {
            series.write(out, index, |(across, up)| (x(across), y(up)))?;
        }
        writeln!(out, "</svg>")
    }
}

impl Series {
    fn write(
        &self,
        out: &mut impl Write,
        index: usize,
        place: impl Fn((f64, f64)) -> (f64, f64),
    ) -> Result<()> {
        let colour = COLOURS[index % COLOURS.len()];
        let placed = self.points.iter().map(|&point| place(point));
        let placed: Vec<_> = placed.filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        let (width, opacity) = if self.style == Style::Dense { (0.4, 0.8) } else { (1.5, 1.0) };
        write!(
            out,
            r#"<polyline fill="none" stroke="{colour}" stroke-width="{width}" opacity="{opacity}" stroke-linejoin="round" points=""#
        )?;
        placed.iter().try_for_each(|(x, y)| write!(out, "{x:.1},{y:.1} "))?;
        writeln!(out, r#""/>"#)?;
        let radius = if placed.len() == 1 { 5.0 } else { 2.5 };
        for (x, y) in placed.iter().filter(|_| self.style == Style::Marked) {
            writeln!(out, r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}"/>"#)?;
        }
        let x = LEFT + (RIGHT - LEFT) * (index % LEGEND_COLUMNS) as f64 / LEGEND_COLUMNS as f64;
        let y = BOTTOM + 62.0 + 20.0 * (index / LEGEND_COLUMNS) as f64;
        writeln!(out, r#"<circle cx="{}" cy="{y}" r="5" fill="{colour}"/>"#, x + 5.0)?;
        writeln!(out, r#"<text x="{}" y="{y}" dy="4">{}</text>"#, x + 16.0, self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> Vec<String> {
        Scale::new(axis, values.iter().copied()).ticks().into_iter().map(label).collect()
    }

    #[test]
    fn ticks_are_round_on_any_range_and_values_off_the_scale_are_ignored() {
        assert_eq!(
            labels(Axis::linear(""), &[0.0, 0.4]),
            ["0", "0.05", "0.1", "0.15", "0.2", "0.25", "0.3", "0.35", "0.4"]
        );
        assert_eq!(
            labels(Axis::logarithmic(""), &[0.0, 0.5, 20.0, f64::NAN]),
            ["0.5", "1", "2", "5", "10", "20"]
        );
        assert!(labels(Axis::linear(""), &[7.0]).contains(&"7".into()));
        assert!(!labels(Axis::logarithmic(""), &[]).is_empty());
    }
}
