//! Solves an optimal control problem, and finds what goes with the answer.

use std::time::Instant;

use ms_transcribe::ndarray::Array2;
use ms_transcribe::{Problem, Solution, Solver, Status};
use problem_file::ProblemFile;
use problem_file::backend::spec::Spec;
use problem_file::backend::{Checked, Model};

use super::answer::Answer;
use super::sensitivity::{self, Optimum};
use super::sqp::Callback;
use super::starts::{self, Arrival, Sizes, Start, Starts, Survey};
use super::{SolveOptions, cause, cycle, prices};
use crate::coverage::Coverage;
use crate::options::{check_finite, check_positive};
use crate::progress::Monitor;
use crate::timeline::Timeline;
use crate::times::{SMOOTH, check_memory, equal_times, subdivided};
use crate::view::spec;
use crate::{Error, SavedSolution};

pub fn run(problem: &ProblemFile, asked: &SolveOptions, monitor: &Monitor) -> Result<(Answer, Option<Survey>), Error> {
    check_positive("every", asked.every)?;
    check_finite(&asked.initial)?;
    sensitivity::parameters(problem, asked)?;
    let (clock, stated) = (Instant::now(), Checked::variant(problem, &[], &asked.initial)?);
    let model = Model::new(&stated, &[])?;
    let (spec, (lifted, origins)) = (model.spec(), model.problem()?);
    let (mut solver, survey) = starts::search(&Shooting { problem: lifted, model: &model, asked }, asked, monitor)?;
    let (mut solution, tolerance) = (solver.solution().clone(), asked.shooting().sqp().tolerance());
    let seconds = clock.elapsed().as_secs_f64();
    if survey.as_ref().is_some_and(|survey| survey.is_cancelled) {
        solution.status = Status::Stopped;
    }
    let mut warnings: Vec<String> = solver.warnings().iter().map(ToString::to_string).collect();
    let (extras, mut prices, mut slopes) = (origins.fold(spec, &mut solution), Vec::new(), Vec::new());
    if solution.is_solved() {
        prices = prices::of_control(spec, &solution, &extras);
        let (found, more) = sensitivity::find(problem, asked, |near| predict(&solver, near))?;
        slopes = found;
        warnings.extend(more.into_iter().chain(beats_relaxation(&solution, tolerance)));
        warnings.extend(cycle::warnings(spec, &solution));
    }
    let model = as_solved(&stated, &solution, asked)?;
    let message = cause::explained(solution.message(), cause::of_control(&model, &solution));
    take_sign(&mut solution, spec.sign());
    let times = solution.times.to_vec();
    let at_node = |k: usize| -> Vec<f64> {
        let input = solution.inputs.row(k.min(times.len() - 2));
        solution.states.row(k).iter().chain(solution.algebraics.row(k)).chain(input).copied().collect()
    };
    let nodes = Timeline::new(&model, &times, at_node)?;
    let mut coverage = Coverage::new(&model, true)?;
    times.iter().enumerate().filter(|_| solution.is_solved()).for_each(|(k, &time)| coverage.note(time, || at_node(k)));
    warnings.extend(coverage.warnings(times[times.len() - 1]));
    warnings.extend(asked.start_from.iter().flat_map(|saved| saved.warnings(spec)));
    let fine_times = match asked.every {
        Some(every) => Some(equal_times(0.0, times[times.len() - 1], every)?),
        None => (!asked.is_brief).then(|| subdivided(&times, SMOOTH)),
    };
    check_memory((fine_times.as_ref().map_or(0, Vec::len) * nodes.columns.len()) as f64)?;
    let mut fine = None;
    if let Some(times) = fine_times {
        match solver.trajectory(&times) {
            Ok(unknowns) => fine = Some(between_nodes(&model, &solution, &times, &unknowns)?),
            Err(error) => warnings.push(format!("there is no trajectory between the nodes: {error}")),
        }
    }
    let gain = (asked.gain && solution.is_solved()).then(|| solver.feedback_gain());
    let gain =
        gain.and_then(|gain| gain.map_err(|error| warnings.push(format!("there is no feedback gain: {error}"))).ok());
    let fine_in_json = asked.every.is_some();
    let (problem, initial_multipliers, terms) = (stated.clone(), extras.initial_constraints, extras.terms);
    let answer = Answer {
        problem,
        model,
        solution,
        message,
        nodes,
        fine,
        fine_in_json,
        gain,
        prices,
        slopes,
        initial_multipliers,
        terms,
        warnings,
        tolerance,
        seconds,
    };
    Ok((answer, survey))
}

