//! The QP of one iteration: the linearised problem in scaled variables, made convex, and damped as in Levenberg and Marquardt's
//! method where steps turn out too long.

mod convexity;

use std::time::Instant;

use convexity::Convexity;

use crate::clock::Meter;
use crate::qp::{Activity, Engine, Iterate, Qp, Settings, largest};
use crate::state::{State, Trial};
use crate::{Error, Factorisation, Layout, Multipliers, Options, QpStatus, Residuals, Status};

/// The scaled length that a step may have along directions without positive curvature.
const RADIUS: f64 = 2.0;
/// A scaled step of this length shows that curvature is lacking, even if none is negative.
const FLAT: f64 = 1e6;
/// The range of the QPs' tolerance, and the largest once a point is being checked.
const TOLERANCES: std::ops::Range<f64> = 1e-15..1e-8;
const PRECISE: f64 = 1e-12;
/// How far limits give way where a QP cannot be solved accurately, in its tolerances.
const WIDENING: f64 = 30.0;
/// The share of the way to a bound that a step may go, if the problem is undefined on the bound.
pub(crate) const FRACTION_TO_BOUNDARY: f64 = 0.99;
/// A step shorter than this share of the QP's asks for damping.
const SHORT_STEP: f64 = 0.3;
/// The factor on the damping after a full step, and the scaled damping that counts as none.
const DAMPING_DECAY: f64 = 0.1;
const NO_DAMPING: f64 = 1e-9;
/// The most times that a long step is solved for again, and the share of its length that each must cut it to.
const MAX_SHORTENINGS: usize = 4;
const SHORTENED: f64 = 0.7;
/// A QP's tolerance, as a share of the solver's.
const TOLERANCE_SHARE: f64 = 1e-3;

/// How the QP is set up and solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rules {
    /// Always on the scaled Hessian's diagonal, so that a variable without effect stays where it is.
    least_shift: f64,
    /// Whether the active-set method runs before and after the interior-point method.
    active_set: bool,
    /// Whether steps that are too long are damped.
    damps: bool,
}

impl Rules {
    pub const PLAIN: Self = Self { least_shift: 0.0, active_set: false, damps: false };
    pub const REGULARISED: Self = Self { least_shift: 1e-13, active_set: true, damps: true };
    pub const UNDAMPED: Self = Self { damps: false, ..Self::REGULARISED };
}

/// A QP with its solver.
#[derive(Debug)]
pub(crate) struct Workspace {
    pub qp: Qp,
    pub engine: Engine,
    pub settings: Settings,
    /// Whether the engine holds the solution of the QP as it stands.
    pub solved: bool,
}

impl Workspace {
    pub fn new(layout: &Layout) -> Result<Self, Error> {
        let qp = Qp::new(layout);
        let settings = Settings { tolerance: 0.0, max_iterations: 0, active_set: false };
        Ok(Self { engine: Engine::new(&qp, Factorisation::Riccati)?, qp, settings, solved: false })
    }

    pub fn solve(&mut self, meter: &mut Meter) -> QpStatus {
        let start = Instant::now();
        let status = self.engine.solve(&self.qp, self.settings, &meter.deadline, &mut meter.counters.qp_iterations);
        meter.timings.qp += start.elapsed();
        self.solved = status.has_solution();
        status
    }

    pub fn forget_active_set(&mut self) {
        self.engine.active_set.activities.fill(Activity::Free);
    }

    /// The largest entry of the scaled step.
    pub fn step_size(&self) -> f64 {
        largest(&self.engine.solution.values[..self.qp.columns])
    }

    /// The curvature of a quadratic that has the objective's slope along the step, and its minimum at the step's end.
    fn step_curvature(&self) -> f64 {
        let step = &self.engine.solution.values[..self.qp.columns];
        let slope: f64 = self.qp.gradient.iter().zip(step).map(|(g, d)| g * d).sum();
        let square: f64 = step.iter().map(|d| d * d).sum();
        if square > 0.0 { (slope.abs() / square).min(1e6) } else { 0.0 }
    }
}

