//! The line search: how far along the QP's step to go.
//!
//! It backtracks on the ℓ1 merit function. A bound on the violation keeps the iterates near the constraints, as the funnel of Uno
//! and acados does, but it does not narrow, since the merit function forces convergence. Against the Maratos effect, a rejected
//! full step gets a second-order correction, and a step may give back some of what the last ones gained.

mod merit;

use merit::{Goal, Measures, Merit};

use crate::clock::Oracle;
use crate::state::{State, Trial};
use crate::subproblem::{FRACTION_TO_BOUNDARY, Subproblem};
use crate::{Layout, Options, Request, Status};

/// The steps whose gain a step may give back, and the share of it.
const MEMORY: usize = 3;
const ALLOWANCE: f64 = 0.5;
/// A scaled violation may not pass this width, unless it stays below this multiple of the iterate's.
const FUNNEL: (f64, f64) = (10.0, 2.0);
/// A step is near a solution if its scaled length is below this. It must then cut the least KKT residual to this share.
const NEAR: f64 = 0.1;
const RESIDUAL_DECREASE: f64 = 0.5;
/// The error of the objective that an integrator's iterations can cause, as a share of its scale.
const INEXACTNESS: f64 = 1e-7;
/// A scaled step below this length gains nothing.
const NEGLIGIBLE: f64 = 1e-8;

/// The constants of a line search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rules {
    /// The merit function's weights, as multiples of the multipliers.
    margin: f64,
    /// The longest first trial, in scaled variables.
    longest: f64,
    /// The least and the largest share of a rejected length that the next trial has.
    backtracking: (f64, f64),
    /// Whether the funnel, the second-order correction and the other safeguards are used.
    safeguards: bool,
}

impl Rules {
    pub const ARMIJO: Self = Self { margin: 1.0, longest: f64::INFINITY, backtracking: (0.5, 0.5), safeguards: false };
    pub const CORRECTED: Self = Self { margin: 1.2, longest: 1e3, backtracking: (0.3, 0.5), safeguards: true };
}

/// How a line search ended. The trial is then the new point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accepted {
    pub length: f64,
    /// Whether the merit function fell by more than noise.
    pub is_significant: bool,
    /// Whether the problem was undefined on the bounds that the full step reached, and is defined just inside them.
    pub found_open_bound: bool,
}

#[derive(Debug)]
pub(crate) struct LineSearch {
    merit: Merit,
    /// By how much the last steps lowered the merit function, the newest first.
    decreases: [f64; MEMORY],
    /// Whether the last step was full. The next is then tried with derivatives straight away.
    optimistic: bool,
    /// The step after a second-order correction.
    corrected: Vec<f64>,
    scratch: Vec<f64>,
}

/// What one search works on.
pub(crate) struct Search<'a, 'b> {
    pub state: &'a State,
    pub subproblem: &'a mut Subproblem,
    pub trial: &'a mut Trial,
    pub oracle: &'a mut Oracle<'b>,
    /// What to ask of the problem at the accepted point.
    pub request: Request,
    pub options: &'a Options,
    /// The least KKT residual so far.
    pub least_kkt: f64,
}

impl LineSearch {
    pub fn new(layout: &Layout) -> Self {
        let vector = || vec![0.0; layout.variable_count()];
        Self {
            merit: Merit::new(layout),
            decreases: [0.0; MEMORY],
            optimistic: true,
            corrected: vector(),
            scratch: vector(),
        }
    }

    pub fn reset(&mut self) {
        (self.merit.is_fresh, self.optimistic, self.decreases) = (true, true, [0.0; MEMORY]);
    }

