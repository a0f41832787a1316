//! A steady state in plain words.

use esdirk_core::steady::Stability;
use ocp_report::{Page, Panel, Series};
use problem_file::backend::Checked;
use problem_file::backend::spec::Variable;

use super::SteadyResult;
use super::best::Best;
use crate::Outcome;
use crate::report::cost::{Account, Limit, Objective};
use crate::report::values::{self, Row};
use crate::report::{TimeAxis, limits, sentence};
use crate::view::spec;

fn rows<'a>(variables: impl IntoIterator<Item = &'a Variable>, values: &[f64]) -> Vec<Row<'a>> {
    variables.into_iter().zip(values).map(|(own, &value)| Row::of(own, [value])).collect()
}

pub fn answer(result: &SteadyResult, page: Page) -> Page {
    let (spec, point) = (spec(result.problem()), result.point());
    let best = result.best.as_ref().filter(|_| result.is_solved());
    let opening = match best {
        Some(_) => "Hold the inputs at these values. No small change improves them.",
        None if !result.is_solved() => &result.message,
        None if spec.inputs.is_empty() => "The model is at rest at these values.",
        None => "With the inputs held as below, the model is at rest at these values.",
    };
    let page = page.paragraph(&format!("{} {}", sentence(opening), stability(result)));
    let design = rows(spec.design.iter().map(|own| &own.variable), best.map_or(&[], |own| &own.design));
    let page = values::table(page, &["design parameter", "choose"], &design);
    let page = values::table_and_profiles(page, &["input", "value"], &rows(&spec.inputs, point.inputs()));
    let unit = |name: &str| spec.linear_outputs.iter().find(|own| own.name == name).and_then(|own| spec.unit(own.node));
    let mut at_rest = rows(spec.states.iter().chain(&spec.algebraics), &[point.states(), point.algebraics()].concat());
    let is_new = |name: &&String| spec.outputs.iter().any(|own| own.name == **name);
    let outputs = result.outputs.iter().zip(point.outputs()).filter(|own| is_new(&own.0));
    at_rest.splice(0..0, outputs.map(|(name, &value)| Row { name, unit: unit(name), values: vec![value] }));
    let page = values::table_and_profiles(page, &["at rest", "value"], &at_rest);
    best.into_iter().fold(page, |page, best| worth(Checked::of(result.problem()), best, page))
}

fn stability(result: &SteadyResult) -> String {
    let axis = TimeAxis::new(&spec(result.problem()).time_axis, &[]);
    let slowest = result.eigenvalues().and_then(<[_]>::first).map(|own| axis.duration(1.0 / own.real.abs()));
    match result.stability().zip(slowest) {
        Some((Stability::Stable, time)) => {
            format!("It is stable: a small upset dies away, with a time constant of up to {time}.")
        }
        Some((Stability::Unstable, time)) => {
            format!("It is unstable: without feedback a small upset grows, with a time constant of {time}.")
        }
        Some(_) => "It is on the edge of stability: some small upsets neither die away nor grow.".into(),
        None => String::new(),
    }
}

fn worth(stated: &Checked, best: &Best, page: Page) -> Page {
    let (designed, steady) = (Checked::of(&best.designed), &stated.spec.steady);
    let at_guesses = |values: &Vec<f64>| account(stated, best, &[&values[..], &stated.spec.guessed_design()].concat());
    let guesses = best.guessed.as_ref().map(at_guesses).map_err(ToString::to_string);
    let answer = account(designed, best, &[&best.values[..], &best.design].concat());
    let objective = Objective::new(best.objective, steady.objective.is_some_and(|own| own.1), &steady.summands, None);
    let page = objective.draw(page, Some(answer), ("Holding the inputs at their guesses", guesses));
    limits::draw(page, &best.prices, &designed.spec, &objective, &[])
}

/// At a `point` whose design is the `file`'s.
fn account(file: &Checked, best: &Best, point: &[f64]) -> Account {
    let spec = &file.spec;
    let variables = spec.states.iter().chain(&spec.algebraics).chain(&spec.inputs).map(Limit::from);
    let targets =
        spec.steady.targets.iter().map(|own| Limit { name: &own.name, node: own.node, bounds: (0.0, 0.0), soft: None });
    let limits: Vec<Limit> = variables
        .chain(spec.path_constraints.iter().map(Limit::from))
        .chain(targets.filter(|_| best.has_targets))
        .collect();
    let sign = if spec.steady.objective.is_some_and(|own| own.1) { -1.0 } else { 1.0 };
    Account::at_rest(file, (&spec.steady.summands, sign), &limits, point, best.time)
}

pub fn draw(result: &SteadyResult, page: Page) -> Page {
    let Some(eigenvalues) = result.eigenvalues().filter(|all| !all.is_empty()) else { return page };
    let (real, imaginary): (Vec<f64>, Vec<f64>) = eigenvalues.iter().map(|value| (value.real, value.imaginary)).unzip();
    let panel = Panel::new("real part", "imaginary part").series(Series::points("", &real, &imaginary));
    page.heading("Eigenvalues")
        .paragraph("Each is a mode of the linear model, which dies away if its real part is negative.")
        .panels([panel])
}
