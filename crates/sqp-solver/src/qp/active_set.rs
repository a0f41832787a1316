//! A primal-dual active-set method: guess which limits hold, solve with them as equalities, and change all wrong
//! guesses at once. From a good guess it needs one factorisation, and its answer is exactly complementary. It may
//! cycle, so it gives up early and leaves the QP to the interior-point method.

use super::newton::{Newton, rounding};
use super::solver::{Budget, Settings};
use super::{Iterate, PROXIMAL, Qp, largest};

/// The most guesses, and the most that may be no better than an earlier one. An interior-point solve costs about as much as 25.
const MAX_GUESSES: usize = 20;
const MAX_SETBACKS: usize = 3;
const MAX_REFINEMENTS: usize = 5;
/// The weights on active rows, tried in turn. Rounding under the first can swamp a curvature below 1e-7.
const STIFFNESSES: [f64; 2] = [1.0 / PROXIMAL, 1e3];

/// Where a row lies. Only a soft one can be below or above its limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Activity {
    #[default]
    Free,
    AtLower,
    AtUpper,
    Below,
    Above,
}

impl Activity {
    pub fn is_at_limit(self) -> bool {
        matches!(self, Self::AtLower | Self::AtUpper)
    }

    fn sign(self) -> f64 {
        if matches!(self, Self::AtLower | Self::Below) { -1.0 } else { 1.0 }
    }

    fn limit(self, qp: &Qp, row: usize) -> f64 {
        if self.sign() < 0.0 { qp.limits.lower[row] } else { qp.limits.upper[row] }
    }
}

#[derive(Debug)]
pub(crate) struct ActiveSet {
    pub activities: Vec<Activity>,
    /// The rows that have a finite limit.
    limited: Vec<usize>,
}

impl ActiveSet {
    pub fn new(qp: &Qp) -> Self {
        Self { activities: vec![Activity::Free; qp.rows()], limited: Vec::with_capacity(qp.rows()) }
    }

    pub fn limited(&self) -> &[usize] {
        &self.limited
    }

    /// Makes the guess fit the QP's limits, which may have changed.
    pub fn adapt(&mut self, qp: &Qp) {
        self.limited.clear();
        let limits = qp.limits.lower.iter().zip(&qp.limits.upper);
        for (row, (activity, (&lower, &upper))) in self.activities.iter_mut().zip(limits).enumerate() {
            if lower == f64::NEG_INFINITY && upper == f64::INFINITY {
                *activity = Activity::Free;
                continue;
            }
            self.limited.push(row);
            let soft = qp.penalties[row].is_some();
            if lower == upper && (!soft || *activity == Activity::Free) {
                *activity = Activity::AtUpper;
            } else if !(activity.limit(qp, row).is_finite() && (soft || activity.is_at_limit())) {
                *activity = Activity::Free;
            }
        }
    }

    /// Sets the Newton system's weights for the guess.
    pub fn weigh(&self, qp: &Qp, newton: &mut Newton) {
        self.weigh_by(qp, newton, STIFFNESSES[0]);
    }

    /// Returns whether any row got the weight `stiffness`.
    fn weigh_by(&self, qp: &Qp, newton: &mut Newton, stiffness: f64) -> bool {
        let mut used = false;
        let weights = &mut newton.weights;
        weights.clear();
        for &row in &self.limited {
            match (self.activities[row], qp.penalties[row]) {
                (Activity::Free, _) => {}
                (Activity::Below | Activity::Above, Some(penalty)) => weights.rows[row] = penalty.quadratic,
                _ if qp.eliminable[row] => weights.held[row] = true,
                _ => (weights.rows[row], used) = (stiffness, true),
            }
        }
        weights.shift = 0.0;
        used
    }

    /// Returns whether `iterate` now solves the QP.
    pub(super) fn solve(
        &mut self,
        qp: &Qp,
        newton: &mut Newton,
        iterate: &mut Iterate,
        settings: Settings,
        budget: &mut Budget<'_>,
    ) -> bool {
        let (mut fewest, mut setbacks, mut attempt) = (usize::MAX, 0, 0);
        for _ in 0..MAX_GUESSES {
            let stiff = self.weigh_by(qp, newton, STIFFNESSES[attempt]);
            if !budget.spend() {
                return false;
            }
            match self.try_guess(qp, newton, iterate, settings.tolerance) {
                Some(0) => return true,
                Some(changes) => {
                    setbacks += usize::from(changes >= fewest) + usize::from(changes / 2 > fewest.saturating_add(4));
                    fewest = fewest.min(changes);
                }
                None => attempt += if stiff { 1 } else { STIFFNESSES.len() },
            }
            if setbacks > MAX_SETBACKS || attempt >= STIFFNESSES.len() {
                break;
            }
        }
        false
    }

