//! Named values at one time: a table, and a profile or a heat map for each long indexed name.

use ocp_report::{Cell, HeatMap, Page, Panel, Series, Table, number};
use problem_file::backend::spec::Variable;

use super::{ROWS, add_panels, titled};
use crate::indexed::{self, Group};
use crate::view::range;

/// A name with its unit, and its value in each column.
pub struct Row<'a> {
    pub name: &'a str,
    pub unit: Option<&'a str>,
    pub values: Vec<f64>,
}

impl<'a> Row<'a> {
    pub fn of(variable: &'a Variable, values: impl Into<Vec<f64>>) -> Self {
        Self { name: &variable.name, unit: variable.unit.as_deref(), values: values.into() }
    }
}

/// Adds a table, unless there are no rows. A long indexed name has one row, with the range of its elements.
pub fn table(page: Page, headings: &[&str], rows: &[Row]) -> Page {
    add_table(page, headings, rows, headings.len() - 1)
}

/// The same for rows with two further values, their least and their largest.
pub fn table_with_extremes(page: Page, headings: &[&str], rows: &[Row]) -> Page {
    add_table(page, &[headings, &["least", "largest"]].concat(), rows, headings.len() - 1)
}

/// Any values after the first `plain` ones are the extremes.
fn add_table(page: Page, headings: &[&str], rows: &[Row], plain: usize) -> Page {
    let (groups, mut table) = (indexed::rows(&Vec::from_iter(rows.iter().map(|row| row.name))), Table::new(headings));
    for group in groups.iter().take(ROWS) {
        let cell = |column: usize| match range(group.places.iter().map(|&place| rows[place].values[column])) {
            (low, _) if !low.is_finite() => Cell::from(""),
            (low, high) if number(low, 5) == number(high, 5) || column == plain => Cell::rounded(low, 5),
            (_, high) if column > plain => Cell::rounded(high, 5),
            (low, high) => format!("{} to {}", number(low, 4), number(high, 4)).into(),
        };

        table.push(
            [titled(&group.title(), rows[group.places[0]].unit).into()]
                .into_iter()
                .chain((0..headings.len() - 1).map(cell)),
        );
    }
    match groups.len() {
        0 => page,
        1..=ROWS => page.table(&table),
        count => {
            page.table(&table).paragraph(&format!("The first {ROWS} of {count} are listed. The CSV files have all."))
        }
    }
}

/// The same, with the profiles of the first column.
pub fn table_and_profiles(page: Page, headings: &[&str], rows: &[Row]) -> Page {
    let values: Vec<f64> = rows.iter().map(|row| row.values[0]).collect();
    let long = indexed::groups(rows.iter().map(|row| row.name)).into_iter().filter(Group::is_long);
    let panel =
        |group: Group| profile(&group, &group.values(&values)).title(&titled(&group.name, rows[group.places[0]].unit));
    add_panels(table(page, headings, rows), long.map(panel))
}

/// The `values` of a group's elements along its index, or over its two indices.
pub fn profile(group: &Group, values: &[f64]) -> Panel {
    grid(group, values).unwrap_or_else(|| along(group).series(Series::line("", &group.positions(), values)))
}

/// An empty panel along a group's elements.
pub fn along(group: &Group) -> Panel {
    Panel::new(group.axis(), "").whole_x()
}

/// A heat map, if the group has two indices.
pub fn grid(group: &Group, values: &[f64]) -> Option<Panel> {
    /// The most cells for each element, beyond which the elements are no grid.
    const EMPTINESS: usize = 16;
    let [x, y] = [0, 1].map(|k| {
        let mut all: Vec<i64> = group.indices.iter().filter(|own| own.len() == 2).map(|own| own[k]).collect();
        all.sort_unstable();
        all.dedup();
        all
    });
    if x.len().min(y.len()) < 2 || x.len() * y.len() > EMPTINESS * values.len() {
        return None;
    }
    let mut rows = vec![vec![f64::NAN; x.len()]; y.len()];
    for (own, &value) in group.indices.iter().zip(values) {
        rows[y.binary_search(&own[1]).ok()?][x.binary_search(&own[0]).ok()?] = value;
    }
    let [x, y] = [x, y].map(|all| all.into_iter().map(|index| index as f64).collect::<Vec<_>>());
    Some(Panel::new("first index", "second index").whole_x().heat_map(HeatMap::new(&x, &y, rows)))
}