#[derive(Debug)]
pub(crate) struct Subproblem {
    pub work: Workspace,
    /// The QP's solution in the problem's units.
    pub step: Vec<f64>,
    pub multipliers: Multipliers,
    /// The multiple of the identity in the QP, and whether convexity needed some of it.
    pub shift: f64,
    pub is_indefinite: bool,
    /// The scales of the first stage's variables in the QP.
    pub first_scales: Vec<f64>,
    /// The Levenberg-Marquardt part of the shift, in the objective's units.
    damping: f64,
    /// The largest tolerance of a QP.
    loosest: f64,
    convexity: Convexity,
    /// The variables that must stay off their bounds, since the problem is undefined there.
    open: Vec<bool>,
    has_open: bool,
    /// The step that a second-order correction corrects.
    taken: Iterate,
}

impl Subproblem {
    pub fn new(layout: &Layout) -> Result<Self, Error> {
        let work = Workspace::new(layout)?;
        Ok(Self {
            step: vec![0.0; layout.variable_count()],
            multipliers: Multipliers::zeros(layout),
            shift: 0.0,
            is_indefinite: false,
            first_scales: vec![1.0; layout.variables(0).len()],
            damping: 0.0,
            loosest: TOLERANCES.end,
            convexity: Convexity::new(&work.qp),
            open: vec![false; layout.variable_count()],
            has_open: false,
            taken: Iterate::new(&work.qp),
            work,
        })
    }

    /// Clears what belongs to one solve.
    pub fn begin(&mut self) {
        self.forget_damping();
        (self.work.solved, self.loosest) = (false, TOLERANCES.end);
        if std::mem::take(&mut self.has_open) {
            self.open.fill(false);
        }
    }

    pub fn forget_damping(&mut self) {
        self.damping = 0.0;
        self.convexity.forget();
    }

    /// Makes the next step Newton's, as nearly as can be: without damping, with no larger shift than convexity needs, and from
    /// precise QPs for the rest of the solve.
    pub fn release(&mut self) {
        (self.damping, self.loosest) = (0.0, PRECISE);
        self.convexity.expect_least();
    }

    pub fn damp(&mut self, damping: f64) {
        self.damping = damping;
    }

    /// More damping after a short step, and less after a full one.
    pub fn adapt_damping(&mut self, length: f64, objective_scale: f64, rules: Rules) {
        if length >= FRACTION_TO_BOUNDARY {
            self.damping *= if self.damping > NO_DAMPING * objective_scale { DAMPING_DECAY } else { 0.0 };
        } else if length < SHORT_STEP && rules.damps {
            self.damping = self.damping.max(self.work.step_curvature() * objective_scale * (0.1 / length).min(10.0));
        }
    }

    /// Whether the full step takes variable `i` onto a bound that it is not on.
    pub fn reaches_bound(&self, state: &State, i: usize) -> bool {
        let (lower, upper) = state.bounds.variables();
        let room = if self.step[i] < 0.0 { state.point()[i] - lower[i] } else { upper[i] - state.point()[i] };
        room > 0.0 && self.step[i].abs() > (1.0 - 1e-6) * room
    }

    /// Keeps the variables off the bounds that the full step reaches, for the rest of the solve.
    pub fn open_reached_bounds(&mut self, state: &State) {
        (0..self.open.len()).for_each(|i| self.open[i] |= self.reaches_bound(state, i));
        self.has_open = true;
    }

    /// Loads the QP at the iterate, without making it convex.
    pub fn load(&mut self, state: &State, hessian: &[f64], options: &Options) {
        let State { scaling, values, .. } = state;
        let needed = options.tolerance * (scaling.optimality / scaling.objective).min(1.0);
        // The violation is limited in the problem's units too, which on a large row may be below what the QP resolves.
        let Residuals { infeasibility, real_violation, .. } = state.solution.residuals;
        let visible = if real_violation > options.allowed_violation() { 1e-2 * infeasibility } else { 1.0 };
        let tolerance = (TOLERANCE_SHARE * needed.min(options.allowed_violation()))
            .min(visible)
            .clamp(TOLERANCES.start, self.loosest);
        self.work.settings = Settings {
            tolerance: options.qp_tolerance.unwrap_or(tolerance),
            max_iterations: options.max_qp_iterations,
            active_set: options.preset().subproblem.active_set,
        };
        self.work.solved = false;
        self.first_scales.copy_from_slice(&scaling.variables[state.layout().variables(0)]);
        self.work.qp.load_jacobians(values, scaling);
        self.work.qp.load_objective(values, hessian, scaling);
        self.load_limits(state);
    }