    /// Finds a point along the QP's step that is better than the iterate. Returns `None` if there is none.
    pub fn search(&mut self, mut on: Search<'_, '_>) -> Result<Option<Accepted>, Status> {
        let rules = on.options.preset().line_search;
        let goal = self.goal(&on, rules);
        let first = (rules.longest / on.subproblem.work.step_size()).min(1.0);
        let (mut length, mut is_curved, mut is_eager) = (first, false, rules.safeguards && self.optimistic);
        while length >= on.options.step_tolerance * first {
            self.place(&mut on, length, is_curved);
            let is_defined = on.oracle.evaluate(on.trial, if is_eager { on.request } else { Request::Values })?;
            let mut next = rules.backtracking.1 * length;
            let mut is_refused = !is_defined;
            if is_defined {
                let measures = self.merit.measure(on.state, &on.trial.point, &on.trial.values);
                let mut is_accepted = self.accepts(&goal, measures, length, rules);
                if !is_accepted && length == 1.0 && rules.safeguards {
                    is_accepted = self.lowers_residual(&mut on, &goal, measures, is_eager)?;
                    if !is_accepted && self.correct(&mut on)? {
                        (is_curved, is_eager) = (true, false);
                        self.place(&mut on, 1.0, true);
                        is_accepted = on.oracle.evaluate(on.trial, Request::Values)?
                            && self.accepts(
                                &goal,
                                self.merit.measure(on.state, &on.trial.point, &on.trial.values),
                                1.0,
                                rules,
                            );
                    } else {
                        is_eager |= is_accepted;
                    }
                }
                if is_accepted && (is_eager || on.oracle.evaluate(on.trial, on.request)?) {
                    return Ok(Some(self.accept(&on, &goal, length)));
                }
                is_refused = is_accepted;
                if !is_accepted {
                    next = goal.interpolate(measures, length, rules.backtracking) * length;
                }
            }
            let may_be_open = || (0..on.trial.point.len()).any(|i| on.subproblem.reaches_bound(on.state, i));
            if is_refused && length == 1.0 && rules.safeguards && may_be_open() {
                next = FRACTION_TO_BOUNDARY;
            }
            (length, is_eager) = (next, false);
        }
        Ok(None)
    }

    fn goal(&mut self, on: &Search<'_, '_>, rules: Rules) -> Goal {
        self.merit.update(&on.subproblem.multipliers, rules.margin);
        let start = self.merit.measure(on.state, on.state.point(), &on.state.values);
        let change = on.subproblem.objective_change(on.state);
        if !rules.safeguards {
            return Goal::plain(start, change);
        }
        // A rise that the QP's own error explains needs no further weight on the violations.
        let change = if change > 0.0 { (change - on.subproblem.unresolved_penalty(on.state)).max(0.0) } else { change };
        Goal::safeguarded(start, change, on.state.lagrangian_terms(&on.subproblem.multipliers))
    }

    fn accepts(&self, goal: &Goal, trial: Measures, length: f64, rules: Rules) -> bool {
        if !rules.safeguards {
            return goal.is_met(trial, length, 0.0);
        }
        let heights = self.decreases.iter().scan(0.0, |sum, decrease| {
            *sum += decrease;
            Some(*sum)
        });
        // Only a rise that the violation explains is allowed.
        let allowance = (ALLOWANCE * heights.fold(0.0, f64::max)).min(2.0 * trial.weighted);
        goal.is_met(trial, length, allowance) && trial.worst <= FUNNEL.0.max(FUNNEL.1 * goal.start.worst)
    }

    fn accept(&mut self, on: &Search<'_, '_>, goal: &Goal, length: f64) -> Accepted {
        let measures = self.merit.measure(on.state, &on.trial.point, &on.trial.values);
        let decrease = -goal.rise(measures);
        self.decreases.rotate_right(1);
        self.decreases[0] = decrease;
        self.optimistic = length == 1.0;
        let is_significant = decrease > 10.0 * goal.noise && length * on.subproblem.work.step_size() > NEGLIGIBLE;
        Accepted { length, is_significant, found_open_bound: length == FRACTION_TO_BOUNDARY }
    }

