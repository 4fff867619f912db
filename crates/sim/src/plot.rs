//! The figures of an evaluation, as SVG text.

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

const SIZE: (u32, u32) = (860, 460);
const FONT: &str = "sans-serif";
const GRID: RGBColor = RGBColor(225, 225, 225);
const GREY: RGBColor = RGBColor(90, 90, 90);
/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
];

/// How one algorithm did. The first three numbers are fractions: 0.01 is shown as 1%.
#[derive(Debug, Clone, PartialEq)]
pub struct Score {
    pub algorithm: String,
    pub error: f64,
    pub missed: f64,
    pub false_alarms: f64,
    pub control_bytes_per_second: f64,
    pub peak_rules: u64,
}

/// One algorithm's mean error, as a fraction, at several numbers of rules.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    pub algorithm: String,
    pub points: Vec<(u64, f64)>,
}

/// A mean error, as a fraction, to draw as a level line.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    pub label: String,
    pub error: f64,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot draw the plot: {0}")]
pub struct PlotError(#[from] DrawingAreaErrorKind<std::io::Error>);

/// Mean error, missed flows and false alarms, side by side for each algorithm.
pub fn accuracy(scores: &[Score]) -> Result<String, PlotError> {
    let series = [
        Bars::of(scores, "mean error", |score| score.error * 100.0),
        Bars::of(scores, "missed flows", |score| score.missed * 100.0),
        Bars::of(scores, "false alarms", |score| score.false_alarms * 100.0),
    ];
    figure(|area| {
        bars(area, "Accuracy on the large flows", "percent (lower is better)", Scale::Percent, scores, &series)
    })
}

/// Control traffic and peak rules for each algorithm, in two panels.
pub fn cost(scores: &[Score]) -> Result<String, PlotError> {
    let traffic = [Bars::of(scores, "", |score| score.control_bytes_per_second / 1000.0)];
    let rules = [Bars::of(scores, "", |score| score.peak_rules as f64)];
    figure(|area| {
        let (left, right) = area.split_horizontally(SIZE.0 / 2);
        bars(&left, "Control traffic", "KB a second", Scale::Linear, scores, &traffic)?;
        bars(&right, "Peak count rules", "rules a switch (log scale)", Scale::Log, scores, &rules)
    })
}

/// Mean error against the number of rules: a line for each curve, and a dashed one for each reference.
pub fn error_by_rules(curves: &[Curve], references: &[Reference]) -> Result<String, PlotError> {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let place = |rules: u64| Scale::Log.position(rules as f64);
    let least = points().map(|(rules, _)| place(*rules)).reduce(f64::min).unwrap_or(1.0);
    let most = points().map(|(rules, _)| place(*rules)).reduce(f64::max).unwrap_or(3.0);
    let (left, right) = (least - 0.1, most + 0.1);
    let errors = points().map(|(_, error)| *error).chain(references.iter().map(|reference| reference.error));
    let top = Scale::Percent.top(errors.map(|error| error * 100.0));

    figure(|area| {
        let (plot, key) = area.split_horizontally(SIZE.0 - 210);
        let mut chart = frame(&plot, "Error against count rules").build_cartesian_2d(left..right, 0.0..top)?;
        axes(&mut chart, "count rules a switch (log scale)", "mean error on the large flows", Scale::Percent)?;
        let mut ticks: Vec<f64> = Vec::new();
        for (rules, _) in points() {
            if ticks.iter().all(|tick| (tick - place(*rules)).abs() > (right - left) / 14.0) {
                ticks.push(place(*rules));
                x_label(&plot, &chart, place(*rules), &number(*rules as f64))?;
            }
        }

        let mut colours = COLOURS.into_iter().cycle();
        let mut rows = (60..).step_by(24);
        for (curve, (colour, row)) in curves.iter().zip(colours.by_ref().zip(rows.by_ref())) {
            let known = curve.points.iter().filter(|(_, error)| error.is_finite());
            let mut line: Vec<_> = known.map(|(rules, error)| (place(*rules), error * 100.0)).collect();
            line.sort_by(|a, b| a.0.total_cmp(&b.0));
            chart.draw_series(LineSeries::new(line.clone(), colour.stroke_width(2)))?;
            chart.draw_series(line.iter().map(|point| Circle::new(*point, 4, colour.filled())))?;
            key.draw(&PathElement::new([(0, row), (24, row)], colour.stroke_width(2)))?;
            key.draw(&Circle::new((12, row), 4, colour.filled()))?;
            key.draw_text(&curve.algorithm, &text(HPos::Left, VPos::Center), (32, row))?;
        }
        let known = references.iter().filter(|reference| reference.error.is_finite());
        for (reference, (colour, row)) in known.zip(colours.zip(rows)) {
            let (level, style) = (reference.error * 100.0, colour.stroke_width(2));
            chart.draw_series(DashedLineSeries::new([(left, level), (right, level)], 7, 5, style))?;
            key.draw(&plotters::element::DashedPathElement::new([(0, row), (24, row)], 7, 5, style))?;
            let label = format!("{}: {}", reference.label, Scale::Percent.value(level));
            key.draw_text(&label, &text(HPos::Left, VPos::Center), (32, row))?;
        }
        Ok(())
    })
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Scale {
    Percent,
    Linear,
    /// Linear from 0 to 1 and logarithmic from there, so that no rules and 10,000 fit on one axis.
    Log,
}

impl Scale {
    fn position(self, value: f64) -> f64 {
        match self {
            _ if !value.is_finite() => 0.0,
            Self::Log if value > 1.0 => 1.0 + value.log10(),
            _ => value.max(0.0),
        }
    }

    /// The end of an axis that leaves room for a label above the highest value.
    fn top(self, values: impl Iterator<Item = f64>) -> f64 {
        let highest = values.map(|value| self.position(value)).fold(0.0, f64::max);
        if highest > 1e-6 { highest * 1.15 } else { 1.0 }
    }

    fn value(self, value: f64) -> String {
        match self {
            _ if !value.is_finite() => "n/a".to_owned(),
            Self::Percent => format!("{}%", number(value)),
            Self::Linear | Self::Log => number(value),
        }
    }

    fn tick(self, position: f64) -> String {
        match self {
            Self::Log if (position - position.round()).abs() > 1e-6 => String::new(),
            Self::Log if position > 1.0 => number(10_f64.powf(position.round() - 1.0)),
            _ => self.value(position),
        }
    }
}

/// About three significant digits, with thousands set off by commas.
fn number(value: f64) -> String {
    let decimals = [100.0, 10.0, 0.1].iter().filter(|limit| value < **limit).count();
    let mut text = format!("{value:.decimals$}");
    if decimals > 0 {
        return text.trim_end_matches('0').trim_end_matches('.').to_owned();
    }
    for comma in (1..=text.len().saturating_sub(3)).rev().step_by(3) {
        text.insert(comma, ',');
    }
    text
}

/// One bar for each algorithm.
struct Bars {
    name: &'static str,
    values: Vec<f64>,
}

impl Bars {
    fn of(scores: &[Score], name: &'static str, value: fn(&Score) -> f64) -> Self {
        Self { name, values: scores.iter().map(value).collect() }
    }
}

fn bars(
    area: &Area,
    title: &str,
    unit: &str,
    scale: Scale,
    scores: &[Score],
    series: &[Bars],
) -> Result<(), PlotError> {
    const GROUP_WIDTH: f64 = 0.78;
    let top = scale.top(series.iter().flat_map(|bars| bars.values.iter().copied()));
    let mut chart = frame(area, title).build_cartesian_2d(0.0..scores.len().max(1) as f64, 0.0..top)?;
    axes(&mut chart, if series.len() > 1 { "" } else { "algorithm" }, unit, scale)?;
    for (group, score) in scores.iter().enumerate() {
        x_label(area, &chart, group as f64 + 0.5, &score.algorithm)?;
    }
    let width = GROUP_WIDTH / series.len() as f64;
    for (place, (bars, colour)) in series.iter().zip(COLOURS).enumerate() {
        for (group, value) in bars.values.iter().enumerate() {
            let left = group as f64 + (1.0 - GROUP_WIDTH) / 2.0 + place as f64 * width;
            let height = scale.position(*value);
            chart
                .plotting_area()
                .draw(&Rectangle::new([(left, 0.0), (left + width * 0.94, height)], colour.filled()))?;
            let label = Text::new(scale.value(*value), (0, -4), text(HPos::Center, VPos::Bottom));
            chart.plotting_area().draw(&(EmptyElement::at((left + width * 0.47, height)) + label))?;
        }
        if series.len() > 1 {
            // The key goes under the chart, where no bar can hide it.
            let (x, y) = (SIZE.0 as i32 / 2 - 170 + 150 * place as i32, SIZE.1 as i32 - 22);
            area.draw(&Rectangle::new([(x, y - 7), (x + 14, y + 7)], colour.filled()))?;
            area.draw_text(bars.name, &text(HPos::Left, VPos::Center), (x + 20, y))?;
        }
    }
    Ok(())
}

fn figure(draw: impl FnOnce(&Area) -> Result<(), PlotError>) -> Result<String, PlotError> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        draw(&area)?;
        area.present()?;
    }
    Ok(svg)
}