    /// Loads the gaps and limits of a step from the iterate.
    pub fn load_limits(&mut self, state: &State) {
        let qp = &mut self.work.qp;
        qp.load_limits(state.point(), &state.values, &state.bounds, &state.scaling);
        for (k, block) in qp.blocks.iter().enumerate().filter(|_| self.has_open) {
            for (row, _) in (block.column..).zip(state.layout().variables(k)).filter(|&(_, i)| self.open[i]) {
                qp.limits.lower[row] *= FRACTION_TO_BOUNDARY;
                qp.limits.upper[row] *= FRACTION_TO_BOUNDARY;
            }
        }
    }

    /// Adds the damping to the loaded QP, and what it takes to make it convex.
    pub fn convexify(&mut self, is_convex: bool, objective_scale: f64, rules: Rules) {
        let (Workspace { qp, engine, .. }, least) =
            (&mut self.work, rules.least_shift + self.damping / objective_scale);
        self.convexity.augmentations.fill(0.0);
        self.shift = if is_convex { least } else { self.convexity.find(qp, engine, least) };
        self.is_indefinite = self.shift > least;
        qp.add_curvature(if is_convex { &[] } else { &self.convexity.augmentations }, self.shift);
    }

    /// Whether the last step is Newton's own, which no curvature that was added for convexity has shortened.
    pub fn is_unmodified(&self) -> bool {
        !self.is_indefinite && !self.convexity.was_left(&self.work.engine)
    }

    /// Whether the QP as it stands has less than this `curvature` in some direction along the active rows. If so, that much is
    /// added.
    pub fn shift_if_flat(&mut self, curvature: f64) -> bool {
        let is_flat = convexity::is_flat(&self.work.qp, &mut self.work.engine, curvature);
        if is_flat {
            self.work.qp.add_curvature(&[], curvature);
            self.shift += curvature;
        }
        is_flat
    }

    /// Solves the QP for the step and the multipliers. It solves again with a larger shift while the step is long only for lack
    /// of curvature.
    pub fn solve(&mut self, state: &State, meter: &mut Meter, rules: Rules) -> Result<(), Status> {
        let mut status = self.work.solve(meter);
        if status == QpStatus::Inaccurate && rules.active_set {
            status = self.solve_widened(meter);
        }
        let mut last_size = f64::INFINITY;
        for _ in 0..if rules.damps { MAX_SHORTENINGS } else { 0 } {
            let size = self.work.step_size();
            let limit = if self.is_indefinite || last_size.is_finite() { RADIUS } else { FLAT };
            let is_long = status == QpStatus::Unbounded || (status.has_solution() && size > limit);
            if !(is_long && size < SHORTENED * last_size) {
                break;
            }
            let extra = self.work.step_curvature() * size / RADIUS * 2.0;
            self.work.qp.add_curvature(&[], extra);
            self.shift += extra;
            (status, last_size) = (self.work.solve(meter), size);
        }
        self.read(state, status)
    }

    /// A limit that the inputs miss by a hair, as a controller's does when the plant rides on it, gets a multiplier without
    /// bound. So this solves again with the limits of states and constraints a little wider.
    fn solve_widened(&mut self, meter: &mut Meter) -> QpStatus {
        let (qp, margin) = (&mut self.work.qp, WIDENING * self.work.settings.tolerance);
        for row in 0..qp.rows() {
            if !qp.is_eliminable(row) && !qp.is_equality(row) && qp.penalties[row].is_none() {
                qp.limits.lower[row] -= margin;
                qp.limits.upper[row] += margin;
            }
        }
        self.work.solve(meter)
    }

    /// Reads the step and the multipliers into the problem's units, if the QP ended with any.
    pub fn read(&mut self, state: &State, status: QpStatus) -> Result<(), Status> {
        if !status.has_solution() {
            return Err(if status == QpStatus::Deadline { Status::Deadline } else { Status::QpFailed });
        }
        let Workspace { qp, engine, .. } = &mut self.work;
        self.convexity.correct_multipliers(qp, engine);
        qp.read_step(&engine.solution, state.layout(), &state.scaling, &mut self.step);
        qp.read_multipliers(&engine.solution, state.layout(), &state.scaling, &mut self.multipliers);
        Ok(())
    }

    /// The change of the objective over the full step, to first order and with the penalties of the linearised constraints.
    pub fn objective_change(&self, state: &State) -> f64 {
        let Workspace { qp, engine, .. } = &self.work;
        let mut change: f64 = state.values.gradient.iter().zip(&self.step).map(|(g, d)| g * d).sum();
        for row in qp.columns..qp.rows() {
            if let Some(penalty) = qp.penalties[row] {
                let cost = |value| penalty.cost(qp.limits.violation(row, value));
                change += (cost(engine.solution.values[row]) - cost(0.0)) * state.scaling.objective;
            }
        }
        change
    }

