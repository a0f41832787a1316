//! The receding horizon: estimate, predict over the delay, plan, and issue the plan's first inputs within their limits.

mod observer;
mod plan;
mod planner;

use std::fmt;
use std::time::Duration;

use esdirk_core::backend::{Companions, check_values};
use ms_transcribe::Solution;
use observer::Observer;
pub use plan::Plan;
use planner::Planner;

use crate::action::MAX_CONFLICTS;
use crate::flow::{Flow, sample_time};
use crate::pipeline::Pipeline;
use crate::{Action, Clock, Error, Estimator, Options, Problem, Sensors, Status, Update};

const PREDICTION_TOLERANCE: f64 = 1e-7;

/// A nonlinear model predictive controller. Its sample time is the problem's first interval, and its first sample is at
/// t = 0.
pub struct Controller {
    planner: Planner,
    options: Options,
    observer: Option<Observer>,
    /// Carries the state over the delay, if there is one.
    predictor: Option<Flow>,
    pub(crate) pipeline: Pipeline,
    /// For each input, whether it has a value before the next sample. If not, its move is free.
    has_previous: Vec<bool>,
    /// The next sample's time is `origin` + `samples` sample times, so that no rounding adds up.
    origin: f64,
    samples: u64,
    /// Under a shrinking horizon: the time from `origin` to the next sample, and the length of the last.
    batch: Option<(f64, f64)>,
    /// When each input last changed.
    changed_at: Vec<f64>,
    /// Whether the solver's iterate still belongs to the last sample.
    needs_shift: bool,
    preparation: Duration,
    states: Vec<f64>,
    action: Action,
}

impl Controller {
    /// A controller that is given the states. It solves the problem once from its initial states, with no deadline, to choose
    /// the integration steps and have a first plan. If that solve fails, the first plan holds the inputs.
    ///
    /// # Errors
    /// If the problem or an option is not valid, or the horizon's length is free and it does not shrink.
    pub fn new(problem: Problem, options: Options) -> Result<Self, Error> {
        problem.check()?;
        let pipeline = Pipeline::new(&problem, options.delay)?;
        Error::unless(
            !options.shrinks || options.delay == 0.0,
            format_args!("a controller with a shrinking horizon cannot have a delay: put the dead time into the model"),
        )?;
        let planner = Planner::new(problem, &options)?;
        let problem = planner.solver.problem();
        let predictor = || Flow::new(problem.dynamics(), problem, PREDICTION_TOLERANCE, &[], &Companions::default());
        Ok(Self {
            observer: None,
            predictor: (options.delay > 0.0).then(predictor).transpose()?,
            has_previous: problem.inputs().iter().map(|input| input.previous().is_some()).collect(),
            origin: 0.0,
            samples: 0,
            batch: options.shrinks.then_some((0.0, 0.0)),
            changed_at: vec![f64::NEG_INFINITY; problem.inputs().len()],
            needs_shift: false,
            preparation: Duration::ZERO,
            states: vec![0.0; problem.states().len()],
            action: Action {
                time: 0.0,
                until: 0.0,
                inputs: pipeline.latest().to_vec(),
                status: Status::Failed,
                conflicts: Vec::with_capacity(MAX_CONFLICTS),
                missing: 0,
                iterations: 0,
                integration_steps: 0,
                integration_error: None,
                preparation: Duration::ZERO,
                latency: Duration::ZERO,
            },
            pipeline,
            planner,
            options,
        })
    }

    /// A controller that is given the measurements of `sensors`, and plans from an [`Estimator`]'s states, parameters and
    /// signals. The problem's initial states are the first estimate.
    ///
    /// # Errors
    /// As for [`Controller::new`] and [`Estimator::new`].
    pub fn from_sensors(problem: Problem, options: Options, sensors: &Sensors) -> Result<Self, Error> {
        let controller = Self::new(problem, options)?;
        Ok(Self {
            observer: Some(Observer::new(controller.problem(), sensors, controller.options.delay)?),
            ..controller
        })
    }

    /// One sample: from the states, or the sensors' measurements, to the next inputs. It never fails, and on one thread it
    /// allocates nothing. To an estimator, a NaN is a missing measurement.
    ///
    /// Inputs that take only some values make it allocate. Once it [is finished](Controller::is_finished), it repeats its last inputs
    /// with [`Status::Failed`].
    pub fn step(&mut self, measurements: &[f64]) -> &Action {
        if self.is_finished() {
            (self.action.time, self.action.status, self.action.iterations) = (self.time(), Status::Failed, 0);
            return &self.action;
        }
        let started = self.planner.solver.now();
        self.planner.set_deadline(self.options.deadline.map(|deadline| started.saturating_add(deadline)));
        self.planner.iterations = 0;
        self.move_horizon();
        self.action.status =
            if self.observe(measurements) { self.with_estimates(Self::replan) } else { Status::BadMeasurement };
        self.observer.iter_mut().for_each(|observer| observer.note(self.action.status));
        self.action.conflicts.clear();
        if self.action.status == Status::Infeasible {
            self.action.conflicts.extend(self.planner.solver.solution().conflicts.iter().take(MAX_CONFLICTS).cloned());
        }
        self.issue();
        self.action.latency = self.planner.solver.now().saturating_sub(started);
        &self.action
    }