fn frame<'a, 'b, 'c>(area: &'a Area<'c>, title: &str) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, (FONT, 23)).margin(14).x_label_area_size(52).y_label_area_size(76);
    builder
}

/// The horizontal axis gets no labels here: they belong at the data's own places, which `x_label` is given.
fn axes(chart: &mut Chart, x_title: &str, y_title: &str, scale: Scale) -> Result<(), PlotError> {
    Ok(chart
        .configure_mesh()
        .disable_x_mesh()
        .x_labels(0)
        .y_labels(8)
        .y_label_formatter(&|position| scale.tick(*position))
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(GREY)
        .label_style((FONT, 17))
        .x_desc(x_title)
        .y_desc(y_title)
        .draw()?)
}

fn x_label(area: &Area, chart: &Chart, position: f64, label: &str) -> Result<(), PlotError> {
    let ((x, y), (left, top)) = (chart.backend_coord(&(position, 0.0)), area.get_base_pixel());
    let (x, y) = (x - left, y - top);
    area.draw(&PathElement::new([(x, y + 1), (x, y + 6)], GREY))?;
    Ok(area.draw_text(label, &text(HPos::Center, VPos::Top), (x, y + 12))?)
}

fn text(horizontal: HPos, vertical: VPos) -> TextStyle<'static> {
    TextStyle::from((FONT, 17)).pos(Pos::new(horizontal, vertical))
}
