//! A continuous-discrete extended Kalman filter for
//!
//! ```text
//! dx = f(t, x, z, u, d + b, p)·dt + dw,   0 = g(t, x, z, u, d + b, p),   yₖ = h(tₖ, x, z, u, d + b, p) + vₖ
//! ```
//!
//! The chosen parameters p and offsets b are further states that only drift. All derivatives are the integrator's, in which
//! the algebraics z follow the other variables.

mod assumption;
mod correction;
mod covariance;
mod flatline;
mod moving_horizon;
mod recovery;
mod sensors;

use std::fmt;

pub use assumption::Assumption;
use covariance::{Covariance, set_diagonal};
use esdirk_core::backend::{Companions, check_length, check_values, view};
use flatline::Flatline;
use moving_horizon::MovingHorizon;
use ndarray::ArrayView2;
use recovery::Recovery;
pub use sensors::{Sensors, Uncertainty};

use crate::flow::{Flow, sample_time};
use crate::pipeline::Pipeline;
use crate::{Error, Failure, Function, Problem, Signal, Variable};

/// Of the filter's integration, and of that over a moving horizon, whose solver must not feel its errors.
const TOLERANCE: f64 = 1e-6;
const WINDOW_TOLERANCE: f64 = 1e-8;
/// The filter's matrices are dense.
const MAX_ESTIMATED: usize = 2000;
/// The probes: the rates of the states, and the sensors.
const RATES: usize = 0;
const MEASURED: usize = 1;

/// An extended Kalman filter for ODEs and DAEs, or a [moving-horizon estimator](Sensors::with_moving_horizon). It allocates only when
/// it is made. If the readings keep contradicting it, as after a sensor's fault, it [starts again](Estimator::restarts).
///
/// [`Controller::from_sensors`](crate::Controller::from_sensors) runs one. On its own, alternate [`Estimator::correct`] and
/// [`Estimator::predict`].
pub struct Estimator {
    pub(crate) flow: Flow,
    sensors: Sensors,
    variables: Vec<Variable>,
    estimates: Vec<f64>,
    covariance: Covariance,
    /// For each sensor, its outliers in a row.
    outliers: Vec<u32>,
    flatlines: Vec<Flatline>,
    held: Pipeline,
    gradient: Vec<f64>,
    correction: Vec<f64>,
    prior: Vec<f64>,
    /// The present measurements. Those that are not used are NaN.
    readings: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    /// Of the algebraics.
    guesses: Vec<f64>,
    /// Whether the last prediction has failed.
    has_failed: bool,
    recovery: Recovery,
    horizon: Option<Box<MovingHorizon>>,
    assumptions: Vec<Assumption>,
}

impl Estimator {
    /// At t = 0, with the problem's model, initial states, previous inputs and parameters.
    ///
    /// # Errors
    /// If the problem or the sensors are not valid, a state has no initial value, or nothing or more than 2000 quantities
    /// are estimated.
    pub fn new(problem: &Problem, sensors: &Sensors) -> Result<Self, Error> {
        Self::with_delay(problem, sensors, 0.0)
    }