    /// Solves the guess's equations and counts the rows that it had wrong, or returns `None` if they cannot be solved.
    fn try_guess(&mut self, qp: &Qp, newton: &mut Newton, iterate: &mut Iterate, tolerance: f64) -> Option<usize> {
        if !newton.factor(qp) {
            return None;
        }
        newton.start(qp, iterate);
        let mut may_polish = true;
        for refinement in 1..=MAX_REFINEMENTS {
            let (dual, primal) = self.step(qp, newton, iterate);
            let (dual_noise, primal_noise) = rounding(iterate);
            if !(dual + primal + dual_noise).is_finite() {
                break;
            }
            let changes = self.revise(qp, iterate, tolerance);
            if changes > 0 {
                return Some(changes);
            }
            if dual <= tolerance + dual_noise && primal <= tolerance + primal_noise {
                let has_room = std::mem::take(&mut may_polish) && refinement < MAX_REFINEMENTS;
                if !(has_room && self.pays_for_error(qp, iterate, tolerance)) {
                    return Some(0);
                }
            }
        }
        None
    }

    /// Whether a soft row that should be at its limit costs more than the `tolerance`. Under a steep penalty it can, although it is
    /// off by less than that.
    fn pays_for_error(&self, qp: &Qp, iterate: &Iterate, tolerance: f64) -> bool {
        let cost = |row: usize| Some(qp.penalties[row]?.cost(qp.limits.violation(row, iterate.values[row])));
        let at_limit = self.limited.iter().filter(|&&row| self.activities[row].is_at_limit());
        at_limit.filter_map(|&row| cost(row)).any(|cost| cost > tolerance)
    }

    /// One Newton step on the guess's equations. Returns the dual and primal residuals after it.
    fn step(&self, qp: &Qp, newton: &mut Newton, iterate: &mut Iterate) -> (f64, f64) {
        let active = || self.limited.iter().map(|&row| (row, self.activities[row])).filter(|a| a.1 != Activity::Free);
        newton.direction.multipliers.fill(0.0);
        for (row, activity) in active() {
            let excess = iterate.values[row] - activity.limit(qp, row);
            let base = match qp.penalties[row] {
                Some(penalty) if !activity.is_at_limit() => activity.sign() * penalty.linear,
                _ if qp.eliminable[row] => {
                    newton.moves[row] = -excess;
                    continue;
                }
                _ => iterate.multipliers[row],
            };
            newton.direction.multipliers[row] = base + newton.weights.rows[row] * excess;
        }
        newton.solve(qp, true);
        iterate.advance(1.0, &newton.direction);
        let mut primal: f64 = 0.0;
        for (row, activity) in active() {
            let direction = &newton.direction;
            iterate.multipliers[row] = direction.multipliers[row] + newton.weights.rows[row] * direction.values[row];
            if activity.is_at_limit() {
                primal = primal.max((iterate.values[row] - activity.limit(qp, row)).abs());
            }
        }
        (newton.measure(qp, iterate), primal.max(largest(&newton.gaps)))
    }

    /// Changes the guesses that the iterate contradicts, and counts them.
    fn revise(&mut self, qp: &Qp, iterate: &Iterate, tolerance: f64) -> usize {
        let mut changes = 0;
        let (values, multipliers): (&[f64], &[f64]) = (&iterate.values, &iterate.multipliers);
        for &row in &self.limited {
            let (lower, upper, value) = (qp.limits.lower[row], qp.limits.upper[row], values[row]);
            let (old, multiplier) = (self.activities[row], multipliers[row]);
            let cap = qp.penalties[row].map_or(f64::INFINITY, |penalty| penalty.linear) + tolerance;
            // Without a linear penalty there is no kink for a row to rest at.
            let smooth = qp.penalties[row].is_some_and(|penalty| penalty.linear == 0.0);
            let new = match old {
                Activity::Free if value < lower - tolerance && smooth => Activity::Below,
                Activity::Free if value > upper + tolerance && smooth => Activity::Above,
                Activity::Free if value < lower - tolerance => Activity::AtLower,
                Activity::Free if value > upper + tolerance => Activity::AtUpper,
                Activity::Below if value > lower + tolerance => {
                    if smooth {
                        Activity::Free
                    } else {
                        Activity::AtLower
                    }
                }
                Activity::Above if value < upper - tolerance => {
                    if smooth {
                        Activity::Free
                    } else {
                        Activity::AtUpper
                    }
                }
                Activity::AtLower | Activity::AtUpper if lower < upper && old.sign() * multiplier < -tolerance => {
                    Activity::Free
                }
                Activity::AtLower | Activity::AtUpper if multiplier < -cap => Activity::Below,
                Activity::AtLower | Activity::AtUpper if multiplier > cap => Activity::Above,
                _ => old,
            };
            changes += usize::from(new != old);
            self.activities[row] = new;
        }
        changes
    }
}
