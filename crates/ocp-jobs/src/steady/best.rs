//! The best steady state: a nonlinear program, for each combination of the stepped inputs' values.

use std::ops::ControlFlow;

use problem_file::ProblemFile;
use problem_file::backend::{Checked, Model, SteadyRequest};
use sqp_solver::Status;

use crate::progress::Monitor;
use crate::solve::program::{self, Answer};
use crate::view::{spec, unknowns};
use crate::{Error, Outcome, Price, Progress, SolveOptions};

const MAX_COMBINATIONS: usize = 1024;

/// What the optimisation has found.
#[derive(Clone, Debug)]
pub struct Best {
    pub status: Status,
    pub message: String,
    pub objective: f64,
    /// The states, the algebraics and the inputs; and the design parameters.
    pub values: Vec<f64>,
    pub design: Vec<f64>,
    /// The problem with that design, which its bounds may follow.
    pub designed: ProblemFile,
    pub prices: Vec<Price>,
    pub warnings: Vec<String>,
    /// The same values at the steady state of the guessed inputs, or why that is nothing to compare with.
    pub guessed: Result<Vec<f64>, &'static str>,
    /// The time at which signals are read, and whether the file's targets hold.
    pub time: f64,
    pub has_targets: bool,
}

/// Returns `None` if the problem has no objective for it, or nothing is left to choose.
pub fn find(
    problem: &ProblemFile,
    model: &Model,
    request: &SteadyRequest,
    progress: &mut (impl FnMut(Progress<'_>) -> ControlFlow<()> + Send),
) -> Result<Option<Best>, Error> {
    let (spec, Some((_, free))) = (spec(problem), model.best_steady_state(problem, request, &[])?) else {
        return Ok(None);
    };
    let mut combinations = vec![Vec::new()];
    for &input in free.iter().filter(|&&input| !spec.inputs[input].values.is_empty()) {
        let extended = |own: &Vec<_>| {
            spec.inputs[input].values.iter().map(|&value| [&own[..], &[(input, value)]].concat()).collect::<Vec<_>>()
        };
        combinations = combinations.iter().flat_map(extended).collect();
        if combinations.len() > MAX_COMBINATIONS {
            return Err(Error::limit(format!(
                "the stepped inputs have more than {MAX_COMBINATIONS} combinations: hold some of them"
            )));
        }
    }
    let mut report = |own: Progress<'_>| match own {
        Progress::Iteration(iteration) => progress(Progress::Search(iteration.number)),
        other => progress(other),
    };
    let (monitor, mut best) = (Monitor::new(&mut report), None::<Answer>);
    let rank = |answer: &Answer| {
        if answer.is_solved() {
            crate::view::spec(answer.problem()).sign() * answer.solution.objective
        } else {
            f64::INFINITY
        }
    };
    // Initial values may lie far from any steady state, so that of the guessed inputs is tried first.
    let guessed = model.steady_state_at(&model.steady_guesses(request)?, request.time)?.0.solve()?;
    let guessed = guessed.is_solved().then(|| [guessed.states(), guessed.algebraics(), guessed.inputs()].concat());
    let named = |values: &Vec<f64>| unknowns(spec).into_iter().map(String::from).zip(values.clone());
    let at_rest: Option<Vec<_>> =
        guessed.as_ref().map(|values| request.guesses.iter().cloned().chain(named(values)).collect());
    let starts = at_rest.iter().map(|guesses| SteadyRequest { guesses, ..*request }).chain([*request]);
    let attempts = combinations.iter().flat_map(|fixed| starts.clone().map(move |start| (fixed, start)));
    for (fixed, start) in attempts.take_while(|_| !monitor.is_stopped()) {
        let Some((program, _)) = model.best_steady_state(problem, &start, fixed)? else { continue };
        let (answer, _) = program::run(&program, &SolveOptions::default(), &monitor)?;
        if best.as_ref().is_none_or(|best| rank(&answer) < rank(best)) {
            best = Some(answer);
        }
    }
    Ok(best.map(|answer| {
        let (values, design) = answer.solution.point.split_at(model.sizes().input_range().end);
        let conflicts = Some(answer.conflicts()).filter(|all| !all.is_empty());
        let conflicts = conflicts.map(|all| format!("; in conflict: {}", all.join(", ")));
        Best {
            status: if monitor.is_stopped() { Status::Stopped } else { answer.solution.status },
            message: format!("{}{}", answer.message, conflicts.unwrap_or_default()),
            objective: answer.solution.objective,
            values: values.to_vec(),
            design: design.to_vec(),
            designed: Checked::designed(problem, design, &[]),
            prices: prices(model, &free, &answer),
            warnings: answer.warnings(),
            guessed: match request.targets {
                [] => guessed.ok_or("no steady state was found there"),
                _ => Err("it ignores the targets"),
            },
            time: request.time(spec),
            has_targets: request.inputs.is_empty(),
        }
    }))
}

/// Those of the program, but for the model's equations and the inputs that it was given.
fn prices(model: &Model, free: &[usize], answer: &Answer) -> Vec<Price> {
    let rows = spec(answer.problem()).program.iter().flat_map(|program| &program.constraints);
    let equations = rows.rev().take(model.sizes().unknowns()).map(|row| row.text.as_str());
    let inputs = model.spec().inputs.iter().enumerate().filter(|(k, own)| !free.contains(k) || !own.values.is_empty());
    let no_limits: Vec<&str> = equations.chain(inputs.map(|(_, own)| own.name.as_str())).collect();
    // A bound that is soft or follows the design is a constraint of the program.
    let as_stated = |price: &Price| {
        let mut variables = model.spec().states.iter().chain(&model.spec().algebraics).chain(&model.spec().inputs);
        let owner = variables.find(|own| price.name.ends_with(&own.name) && own.name_of(price.limit) == price.name);
        Price { name: owner.map_or(&price.name, |own| &own.name).clone(), ..price.clone() }
    };
    let limits = answer.prices.iter().filter(|own| own.limit != "value" || !no_limits.contains(&own.name.as_str()));
    limits.map(as_stated).collect()
}