    /// For inputs that act this long after they are issued.
    pub(crate) fn with_delay(problem: &Problem, sensors: &Sensors, delay: f64) -> Result<Self, Error> {
        problem.check()?;
        let (dynamics, sample_time) = (problem.dynamics(), sample_time(problem));
        sensors.check(dynamics)?;
        let others = sensors.estimated.iter().map(|entry| entry.0).filter(|known| !matches!(known, Variable::State(_)));
        let variables: Vec<_> = (0..dynamics.sizes().states()).map(Variable::State).chain(others).collect();
        let order = variables.len();
        Error::unless(
            order > 0,
            format_args!(
                "there is nothing to estimate: the model has no state, and no parameter or signal is estimated"
            ),
        )?;
        Error::unless(
            order <= MAX_ESTIMATED,
            format_args!("{order} quantities are estimated, and the limit is {MAX_ESTIMATED}"),
        )?;
        let companions =
            Companions { probes: vec![dynamics.rhs().clone(), sensors.measured.clone()], ..Default::default() };
        let mut flow = Flow::new(dynamics, problem, TOLERANCE, &variables, &companions)?;
        let estimates: Vec<f64> = variables.iter().map(|&variable| *place(&mut flow, variable)).collect();
        let given =
            |variable: Variable| sensors.estimated.iter().find(|entry| entry.0 == variable).map(|entry| entry.1);
        let variances = variables.iter().zip(&estimates).map(|(&variable, &value)| {
            let own = given(variable).unwrap_or(Uncertainty::usual(value, sample_time));
            (own.initial * own.initial, own.drift * own.drift)
        });
        let (initial, diffusion): (Vec<f64>, Vec<f64>) = variances.unzip();
        let recovery = Recovery::new(&estimates, |index, samples| match variables[index] {
            Variable::State(_) => f64::INFINITY,
            _ => (initial[index] + diffusion[index] * samples * sample_time).sqrt(),
        });
        let bounds = |variable: &Variable| match (sensors.bounds.iter().find(|own| own.0 == *variable), *variable) {
            (Some(own), _) => own.1,
            (None, Variable::State(state)) if sensors.window.is_some() => problem.states()[state].bounds(),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        };
        let horizon = |window: usize| {
            let flow = Flow::new(dynamics, problem, WINDOW_TOLERANCE, &variables, &companions)?;
            MovingHorizon::new(flow, &variables, &sensors.noise, &Pipeline::new(problem, delay)?, window).map(Box::new)
        };
        let mut estimator = Self {
            covariance: Covariance::new(initial, diffusion),
            outliers: vec![0; sensors.noise.len()],
            flatlines: vec![Flatline::default(); sensors.noise.len()],
            held: Pipeline::new(problem, 0.0)?,
            gradient: vec![0.0; order],
            correction: vec![0.0; order],
            prior: vec![0.0; order * order],
            readings: vec![0.0; sensors.noise.len()],
            bounds: variables.iter().map(bounds).collect(),
            guesses: flow.algebraics().to_vec(),
            has_failed: false,
            recovery,
            horizon: sensors.window.map(horizon).transpose()?,
            assumptions: Vec::new(),
            sensors: sensors.clone(),
            flow,
            variables,
            estimates,
        };
        let unlisted: Vec<usize> =
            (0..dynamics.sizes().states()).filter(|&state| given(Variable::State(state)).is_none()).collect();
        estimator.assumptions = estimator.assume(problem, &unlisted);
        estimator
            .horizon
            .iter_mut()
            .for_each(|own| own.restart(&estimator.flow, &estimator.estimates, &estimator.covariance));
        Ok(estimator)
    }

    /// Takes in the measurements at the present time, with the inputs that led up to it. One that is not finite is missing.
    /// A correction is shortened until the model accepts its result. Returns how many measurements were used.
    ///
    /// # Errors
    /// If the number of measurements or signals is wrong.
    pub fn correct(&mut self, measurements: &[f64], signals: &[Signal]) -> Result<usize, Error> {
        check_length("the measurements", measurements.len(), self.sensors())?;
        check_length("the signals", signals.len(), self.flow.sizes.signals())?;
        Ok(self.absorb(measurements, signals))
    }

    /// Carries the estimate on to `time`, with the inputs held.
    ///
    /// # Errors
    /// If a size is wrong, a number is not finite or the time falls; nothing has then changed. Or if the model cannot be
    /// integrated: the time then moves on, the states stay, and the filter starts again from its first uncertainty.
    pub fn predict(&mut self, time: f64, inputs: &[f64], signals: &[Signal]) -> Result<(), Error> {
        check_values("the inputs", inputs, self.flow.sizes.inputs())?;
        check_length("the signals", signals.len(), self.flow.sizes.signals())?;
        let now = self.time();
        Error::unless(
            time >= now && time.is_finite(),
            format_args!("the estimate is at t = {now}, and cannot go on to {time}"),
        )?;
        let mut held = std::mem::take(&mut self.held);
        held.push(inputs, now);
        let outcome = self.propagate(time, &held, signals);
        self.held = held;
        outcome.map_err(Error::new)
    }

    /// Sets the parameters that are not estimated. The entries of the others are ignored.
    ///
    /// # Errors
    /// If their number is wrong or one is not finite.
    pub fn set_parameters(&mut self, parameters: &[f64]) -> Result<(), Error> {
        check_values("the parameters", parameters, self.flow.sizes.parameters())?;
        self.take_parameters(parameters);
        Ok(())
    }

    /// The time of the estimate.
    pub fn time(&self) -> f64 {
        self.flow.time
    }

    /// The estimated states.
    pub fn states(&self) -> &[f64] {
        self.flow.states()
    }

    /// The algebraics that are consistent with them; their guesses before the first call.
    pub fn algebraics(&self) -> &[f64] {
        self.flow.algebraics()
    }

    /// All parameters, with the estimates of those that are estimated.
    pub fn parameters(&self) -> &[f64] {
        &self.flow.arguments[self.flow.sizes.parameter_range()]
    }

