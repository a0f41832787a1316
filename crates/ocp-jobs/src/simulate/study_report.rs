//! The report of a study of simulations.

use esdirk_core::Trajectory;
use ocp_report::{Page, Panel, Series};
use problem_file::backend::spec::Variable;

use super::study::column;
use super::{SimulateStudyResult, describe, final_values};
use crate::Outcome;
use crate::indexed::{self, Group};
use crate::report::values::{self, Row};
use crate::report::{TimeAxis, counted, section, titled};
use crate::view::{range, spec};

/// The most points in a panel, and the most varied names that get a section.
const POINTS: usize = 2000;
const SECTIONS: usize = 3;

fn unknowns(study: &SimulateStudyResult) -> Vec<&Variable> {
    let spec = spec(study.problem());
    spec.states.iter().chain(&spec.algebraics).collect()
}

fn solved(study: &SimulateStudyResult) -> Vec<(&[f64], &Trajectory)> {
    study.cases().filter(|own| own.1.is_solved()).collect()
}

pub fn answer(study: &SimulateStudyResult, page: Page) -> Page {
    let (cases, finals): (Vec<_>, Vec<_>) = solved(study).into_iter().map(|own| (own.0, final_values(own.1))).unzip();
    let spread = |name, unit, (low, high)| Row { name, unit, values: vec![low, high] };
    let varied = study
        .varied()
        .into_iter()
        .enumerate()
        .map(|(k, name)| spread(name, None, range(cases.iter().map(|own| own[k]))));
    let page = values::table_with_extremes(page, &["varied"], &varied.collect::<Vec<_>>());
    let ends = unknowns(study)
        .into_iter()
        .enumerate()
        .map(|(k, own)| spread(&own.name, own.unit.as_deref(), range(finals.iter().map(|row| row[k]))));
    values::table_with_extremes(page, &["at the end"], &ends.collect::<Vec<_>>())
}

pub fn draw(study: &SimulateStudyResult, mut page: Page) -> Page {
    let (unknowns, solved) = (unknowns(study), solved(study));
    let (long, plain): (Vec<Group>, Vec<Group>) =
        indexed::rows(&Vec::from_iter(unknowns.iter().map(|own| own.name.as_str())))
            .into_iter()
            .partition(Group::is_long);
    let title = |own: &Group| titled(&own.name, unknowns[own.places[0]].unit.as_deref());
    // A prime stride does not fall in step with a grid's rows.
    let is_prime = |n: &usize| *n > 1 && (2..*n).all(|d| !n.is_multiple_of(d));
    let stride = if solved.len() > POINTS { (solved.len() / POINTS..).find(is_prime).unwrap_or(1) } else { 1 };
    let finals: Vec<(&[f64], Vec<f64>)> =
        solved.iter().step_by(stride).map(|own| (own.0, final_values(own.1))).collect();
    for (which, name) in study.varied().into_iter().enumerate().take(SECTIONS) {
        let panel = |own: &Group| {
            let (x, y): (Vec<f64>, Vec<f64>) =
                finals.iter().map(|(values, row)| (values[which], row[own.places[0]])).unzip();
            Panel::new(name, "").title(&title(own)).series(Series::points("", &x, &y))
        };
        page = section(page, &format!("Final values by {name}"), plain.iter().map(panel));
    }
    let some = indexed::some_of(solved.len()).map(|k| (describe(&study.varied, solved[k].0), solved[k].1));
    let count = some.len();
    let profiles = |own: &Group| {
        let lines =
            some.clone().map(|(label, run)| Series::line(&label, &own.positions(), &own.values(&final_values(run))));
        lines.fold(values::along(own).title(&title(own)), Panel::series)
    };
    page = section(page, &format!("Final profiles of {}", counted(count, "case")), long.iter().map(profiles));
    let Some(times) =
        some.clone().map(|own| own.1.times()).max_by_key(|times| times.len()).filter(|times| !times.is_empty())
    else {
        return page;
    };
    let axis = TimeAxis::new(&spec(study.problem()).time_axis, times);
    let courses = |own: &Group| {
        let lines = some.clone().map(|(label, run)| Series::line(&label, run.times(), &column(run, own.places[0])));
        lines.fold(axis.panel("").title(&title(own)), Panel::series)
    };
    section(page, &format!("Trajectories of {}", counted(count, "case")), plain.iter().map(courses))
}