    /// Goes to the iterate + α·step, or along the arc + α²·correction, which follows the constraints to second order.
    fn place(&mut self, on: &mut Search<'_, '_>, length: f64, is_curved: bool) {
        if !is_curved {
            return on.trial.place(on.state, &on.subproblem.step, length);
        }
        for ((arc, step), corrected) in self.scratch.iter_mut().zip(&on.subproblem.step).zip(&self.corrected) {
            *arc = step + length * (corrected - step);
        }
        on.trial.place(on.state, &self.scratch, length);
    }

    /// Near a solution the merit function drowns in noise before the derivatives do. So a short full step is also taken if it
    /// halves the least KKT residual so far, as in IPOPT's soft restoration.
    fn lowers_residual(
        &mut self,
        on: &mut Search<'_, '_>,
        goal: &Goal,
        trial: Measures,
        has_derivatives: bool,
    ) -> Result<bool, Status> {
        // A rise above twice the weighted violation would mean that the Lagrangian rose too.
        let explained = (2.0 * trial.weighted).min(-10.0 * goal.slope)
            + INEXACTNESS * on.state.scaling.optimality
            + 2.0 * on.subproblem.unresolved_penalty(on.state)
            + 1e3 * goal.noise;
        let is_near = goal.rise(trial) <= explained && on.subproblem.work.step_size() < NEAR;
        if !(is_near && (has_derivatives || on.oracle.evaluate(on.trial, on.request)?)) {
            return Ok(false);
        }
        let residuals =
            on.state.residuals(&on.trial.point, &on.subproblem.multipliers, &on.trial.values, &mut self.scratch);
        Ok(residuals.kkt < RESIDUAL_DECREASE * on.least_kkt)
    }

    fn correct(&mut self, on: &mut Search<'_, '_>) -> Result<bool, Status> {
        let has_rows = on.state.layout().constraint_count() + on.state.layout().dynamics_count() > 0;
        Ok(has_rows
            && on.trial.values.is_finite(Request::Values)
            && on.subproblem.correct(on.state, on.trial, on.oracle.meter, &mut self.corrected)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Fixture;

    fn step(fixture: &mut Fixture) -> Accepted {
        fixture.run(|method, oracle| method.sqp_step(oracle, 0.0)).unwrap()
    }

    #[test]
    fn a_step_that_overshoots_is_shortened() {
        // Newton's step goes from x to −x³.
        let mut fixture = Fixture::new(&[2.0], &[], |x, _| x[0].hypot(1.0));
        let accepted = step(&mut fixture);
        assert!(accepted.length < 1.0 && accepted.is_significant && fixture.point()[0].abs() < 2.0);
    }

    #[test]
    fn a_bound_on_which_the_problem_is_undefined_is_kept_off() {
        let mut fixture = Fixture::bounded(&[3.0], (0.0, 10.0), &[], |x, _| x[0] * (x[0].ln() + 4.0));
        assert!(step(&mut fixture).found_open_bound && fixture.point()[0] > 0.0);
    }

    #[test]
    fn a_step_may_give_back_only_what_its_violation_explains_and_must_stay_in_the_funnel() {
        let mut search = LineSearch::new(&Layout::single(1, 1).unwrap());
        let goal = Goal::safeguarded(Measures::default(), -1.0, 1.0);
        let trial = |objective, weighted, worst| Measures { objective, weighted, infeasibility: worst, worst };
        let accepts = |search: &LineSearch, trial| search.accepts(&goal, trial, 1.0, Rules::CORRECTED);
        assert!(accepts(&search, trial(-1.0, 0.5, 1.0)) && !accepts(&search, trial(-1.0, 0.5, 100.0)));
        assert!(!accepts(&search, trial(-1.0, 1.5, 1.0)));
        search.decreases[0] = 4.0;
        assert!(accepts(&search, trial(-1.0, 1.5, 1.0)) && !accepts(&search, trial(0.5, 0.0, 0.0)));
    }
}