    /// What the step pays for soft rows that the QP has kept only to its tolerance. Under a steep penalty that can be more than a
    /// step near the solution gains.
    pub fn unresolved_penalty(&self, state: &State) -> f64 {
        let Workspace { qp, engine, settings, .. } = &self.work;
        let cost = |row: usize| {
            let violation = qp.limits.violation(row, engine.solution.values[row]);
            Some(qp.penalties[row]?.cost(violation)).filter(|_| violation <= WIDENING * settings.tolerance)
        };
        (qp.columns..qp.rows()).filter_map(cost).sum::<f64>() * state.scaling.objective
    }

    /// The second-order correction: solves the QP again with the constraints' values at the `trial`, for a `corrected` step, and
    /// then puts it back as it was. Returns whether that step is of use.
    pub fn correct(
        &mut self,
        state: &State,
        trial: &Trial,
        meter: &mut Meter,
        corrected: &mut [f64],
    ) -> Result<bool, Status> {
        let (size, work) = (self.work.step_size(), &mut self.work);
        std::mem::swap(&mut work.engine.solution, &mut self.taken);
        work.qp.load_limits(&trial.point, &trial.values, &state.bounds, &state.scaling);
        work.qp.move_origin_back(&self.taken);
        let status = work.solve(meter);
        let is_usable = status.has_solution() && work.step_size() < 2.0 * size;
        work.qp.read_step(&work.engine.solution, state.layout(), &state.scaling, corrected);
        std::mem::swap(&mut work.engine.solution, &mut self.taken);
        work.solved = true;
        self.load_limits(state);
        if status == QpStatus::Deadline { Err(Status::Deadline) } else { Ok(is_usable) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Fixture, assert_near};

    fn solve(fixture: &mut Fixture) -> Result<(), Status> {
        fixture.run(|method, oracle| {
            method.model_hessian(method.hessian.kind, oracle)?;
            method.linearise(&mut oracle.meter.timings.qp);
            method.subproblem.solve(&method.state, oracle.meter, Rules::REGULARISED)
        })
    }

    #[test]
    fn curvature_that_is_positive_along_the_constraints_gives_newtons_step() {
        let mut fixture = Fixture::new(&[1.0, 1.0], &[(0.0, 0.0)], |x, c| {
            c[0] = x[1] - 0.5;
            x[0] * x[0] - x[1] * x[1]
        });
        solve(&mut fixture).unwrap();
        assert!(fixture.method.subproblem.is_unmodified());
        assert_near(&fixture.method.subproblem.step, &[-1.0, -0.5], 1e-3);
        assert_near(&fixture.method.subproblem.multipliers.constraints, &[1.0], 1e-3);
    }

    #[test]
    fn negative_curvature_gives_a_bounded_step_downhill() {
        let mut fixture = Fixture::new(&[1.0], &[], |x, _| -x[0] * x[0]);
        solve(&mut fixture).unwrap();
        let Subproblem { is_indefinite, work, step, .. } = &fixture.method.subproblem;
        assert!(*is_indefinite && step[0] > 0.0 && work.step_size() <= RADIUS, "{step:?}");
    }

    #[test]
    fn an_inconsistent_linearisation_fails() {
        let mut fixture = Fixture::bounded(&[0.5], (0.0, 1.0), &[(3.0, 4.0)], |x, c| {
            c[0] = x[0];
            x[0]
        });
        assert_eq!(solve(&mut fixture), Err(Status::QpFailed));
    }

    #[test]
    fn a_short_step_brings_damping_and_full_ones_remove_it() {
        let mut fixture = Fixture::new(&[1.0], &[], |x, _| x[0] * x[0]);
        solve(&mut fixture).unwrap();
        let subproblem = &mut fixture.method.subproblem;
        subproblem.adapt_damping(0.01, 1.0, Rules::PLAIN);
        assert_eq!(subproblem.damping, 0.0);
        subproblem.adapt_damping(0.01, 1.0, Rules::REGULARISED);
        assert!(subproblem.damping > 0.0);
        (0..20).for_each(|_| subproblem.adapt_damping(1.0, 1.0, Rules::REGULARISED));
        assert_eq!(subproblem.damping, 0.0);
    }
}
