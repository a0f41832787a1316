//! The starts of an optimal control problem, and when two of its answers are the same minimum.
//!
//! A model averages white noise in its inputs, so all such starts would lead to the same minimum. These are slow profiles instead,
//! with the states that the model makes of them.

use esdirk_core::{Integrator, Signal, Simulation};
use ms_transcribe::ndarray::{Array2, Axis};
use ms_transcribe::{Solution, Solver};
use nmpc::Random;
use problem_file::backend::Model;
use problem_file::backend::spec::{Design, Spec, Variable};

use super::draw::Span;
use super::minima::{Arrival, Sizes};
use crate::Error;

/// Answers are the same if the states agree to this share of their ranges, and the objectives to this share of their size.
const NEAR: f64 = 2e-2;
const LEVEL: f64 = 1e-3;
/// The most pieces of a profile.
const PIECES: f64 = 6.0;
/// The share of the starts whose states are the first answer's, since an unstable model runs away from random inputs.
const UNSIMULATED: f64 = 0.1;
/// A free length is drawn within this factor of its guess.
const LENGTH_FACTOR: f64 = 5.0;
const SIMULATION_TOLERANCE: f64 = 1e-4;
const SIMULATION_STEPS: usize = 5_000;

/// The quantities are the states, the times of the nodes, the inputs and the design parameters.
pub fn course_arrival(solution: &Solution) -> Arrival {
    let columns = |matrix: &Array2<f64>| matrix.columns().into_iter().map(|column| column.to_vec()).collect();
    let design = solution.design.iter().map(|&value| vec![value]).collect();
    let courses =
        [columns(&solution.states), vec![solution.times.to_vec()], columns(&solution.inputs), design].concat();
    Arrival::new(solution.status, solution.objective, &solution.history, courses)
}

/// Inputs are left out, since they are arbitrary wherever they have no effect.
pub fn are_same_course(spec: &Spec, a: &Arrival, b: &Arrival, sizes: &Sizes) -> bool {
    let design = a.courses.len() - spec.design.len()..a.courses.len();
    sizes.are_level(a, b, LEVEL)
        && (0..=spec.states.len()).chain(design).all(|quantity| sizes.are_near(a, b, quantity, NEAR))
}

/// Gives the solver random inputs, free initial states, design parameters and a free length.
pub fn draw_course(solver: &mut Solver, model: &Model, mut random: Random, first: &Arrival) -> Result<(), Error> {
    let (spec, random) = (model.spec(), &mut random);
    let (nx, times) = (spec.states.len(), draw_times(solver, spec, random));
    let mut inputs = Array2::zeros((times.len() - 1, spec.inputs.len()));
    for (index, (input, mut column)) in spec.inputs.iter().zip(inputs.columns_mut()).enumerate() {
        let (span, profile) = (Span::new(input, first.usable_extent(nx + 1 + index), random), Profile::new(random));
        let middles = times.windows(2).map(|ends| 0.5 * (ends[0] + ends[1]) / times[times.len() - 1]);
        column.iter_mut().zip(middles).for_each(|(value, middle)| *value = span.at(profile.at(middle)));
    }
    let initial = |(index, state): (usize, &Variable)| {
        state.initial.unwrap_or_else(|| Span::new(state, first.usable_extent(index), random).at(random.uniform()))
    };
    let initial: Vec<f64> = spec.states.iter().enumerate().map(initial).collect();
    let draw = |(own, quantity): (&Design, usize)| {
        Span::new(&own.variable, first.usable_extent(quantity), random).at(random.uniform())
    };
    solver.set_design_start(&spec.design.iter().zip(nx + 1 + spec.inputs.len()..).map(draw).collect::<Vec<_>>());
    let simulated = (random.uniform() >= UNSIMULATED).then(|| simulate(model, &times, &initial, &inputs)).flatten();
    let states = Array2::from_shape_fn((times.len(), nx), |(node, state)| {
        let value = simulated.as_ref().map_or(first.courses[state][node], |states| states[(node, state)]);
        if node > 0 && value.is_finite() { value } else { initial[state] }
    });
    Ok(solver.start_from(&times, states.view(), inputs.view())?)
}

fn draw_times(solver: &Solver, spec: &Spec, random: &mut Random) -> Vec<f64> {
    let horizon = solver.problem().horizon();
    let stretch = spec.horizon.as_ref().and_then(|own| own.free).map_or(1.0, |(min, max)| {
        let least = (min / horizon.length()).max(1.0 / LENGTH_FACTOR);
        least * ((max / horizon.length()).min(LENGTH_FACTOR) / least).powf(random.uniform())
    });
    let ends = (0..horizon.intervals()).filter_map(|k| horizon.interval_length(k)).scan(0.0, |time, length| {
        *time += stretch * length;
        Some(*time)
    });
    [0.0].into_iter().chain(ends).collect()
}

/// The states at `times`, unless the model cannot be integrated that far.
fn simulate(model: &Model, times: &[f64], initial: &[f64], inputs: &Array2<f64>) -> Option<Array2<f64>> {
    let signals =
        inputs.axis_iter(Axis(1)).map(|column| Signal::steps(times.iter().copied().zip(column.iter().copied())));
    let signals = signals.collect::<Result<Vec<_>, _>>().ok()?;
    let model = model.with_planned_inputs(times, inputs);
    let simulation = Simulation::new(0.0, times[times.len() - 1], initial)
        .with_algebraics(&model.spec().algebraics.iter().map(Variable::resting).collect::<Vec<_>>())
        .with_inputs(signals)
        .with_signals(model.signals().ok()?)
        .with_output_times(times);
    let options = esdirk_core::Options::default()
        .with_rel_tol(SIMULATION_TOLERANCE)
        .with_max_steps(SIMULATION_STEPS + 20 * times.len());
    let mut integrator = Integrator::new(model.dynamics(), options).ok()?;
    let states = integrator.integrate(&simulation).ok()?.solved().ok()?.states();
    (states.nrows() == times.len()).then(|| states.to_owned())
}

/// A course over the horizon, in shares of it and of an input's span.
struct Profile {
    /// Rising times from 0, each with its value.
    corners: Vec<(f64, f64)>,
    is_stepped: bool,
}

impl Profile {
    /// A constant, a ramp, a few steps, or a few switches between the ends of the span, equally often.
    fn new(random: &mut Random) -> Self {
        let (kind, pieces) = ((4.0 * random.uniform()) as usize, (2.0 + (PIECES - 1.0) * random.uniform()) as usize);
        let mut times = match kind {
            0 => vec![0.0],
            1 => vec![0.0, 1.0],
            _ => (0..pieces).map(|piece| if piece == 0 { 0.0 } else { random.uniform() }).collect(),
        };
        times.sort_by(f64::total_cmp);
        let first_end = usize::from(random.uniform() < 0.5);
        // Just inside the span, since a logarithm or a root may live at its ends.
        let value = |piece: usize| if kind == 3 { [0.02, 0.98][(first_end + piece) % 2] } else { random.uniform() };
        Self { corners: times.into_iter().zip((0..).map(value)).collect(), is_stepped: kind != 1 }
    }

    fn at(&self, time: f64) -> f64 {
        let passed = self.corners[1..].partition_point(|corner| corner.0 <= time);
        match self.corners[passed..] {
            [(from, first), (to, last), ..] if !self.is_stepped => first + (last - first) * (time - from) / (to - from),
            _ => self.corners[passed].1,
        }
    }
}
