//! A steady state, with the linear model and its eigenvalues there.

mod best;
mod report;
mod result;

use std::ops::ControlFlow;
use std::time::Instant;

use esdirk_core::steady::{OperatingPoint, Status};
use ocp_report::number;
use problem_file::ProblemFile;
use problem_file::backend::{Checked, Model, SteadyRequest};
pub use result::SteadyResult;

use crate::options::{check_finite, check_positive};
use crate::progress::unwatched;
use crate::report::cost::{Account, Limit};
use crate::{Error, Outcome, Progress};

/// Which steady state to find. With nothing set, it is the one that the problem's `[steady]` asks for.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SteadyOptions {
    inputs: Vec<(String, f64)>,
    targets: Vec<(String, f64)>,
    free: Vec<String>,
    guesses: Vec<(String, f64)>,
    time: Option<f64>,
    sample_time: Option<f64>,
    all_eigenvalues: bool,
}

impl SteadyOptions {
    named! {
        /// Holds an input at this value, and sets the problem's targets aside.
        with_input(inputs)
        /// Solves for inputs that give a state, algebraic or definition this value, in place of the problem's targets.
        with_target(targets)
        /// Starts the search with a state, algebraic or input at this value.
        with_guess(guesses)
    }

    optional! {
        /// The time at which signals are read. By default it is the start of the simulation.
        with_time(time: f64)
        /// The sample time of the sampled model. By default it is the problem's, or the horizon's first interval.
        with_sample_time(sample_time: f64)
    }

    /// Whether to find all eigenvalues of a model with over 200 states too, and not only those that decide stability.
    pub fn with_all_eigenvalues(self, all_eigenvalues: bool) -> Self {
        Self { all_eigenvalues, ..self }
    }

    /// Adds an input to solve for; there is one for each target. By default they are those that are not held.
    pub fn with_free(mut self, input: impl Into<String>) -> Self {
        self.free.push(input.into());
        self
    }
}

/// Finds a steady state near the guesses, stable or not, as `ocp steady` does. If `[steady]` has an objective, it is the best one
/// within the bounds, the path constraints and the targets, by the free inputs and the design parameters.
///
/// # Errors
/// If the problem has no model, a name is unknown, or the targets and the free inputs differ in number.
pub fn steady(problem: &ProblemFile, options: &SteadyOptions) -> Result<SteadyResult, Error> {
    steady_with(problem, options, unwatched)
}

/// As [`steady`], with a callback that gets [`Progress::Search`] and can cancel the job.
///
/// # Errors
/// As for [`steady`].
pub fn steady_with(
    problem: &ProblemFile,
    options: &SteadyOptions,
    mut progress: impl FnMut(Progress<'_>) -> ControlFlow<()> + Send,
) -> Result<SteadyResult, Error> {
    let SteadyOptions { inputs, targets, free, guesses, time, sample_time, all_eigenvalues } = options;
    check_finite(inputs.iter().chain(targets).chain(guesses))?;
    check_positive("sample_time", *sample_time)?;
    let clock = Instant::now();
    let (mut model, request) =
        (Model::new(problem, &[])?, SteadyRequest { inputs, targets, free, guesses, time: *time });
    let best = best::find(problem, &model, &request, &mut progress)?;
    let (search, equations, outputs) = match &best {
        Some(best) => {
            model = Model::new(&best.designed, &[])?;
            model.steady_state_at(&best.values, *time)?
        }
        None => model.steady_state(&request)?,
    };
    let point = search.solve_with(&mut |iterations| progress(Progress::Search(iterations)))?;
    model.check_size()?;

    let message = message(&point, equations.get(point.worst_equation()).map_or("the model", |name| name));
    let mut result = SteadyResult::new(problem, point, outputs, message);
    best.into_iter().for_each(|best| result.set_best(best));
    if result.is_solved() {
        let spec = model.spec();
        let fixed = spec.horizon.as_ref().filter(|horizon| horizon.free.is_none());
        let interval = fixed.map(|horizon| {
            horizon.lengths.as_ref().map_or(horizon.length / horizon.intervals as f64, |lengths| lengths[0])
        });
        result.examine(sample_time.or(spec.steady.sample_time).or(interval), *all_eigenvalues);
        // An optimum keeps them.
        if result.best.is_none() {
            result.warnings.extend(broken_constraints(model.checked(), result.point(), request.time(spec)));
        }
    }
    let spec = model.spec();
    let held =
        inputs.iter().filter_map(|(name, value)| Some((spec.inputs.iter().find(|own| own.name == *name)?, *value)));
    result.warnings.extend(held.filter_map(|(input, value)| crate::view::outside_bounds(input, &[value])));
    result.seconds = clock.elapsed().as_secs_f64();
    Ok(result)
}

fn broken_constraints(file: &Checked, point: &OperatingPoint, time: f64) -> Option<String> {
    let limits: Vec<Limit> = file.spec.path_constraints.iter().map(|own| Limit { soft: None, ..own.into() }).collect();
    let values = [point.states(), point.algebraics(), point.inputs(), &file.spec.guessed_design()].concat();
    Some(format!("the steady state breaks {}", Account::at_rest(file, (&[], 1.0), &limits, &values, time).broken()?))
}

fn message(point: &OperatingPoint, blamed: &str) -> String {
    let residual = number(point.residual(), 3);
    match point.status() {
        Status::Solved => "Found a steady state".to_owned(),
        Status::Stopped => format!("The search was stopped where {blamed} is off by {residual}"),
        _ if point.residual().is_finite() => {
            format!("No steady state was found. At the nearest point, {blamed} is off by {residual}. Try another guess")
        }
        _ => format!("The model is undefined at the guess: {blamed} is not finite. Try another guess"),
    }
}