/// The model with the solution's design parameters, and with its inputs behind the dead times.
fn as_solved(problem: &ProblemFile, solution: &Solution, asked: &SolveOptions) -> Result<Model, Error> {
    let model = Model::new(&Checked::designed(problem, &solution.design, &asked.initial), &[])?;
    Ok(model.with_planned_inputs(&solution.times.to_vec(), &solution.inputs))
}

/// The objective, the design parameters, a free length and the inputs at the optimum of a problem `near` the solved one.
fn predict(solver: &Solver, near: &ProblemFile) -> Result<Optimum, Error> {
    let found = solver.predict(Model::new(near, &[])?.problem()?.0)?;
    let length = solver.problem().horizon().is_free().then_some(found.length);
    let single =
        [spec(near).sign() * found.objective].into_iter().chain(found.design).chain(length).map(|value| vec![value]);
    Ok(single.chain(found.inputs.columns().into_iter().map(|column| column.to_vec())).collect())
}

fn beats_relaxation(solution: &Solution, tolerance: f64) -> Option<String> {
    let relaxed = solution.relaxed_objective?;
    let range = solution.history.iter().map(|line| (line.objective - relaxed).abs()).fold(0.0, f64::max);
    (relaxed - solution.objective > 10.0 * tolerance * range).then(|| {
        "the schedule does better than the relaxed optimum, so that is only a local one and bounds nothing".into()
    })
}

/// Turns the objectives that were minimised into the user's.
fn take_sign(solution: &mut Solution, sign: f64) {
    let Solution { objective, relaxed_objective, check, history, .. } = solution;
    let others =
        check.iter_mut().map(|check| &mut check.objective).chain(history.iter_mut().map(|line| &mut line.objective));
    others.chain(relaxed_objective).chain([objective]).for_each(|objective| *objective *= sign);
}

/// An optimal control problem, to be solved from any start.
struct Shooting<'a> {
    model: &'a Model,
    problem: Problem,
    asked: &'a SolveOptions,
}

impl Starts for Shooting<'_> {
    type Solved = Solver;

    fn solve(&self, start: Start<'_>, callback: &mut Callback) -> Result<(Solver, Arrival), Error> {
        // Several starts fill the cores by themselves.
        let options = self.asked.shooting();
        let options = if start.drawn.is_some() { options.with_threads(false) } else { options };
        let mut solver =
            Solver::new(self.problem.clone(), options).map_err(|error| self.model.checked().refusal(error))?;
        self.model.check_size()?;
        if let Some((random, first)) = start.drawn {
            starts::draw_course(&mut solver, self.model, random, first)?;
        } else if let Some(saved) = &self.asked.start_from {
            start_from(&mut solver, self.model.spec(), saved)?;
        }
        solver.set_deadline(start.budget.deadline(solver.now()));
        let arrival = starts::course_arrival(solver.solve_with(callback)?);
        self.model.check_size()?;
        Ok((solver, arrival))
    }

    fn are_same(&self, a: &Arrival, b: &Arrival, sizes: &Sizes) -> bool {
        starts::are_same_course(self.model.spec(), a, b, sizes)
    }

    fn sign(&self) -> f64 {
        self.model.spec().sign()
    }

    fn names(&self) -> Vec<&str> {
        Vec::new()
    }
}

/// Takes the states and inputs that the saved result names. If it has no state, all are simulated. Otherwise the others
/// start at their guesses.
fn start_from(solver: &mut Solver, spec: &Spec, saved: &SavedSolution) -> Result<(), Error> {
    let (times, [states, inputs]) = saved.courses(spec)?;
    let design = spec.design.iter().map(|own| saved.design(&own.variable.name).unwrap_or(own.variable.resting()));
    solver.set_design_start(&design.collect::<Vec<_>>());
    let is_simulated = states.iter().all(Option::is_none);
    let [states, inputs] = [(states, &spec.states, times.len()), (inputs, &spec.inputs, times.len() - 1)].map(
        |(lists, variables, rows)| {
            Array2::from_shape_fn((rows, lists.len()), |(row, k)| match &lists[k] {
                Some(list) => list[row.min(list.len() - 1)],
                None => variables[k].guess.or(variables[k].initial).unwrap_or(variables[k].resting()),
            })
        },
    );
    if is_simulated {
        return Ok(solver.start_from_inputs(&times, inputs.view())?);
    }
    Ok(solver.start_from(&times, states.view(), inputs.view())?)
}

/// The answer at `times`, where the states and algebraics are `unknowns`.
fn between_nodes(model: &Model, solution: &Solution, times: &[f64], unknowns: &Array2<f64>) -> Result<Timeline, Error> {
    let nodes = solution.times.to_vec();
    Timeline::new(model, times, |k| {
        let interval = nodes[1..nodes.len() - 1].partition_point(|&node| node <= times[k]);
        unknowns.row(k).iter().chain(solution.inputs.row(interval)).copied().collect()
    })
}
