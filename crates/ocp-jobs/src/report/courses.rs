//! A timeline's figures, and the table that sums them up.

use ocp_report::{HeatMap, Page, Panel, Series};

use super::values::{self, Row};
use super::{TimeAxis, section, titled};
use crate::indexed::{self, Group};
use crate::timeline::{Column, Kind, Timeline};
use crate::view::range;

/// The times at which a profile is drawn.
const PROFILES: usize = 5;

/// Adds where each column of these `kinds` starts and ends, and how far it goes.
pub fn overview(page: Page, timeline: &Timeline, kinds: &[Kind]) -> Page {
    overview_until(page, timeline, kinds, "at the end")
}

/// The same with another `heading` for the last time.
pub fn overview_until(page: Page, timeline: &Timeline, kinds: &[Kind], heading: &str) -> Page {
    let rows: Vec<Row> = kinds.iter().flat_map(|&kind| timeline.of(kind)).filter_map(row).collect();
    values::table_with_extremes(page, &["", "at first", heading], &rows)
}

/// Adds only where they end.
pub fn last_values(page: Page, timeline: &Timeline, kinds: &[Kind]) -> Page {
    let rows = kinds
        .iter()
        .flat_map(|&kind| timeline.of(kind))
        .filter_map(row)
        .map(|own| Row { values: vec![own.values[1]], ..own });
    values::table_and_profiles(page, &["", "at the end"], &rows.collect::<Vec<_>>())
}

fn row(column: &Column) -> Option<Row<'_>> {
    let (low, high) = range(column.values.iter().copied());
    // A state that has been steered to zero is left with rounding errors.
    let cleaned = |value: f64| if value.abs() < 1e-9 * (high - low) { 0.0 } else { value };
    let values = [*column.values.first()?, *column.values.last()?, low, high].map(cleaned).into();
    Some(Row { name: &column.name, unit: column.unit.as_deref(), values })
}

/// Adds a section for each kind but `shown`, with bounds and targets.
pub fn draw(page: Page, timeline: &Timeline, axis: &TimeAxis, shown: Option<Kind>) -> Page {
    use Kind::*;
    let titles = [
        (Output, "Outputs"),
        (State, "States"),
        (Algebraic, "Algebraics"),
        (Input, "Inputs"),
        (Constraint, "Path constraints"),
        (Signal, "Signals"),
    ];
    let titles = titles.into_iter().filter(|own| Some(own.0) != shown);
    titles.fold(page, |page, (kind, title)| section(page, title, panels(timeline, axis, kind)))
}

pub fn panels<'a>(timeline: &'a Timeline, axis: &'a TimeAxis, kind: Kind) -> impl Iterator<Item = Panel> + 'a {
    let columns: Vec<&Column> = timeline.of(kind).filter(|_| !timeline.times.is_empty()).collect();
    indexed::groups(columns.iter().map(|column| column.name.as_str())).into_iter().flat_map(move |group| {
        let own: Vec<&Column> = group.places.iter().map(|&place| columns[place]).collect();
        let is_uniform = own.iter().all(|column| column.unit == own[0].unit);
        let title = titled(&group.name, own[0].unit.as_deref().filter(|_| is_uniform));
        match group.is_long() {
            true => field(&group, &own, &title, &timeline.times, axis).into(),
            false => vec![curves(&own, &timeline.times, axis).title(&title)],
        }
    })
}

/// One variable, or the few elements of an indexed one.
fn curves(columns: &[&Column], times: &[f64], axis: &TimeAxis) -> Panel {
    let (mut panel, are_several) = (axis.panel(""), columns.len() > 1);
    for (colour, column) in columns.iter().enumerate() {
        let draw = if matches!(column.kind, Kind::Input | Kind::Signal) { Series::steps } else { Series::line };
        panel = panel.series(draw(if are_several { &column.name } else { "" }, times, &column.values).colour(colour));
        if let Some(target) = &column.target {
            let is_held = target.windows(2).filter(|pair| pair[0] != pair[1]).count() * 2 < target.len();
            let draw = if is_held { Series::steps } else { Series::line };
            panel = panel.series(draw("target", times, target).colour(if are_several { colour } else { 1 }).dashed());
        }
    }
    with_bounds(panel, columns.iter().flat_map(|column| column.near_bounds(&column.values)))
}

/// Many elements: a heat map over time and some profiles, or with two indices their range over time and their last values.
fn field(group: &Group, columns: &[&Column], title: &str, times: &[f64], axis: &TimeAxis) -> [Panel; 2] {
    let (last, at) = (times.len() - 1, |k: usize| columns.iter().map(|column| column.values[k]).collect::<Vec<_>>());
    let (low, high): (Vec<f64>, Vec<f64>) = (0..times.len()).map(|k| range(at(k))).unzip();
    let extremes: [f64; 2] = range(low.iter().chain(&high).copied()).into();
    let is_shared = |bound: &f64| columns.iter().all(|column| column.near_bounds(&extremes).any(|own| own == *bound));
    let bounds = columns[0].near_bounds(&extremes).filter(is_shared);
    if let Some(map) = values::grid(group, &at(last)) {
        let band = axis.panel("").title(title).series(Series::band("all elements", times, &low, &high));
        return [with_bounds(band, bounds), map.title(&format!("{title} at the end"))];
    }
    let map = HeatMap::new(times, &group.positions(), columns.iter().map(|column| column.values.clone()).collect());
    let due = |k: usize| times[0] + (times[last] - times[0]) * k as f64 / (PROFILES - 1) as f64;
    let mut rows: Vec<usize> = (0..PROFILES)
        .map(|k| times.partition_point(|&time| time < due(k) - 1e-9 * (times[last] - times[0])).min(last))
        .collect();
    rows.dedup();
    let profiles = rows.into_iter().map(|k| Series::line(&axis.at(times[k]), &group.positions(), &at(k)));
    [
        axis.panel(group.axis()).title(title).heat_map(map),
        with_bounds(profiles.fold(values::along(group).title(title), Panel::series), bounds),
    ]
}

pub fn with_bounds(panel: Panel, bounds: impl Iterator<Item = f64>) -> Panel {
    let mut bounds: Vec<f64> = bounds.collect();
    bounds.sort_by(f64::total_cmp);
    bounds.dedup();
    bounds.into_iter().fold(panel, |panel, bound| panel.limit(bound, "bound"))
}