    /// What is estimated: every state, and then the parameters and signals in the order in which they were added.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The estimate of each of those. For a signal it is the offset from its forecast.
    pub fn estimates(&self) -> &[f64] {
        &self.estimates
    }

    /// The covariance of their errors.
    pub fn covariance(&self) -> ArrayView2<'_, f64> {
        let order = self.variables.len();
        view(&self.covariance.entries, 0, (order, order), order)
    }

    /// What it assumes of each state that the sensors give no [`Uncertainty`] for.
    pub fn assumptions(&self) -> &[Assumption] {
        &self.assumptions
    }

    /// How often it has started again, because the readings kept contradicting it.
    pub fn restarts(&self) -> usize {
        self.recovery.restarts
    }

    /// The sensors that may be frozen, by their numbers. Each has repeated its reading for ten samples, and for ten times as long
    /// as it does by its nature. Their readings are still used, so the estimates may be wrong.
    pub fn frozen(&self) -> impl Iterator<Item = usize> {
        self.flatlines.iter().enumerate().filter(|own| own.1.is_suspect()).map(|own| own.0)
    }

    /// Lets no time pass while the clock jumps by this much.
    pub(crate) fn postpone(&mut self, later: f64) {
        self.flow.time += later;
        self.horizon.iter_mut().for_each(|horizon| horizon.postpone(later));
    }

    pub(crate) fn sensors(&self) -> usize {
        self.outliers.len()
    }

    pub(crate) fn measured(&self) -> &Function {
        &self.sensors.measured
    }

    pub(crate) fn take_parameters(&mut self, parameters: &[f64]) {
        self.flow.parameters_mut().copy_from_slice(parameters);
        self.move_by(0.0);
    }

    pub(crate) fn propagate(&mut self, time: f64, inputs: &Pipeline, signals: &[Signal]) -> Result<(), Failure> {
        if time <= self.flow.just_after(self.flow.time) {
            return Ok(());
        }
        let outcome = advance(&mut self.flow, &mut self.covariance, time, inputs, signals);
        self.read_estimates();
        self.has_failed = outcome.is_err();
        match &mut self.horizon {
            Some(horizon) if outcome.is_ok() => {
                horizon.shift(&self.flow, &self.estimates, &self.covariance, inputs, signals)
            }
            Some(horizon) => horizon.restart(&self.flow, &self.estimates, &self.covariance),
            None => {}
        }
        outcome
    }

    fn read_estimates(&mut self) {
        let estimates = self.estimates.iter_mut().zip(&self.variables);
        estimates.for_each(|(estimate, &variable)| *estimate = *place(&mut self.flow, variable));
    }
}

/// Where the flow keeps an estimated variable, which the sensors' check has found in the model.
fn place(flow: &mut Flow, variable: Variable) -> &mut f64 {
    match variable {
        Variable::Signal(index) => &mut flow.offsets[index],
        _ => &mut flow.arguments[flow.sizes.argument(variable).unwrap_or_default()],
    }
}

/// The prediction. The noise is carried by the model as linearised at its end.
fn advance(
    flow: &mut Flow,
    covariance: &mut Covariance,
    end: f64,
    inputs: &Pipeline,
    signals: &[Signal],
) -> Result<(), Failure> {
    let (time, signals) = (end - flow.time, &|index: usize| &signals[index]);
    let (states, order) = (flow.sizes.states(), covariance.gain.len());
    let outcome = flow.advance(end, inputs, signals, &[]).and_then(|()| {
        set_diagonal(&mut covariance.transition, order, |_| 1.0);
        for (state, row) in covariance.transition.chunks_mut(order).take(states).enumerate() {
            flow.walker.batch.sensitivities(0).copy_row(state, row);
        }
        flow.settle(signals)?;
        flow.probe(RATES)?;
        for (state, row) in covariance.slopes.chunks_mut(order).take(states).enumerate() {
            flow.walker.batch.probe_derivatives(RATES, 0).copy_row(state, row);
        }
        Ok(())
    });
    flow.time = end;
    if outcome.is_ok() {
        covariance.propagate(time)
    } else {
        covariance.reset(time)
    }
    outcome
}

impl fmt::Debug for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let deviations: Vec<f64> = (0..self.variables.len()).map(|i| self.covariance.variance(i).sqrt()).collect();
        f.debug_struct("Estimator")
            .field("time", &self.time())
            .field("estimates", &self.estimates)
            .field("deviations", &deviations)
            .finish_non_exhaustive()
    }
}
