//! How far a point and its multipliers are from the KKT conditions.

use serde::{Deserialize, Serialize};

use crate::bounds::{Intervals, Penalty, larger};
use crate::problem::terms;
use crate::state::State;
use crate::{Evaluation, Multipliers};

/// The share of the size of a row's terms that rounding can account for.
const ROUNDING: f64 = 1e-14;

/// The residuals of the optimality conditions. All but `violation` are scaled, except in the paper's preset.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Residuals {
    /// The largest of stationarity, infeasibility and complementarity.
    pub kkt: f64,
    /// The largest entry of the Lagrangian's gradient.
    pub stationarity: f64,
    /// The largest violation of a bound, hard constraint or dynamics equation.
    pub infeasibility: f64,
    /// The largest product of a multiplier and the distance from its bound.
    pub complementarity: f64,
    /// The largest violation of a bound, hard constraint or dynamics equation, in the problem's units.
    pub violation: f64,
    /// The same, without what rounding explains.
    #[serde(skip)]
    pub(crate) real_violation: f64,
}

impl Residuals {
    pub(crate) const UNKNOWN: Self = Self::all(f64::INFINITY);

    const fn all(value: f64) -> Self {
        Self {
            kkt: value,
            stationarity: value,
            infeasibility: value,
            complementarity: value,
            violation: value,
            real_violation: value,
        }
    }

    /// `terms` is the size of what the row sums up, which is only needed for a violation that may be the largest.
    #[inline]
    fn add_violation(&mut self, violation: f64, scale: f64, terms: impl Fn() -> f64) {
        self.violation = larger(self.violation, violation);
        if violation > self.real_violation || violation > self.infeasibility * scale {
            let real = if violation > ROUNDING * terms() { violation } else { 0.0 };
            self.infeasibility = larger(self.infeasibility, real / scale);
            self.real_violation = larger(self.real_violation, real);
        }
    }
}

impl State {
    /// The residuals of any point, in the iterate's scales. `gradient` is scratch.
    pub fn residuals(
        &self,
        point: &[f64],
        multipliers: &Multipliers,
        at: &Evaluation,
        gradient: &mut [f64],
    ) -> Residuals {
        let (Self { bounds, scaling, .. }, layout) = (self, self.layout());
        let mut sum = Residuals::all(0.0);
        at.stage_gradients(multipliers, gradient);
        for k in 1..layout.stage_count() {
            let before = &point[layout.variables(k - 1)];
            for ((i, row), slopes) in layout.states(k).zip(layout.dynamics(k - 1)).zip(at.dynamics_rows(k - 1)) {
                gradient[i] -= multipliers.dynamics[row];
                let gap = (at.next_states[row] - point[i]).abs();
                sum.add_violation(gap, scaling.variables[i], || terms(point[i], slopes, before));
            }
        }
        for (i, (&value, &multiplier)) in point.iter().zip(&multipliers.bounds).enumerate() {
            let scale = scaling.variables[i];
            sum.add_violation(bounds.variables.violation(i, value), scale, || value.abs());
            if !bounds.variables.is_fixed(i) {
                // Written so that an overflow to NaN stays in the result.
                let residual = ((gradient[i] + multiplier).abs() - scaling.rounding[i]) * scale;
                sum.stationarity = larger(sum.stationarity, if residual.is_nan() { f64::INFINITY } else { residual });
                let product =
                    multiplier.abs() * self.distance(&bounds.variables, i, value, multiplier, scale, || value.abs());
                sum.complementarity = larger(sum.complementarity, product);
            }
        }
        for k in 0..layout.stage_count() {
            for (i, slopes) in layout.constraints(k).zip(at.constraint_rows(k)) {
                let (value, multiplier) = (at.constraints[i], multipliers.constraints[i]);
                let terms = || slopes.terms(value, &point[layout.variables(k)]);
                let (scale, violation) = (scaling.constraints[i], bounds.constraints.violation(i, value));
                let mut product =
                    multiplier.abs() * self.distance(&bounds.constraints, i, value, multiplier, scale, terms);
                // A quadratic penalty's slope is known no better than the row's value.
                let blur = |penalty: Penalty| match penalty.quadratic {
                    0.0 => 0.0,
                    weight => weight * 2.0 * f64::EPSILON * terms(),
                };
                match bounds.penalties[i] {
                    None => sum.add_violation(violation, scale, terms),
                    Some(penalty) if violation > 0.0 => {
                        let slope = penalty.slope(violation).copysign(value - bounds.constraints.clamp(i, value));
                        product = ((multiplier - slope).abs() - blur(penalty)) * violation.min(scale);
                    }
                    Some(_) => {}
                }
                let penalty = bounds.penalties[i].filter(|_| multiplier != 0.0);
                let excess = penalty.map_or(0.0, |own| multiplier.abs() - own.slope(violation) - blur(own));
                sum.complementarity = sum.complementarity.max(product).max(excess * scale);
            }
        }
        sum.stationarity /= scaling.optimality;
        sum.complementarity /= scaling.optimality;
        sum.kkt = sum.stationarity.max(sum.infeasibility).max(sum.complementarity);
        sum
    }

    /// The distance from the bound that the multiplier's sign belongs to, beyond rounding. Past the row's scale, the product would
    /// only overstate what dropping the multiplier does to stationarity.
    #[inline]
    fn distance(
        &self,
        intervals: &Intervals,
        i: usize,
        value: f64,
        multiplier: f64,
        scale: f64,
        terms: impl Fn() -> f64,
    ) -> f64 {
        let distance = (value - if multiplier > 0.0 { intervals.upper[i] } else { intervals.lower[i] }).abs();
        match distance {
            _ if multiplier == 0.0 => 0.0,
            _ if !self.scaling.is_measured && distance.is_finite() => distance,
            _ if distance <= ROUNDING * terms() => 0.0,
            _ => distance.min(scale),
        }
    }

    /// The size of all terms of the Lagrangian at the iterate, to which its rounding is proportional.
    pub fn lagrangian_terms(&self, multipliers: &Multipliers) -> f64 {
        let (Self { values, .. }, layout, point) = (self, self.layout(), self.point());
        let mut sum = self.bounds.penalty(&values.constraints);
        for k in 0..layout.stage_count() {
            let own = &point[layout.variables(k)];
            sum += terms(values.costs[k], &values.gradient[layout.variables(k)], own);
            sum += terms(0.0, &multipliers.dynamics[layout.dynamics(k)], &point[layout.states(k + 1)]);
            for (i, slopes) in layout.constraints(k).zip(values.constraint_rows(k)) {
                if multipliers.constraints[i] != 0.0 {
                    sum += multipliers.constraints[i].abs() * slopes.terms(values.constraints[i], own);
                }
            }
        }
        sum
    }
}