    /// Does the part of the next step that needs no measurement, so that [`Controller::step`] is only its feedback. With
    /// [`Strategy::RealTime`](crate::Strategy::RealTime) that leaves one QP. The call is optional, and has no deadline.
    ///
    /// In a real-time iteration, what changes after this call waits for the next sample: estimated parameters and signals, and
    /// every update but those of bounds and rate limits.
    pub fn prepare(&mut self) {
        if self.is_finished() {
            return;
        }
        let started = self.planner.solver.now();
        self.planner.set_deadline(None);
        self.move_horizon();
        self.predict_estimate();
        self.with_estimates(|controller| controller.planner.prepare());
        self.preparation += self.planner.solver.now().saturating_sub(started);
    }

    /// The setpoints, forecasts, parameters, weights and bounds, to change with no allocation. Signals and targets are read on
    /// the clock of [`Controller::time`].
    ///
    /// The controller itself sets the start time, the initial states and the previous inputs at every step.
    pub fn update(&mut self) -> Update<'_> {
        self.planner.solver.update()
    }

    /// Says which inputs were really applied in place of the last step's, as in manual operation. The rate limits, the
    /// estimator and the prediction over a delay go on from these.
    ///
    /// # Errors
    /// If their number is wrong or one is not finite.
    pub fn set_applied_inputs(&mut self, inputs: &[f64]) -> Result<(), Error> {
        check_values("the applied inputs", inputs, self.has_previous.len())?;
        for ((changed_at, applied), issued) in self.changed_at.iter_mut().zip(inputs).zip(self.pipeline.latest()) {
            *changed_at = if applied == issued { *changed_at } else { self.pipeline.latest_start() };
        }
        self.pipeline.latest_mut().copy_from_slice(inputs);
        self.has_previous.fill(true);
        Ok(())
    }

    /// Sets the time of the next sample. The plan, the estimate and the inputs under way move along: no time passes for them.
    ///
    /// # Errors
    /// If it is not finite, or so large that the intervals are lost in its rounding.
    pub fn set_time(&mut self, time: f64) -> Result<(), Error> {
        if self.batch.is_some() {
            self.move_horizon();
        }
        self.planner.solver.update().set_start_time(time + self.options.delay)?;
        let jump = time - self.time();
        (self.origin, self.samples) = if self.batch.is_some() { (self.origin + jump, self.samples) } else { (time, 0) };
        self.pipeline.postpone(jump);
        self.changed_at.iter_mut().for_each(|time| *time += jump);
        self.planner.plan.times += jump;
        self.planner.discard_preparation();
        self.observer.iter_mut().for_each(|observer| observer.estimator.postpone(jump));
        Ok(())
    }

    /// Replaces the clock that deadlines and step times are read from.
    pub fn set_clock(&mut self, clock: Box<dyn Clock>) {
        self.planner.solver.set_clock(clock);
    }

    /// The time of the next sample.
    pub fn time(&self) -> f64 {
        self.origin + self.batch.map_or(self.samples as f64 * self.sample_time(), |(elapsed, _)| elapsed)
    }

    /// Whether its horizon shrinks, and has no interval left.
    pub fn is_finished(&self) -> bool {
        self.batch.is_some() && self.samples >= self.problem().horizon().intervals() as u64
    }

    pub(crate) fn last_sample_time(&self) -> f64 {
        self.batch.map_or(self.sample_time(), |(_, last)| last)
    }

    /// The time between samples. Under a shrinking horizon that is the first interval as stated: see [`Action::until`].
    pub fn sample_time(&self) -> f64 {
        sample_time(self.problem())
    }

    /// The problem as it stands, without the estimates of parameters and signals.
    pub fn problem(&self) -> &Problem {
        self.planner.solver.problem()
    }

    /// The last good plan.
    pub fn plan(&self) -> &Plan {
        &self.planner.plan
    }

    /// The solver's last iterate, good or not, with its work and what conflicted. Its status lasts only until the next change
    /// to the problem, which a controller with an estimator makes within the step: go by [`Action::status`].
    pub fn solution(&self) -> &Solution {
        self.planner.solver.solution()
    }

    /// The estimator, if it has sensors.
    pub fn estimator(&self) -> Option<&Estimator> {
        self.observer.as_ref().map(|observer| &observer.estimator)
    }

    pub(crate) fn last_action(&self) -> &Action {
        &self.action
    }

    /// An input's value before the next sample, if it has one.
    pub(crate) fn previous(&self, input: usize) -> Option<f64> {
        self.has_previous[input].then(|| self.pipeline.latest()[input])
    }

    /// Brings the solver to the next sample. The start time is refused only after 10¹² samples, and then stays.
    fn move_horizon(&mut self) {
        if std::mem::take(&mut self.needs_shift) {
            match self.batch {
                Some((_, last)) => self.planner.shrink(last),
                None => self.planner.solver.shift(),
            }
        }
        let (start, pipeline, mut update) =
            (self.time() + self.options.delay, &self.pipeline, self.planner.solver.update());
        if self.batch.is_none() {
            update.set_start_time(start).ok();
        }
        update.set_past_inputs(|input, age| pipeline.earlier(age - 1)[input]);
        for (index, changed_at) in self.changed_at.iter().enumerate() {
            if update.problem().input_values(index).is_some() {
                update.set_held_for(index, start - changed_at).ok();
            }
        }
        for index in 0..self.has_previous.len() {
            let input = self.problem().inputs()[index];
            if let Some(previous) = self.previous(index) {
                self.update().set_input(index, input.with_previous(plan::within_reach(previous, &input))).ok();
            }
        }
    }

    fn predict_estimate(&mut self) {
        let time = self.time();
        if let Some(observer) = &mut self.observer {
            observer.predict(time, &self.pipeline, self.planner.solver.problem());
        }
    }

    /// Finds the present states. Returns whether there are any.
    fn observe(&mut self, measurements: &[f64]) -> bool {
        self.predict_estimate();
        let expected = self.estimator().map_or(self.states.len(), Estimator::sensors);
        self.action.missing = expected;
        if measurements.len() != expected {
            return false;
        }
        let Some(Observer { estimator, .. }) = &mut self.observer else {
            self.states.copy_from_slice(measurements);
            self.action.missing = measurements.iter().filter(|value| !value.is_finite()).count();
            return self.action.missing == 0;
        };
        self.action.missing -= estimator.absorb(measurements, self.planner.solver.problem().signals());
        self.states.copy_from_slice(estimator.states());
        true
    }

    /// Does `work` while the problem holds the estimated parameters and signals.
    fn with_estimates<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.observer.iter_mut().for_each(|observer| observer.lend(&mut self.planner.solver.update()));
        let result = work(self);
        self.observer.iter().for_each(|observer| observer.take_back(&mut self.planner.solver.update()));
        result
    }

    fn replan(&mut self) -> Status {
        let (time, problem) = (self.time(), self.planner.solver.problem());
        if let Some(flow) = &mut self.predictor {
            flow.time = time;
            flow.states_mut().copy_from_slice(&self.states);
            flow.parameters_mut().copy_from_slice(problem.parameters());
            if flow.advance(time + self.options.delay, &self.pipeline, &|index| &problem.signals()[index], &[]).is_err()
            {
                return Status::Failed;
            }
            self.states.copy_from_slice(flow.states());
        }
        self.planner.replan(&self.states, self.pipeline.latest())
    }

    /// Takes this sample's inputs from the plan, new or old, and goes on to the next sample.
    fn issue(&mut self) {
        let from = self.time() + self.options.delay;
        let interval = match self.batch {
            Some(_) => self.samples as usize,
            None => self.plan().interval_at(from + 0.5 * self.sample_time()),
        };
        for index in 0..self.action.inputs.len() {
            let wanted = self.plan().inputs[(interval, index)];
            let (input, previous) = (&self.problem().inputs()[index], self.previous(index));
            let value =
                plan::nearest(plan::limited(wanted, previous, input), self.problem().input_values(index), input);
            if previous.is_some_and(|previous| previous != value) {
                self.changed_at[index] = from;
            }
            self.action.inputs[index] = value;
        }
        self.action.iterations = self.planner.iterations;
        self.action.integration_steps = self.solution().steps[0];
        self.action.integration_error = self.planner.integration_error.take();
        self.action.preparation = std::mem::take(&mut self.preparation);
        self.move_on(self.planner.plan.times[interval + 1] - self.planner.plan.times[interval]);
    }

    /// Issues these inputs with no plan, for a sample that ends at `until`.
    pub(crate) fn impose(&mut self, inputs: &[f64], until: f64) {
        self.action.inputs.copy_from_slice(inputs);
        self.move_on(until - self.time());
    }

    /// Sends the action's inputs on their way. Only a shrinking horizon heeds the sample's `length`.
    fn move_on(&mut self, length: f64) {
        self.action.time = self.time();
        if let Some((elapsed, last)) = &mut self.batch {
            (*elapsed, *last) = (*elapsed + length, length);
        }
        self.pipeline.push(&self.action.inputs, self.action.time + self.options.delay);
        self.has_previous.fill(true);
        self.planner.discard_preparation();
        (self.samples, self.needs_shift) = (self.samples + 1, true);
        self.action.until = self.time();
    }
}

impl fmt::Debug for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controller").field("time", &self.time()).field("options", &self.options).finish_non_exhaustive()
    }
}
