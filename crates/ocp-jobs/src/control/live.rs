//! A problem's controller, stepped from the caller's own loop and changed by name.

use nmpc::{Action, Controller, Estimator, Signal, Variable};
use problem_file::ProblemFile;
use problem_file::backend::Control;

use super::ControlOptions;
use crate::Error;
use crate::view::names;

/// A controller for the caller's own plant. Each [step](Self::step) is one sample, and changes last.
#[derive(Debug)]
pub struct LiveController {
    pub(super) control: Control,
    controller: Controller,
    /// The inputs that were last issued, or that are known to have been applied.
    applied: Vec<f64>,
}

/// Changes that are made together or not at all.
#[derive(Default)]
pub(super) struct Changes {
    pub signals: Vec<(usize, Signal)>,
    /// By the place among the states and then the inputs.
    pub bounds: Vec<(usize, (f64, f64))>,
    pub applied: Vec<(usize, f64)>,
}

impl LiveController {
    /// Makes the controller, and solves the problem once for its first plan. `[plant]` and the duration play no part.
    ///
    /// # Errors
    /// If the problem has no horizon that is of fixed length or shrinks, or an option is out of range.
    pub fn new(problem: &ProblemFile, options: &ControlOptions) -> Result<Self, Error> {
        let control = options.closed_loop(problem)?;
        let controller = control.controller(options.controller(control.options(), true))?;
        let applied = controller.problem().inputs().iter().map(|own| own.previous().unwrap_or(own.guess())).collect();
        Ok(Self { control, controller, applied })
    }

    /// The names of what a step is given: those of `[measurements]`, or else the states.
    pub fn measured(&self) -> Vec<&str> {
        let spec = self.control.model().spec();
        match &spec.control.measurements[..] {
            [] => names(&spec.states),
            sensors => sensors.iter().map(|sensor| sensor.name.as_str()).collect(),
        }
    }

    /// The names of the inputs that a step gives.
    pub fn inputs(&self) -> Vec<&str> {
        names(&self.control.model().spec().inputs)
    }

    /// Does the part of the next step that needs no measurement. The call is optional.
    pub fn prepare(&mut self) {
        self.controller.prepare();
    }

    /// One sample: from the [measured](Self::measured) values to the next inputs. It never fails, and on one thread it
    /// allocates nothing. To an estimator, a NaN is a missing measurement.
    pub fn step(&mut self, measurements: &[f64]) -> &Action {
        let action = self.controller.step(measurements);
        self.applied.copy_from_slice(&action.inputs);
        action
    }

    /// Replaces a setpoint or a forecast.
    ///
    /// # Errors
    /// If there is no such signal, it follows an estimated parameter, or a value is not finite.
    pub fn set_signal(&mut self, name: &str, signal: impl Into<Signal>) -> Result<(), Error> {
        let index = self.find(name, &self.signals(), "a signal")?;
        self.control.check_signal(index)?;
        Ok(self.change(&Changes { signals: vec![(index, signal.into())], ..Changes::default() })?)
    }

    /// Replaces the bounds of an input or a state. Either may be infinite.
    ///
    /// # Errors
    /// If there is no such name, the bounds are crossed, or a state that had none gets some in a problem with inner points.
    pub fn set_bounds(&mut self, name: &str, min: f64, max: f64) -> Result<(), Error> {
        let index = self.find(name, &self.bounded(), "a state or an input")?;
        Ok(self.change(&Changes { bounds: vec![(index, (min, max))], ..Changes::default() })?)
    }

    /// Says which value of an input was really applied, in place of the last step's.
    ///
    /// # Errors
    /// If there is no such input, or the value is not finite.
    pub fn set_applied(&mut self, name: &str, value: f64) -> Result<(), Error> {
        let index = self.find(name, &self.inputs(), "an input")?;
        Ok(self.change(&Changes { applied: vec![(index, value)], ..Changes::default() })?)
    }

    /// The name, the value and the standard deviation of each estimate. That of a signal includes its forecast.
    pub fn estimates(&self) -> impl Iterator<Item = (&str, f64, f64)> {
        estimates(&self.controller)
    }

    /// The sensors that [may be frozen](nmpc::Estimator::frozen). The steps still act on their readings.
    pub fn frozen(&self) -> impl Iterator<Item = &str> {
        let sensors = &self.control.model().spec().control.measurements;
        self.controller.estimator().into_iter().flat_map(Estimator::frozen).map(|sensor| sensors[sensor].name.as_str())
    }

    /// What the user should know before relying on it.
    pub fn warnings(&self) -> Vec<String> {
        let spec = self.control.model().spec();
        let own = super::assumptions::Assumptions::of(&self.controller).warning(spec);
        let unknown =
            crate::events::unknown_to_controller(spec).into_iter().chain(super::assumptions::idle_sensors(spec));
        spec.warnings.iter().cloned().chain(unknown).chain(own).collect()
    }

    /// The controller itself, with its plan and its time.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub(super) fn signals(&self) -> Vec<&str> {
        self.control.model().spec().own_signals().iter().map(|signal| signal.name.as_str()).collect()
    }

    pub(super) fn bounded(&self) -> Vec<&str> {
        [names(&self.control.model().spec().states), self.inputs()].concat()
    }

    fn find(&self, name: &str, known: &[&str], what: &str) -> Result<usize, Error> {
        Ok(self.control.model().checked().find(name, known, what)?)
    }

    /// Of several changes with valid numbers, only the bounds of a state can be refused, so those come first.
    pub(super) fn change(&mut self, Changes { signals, bounds, applied }: &Changes) -> Result<(), nmpc::Error> {
        let (now, sample_time) = (self.controller.time(), self.controller.sample_time());
        let mut update = self.controller.update();
        let states = update.problem().states().to_vec();
        for &(index, (min, max)) in bounds.iter().filter(|(index, _)| *index < states.len()) {
            if let Err(error) = update.set_state(index, states[index].with_bounds(min, max)) {
                states.iter().enumerate().for_each(|(index, &state)| drop(update.set_state(index, state)));
                return Err(error);
            }
        }
        for &(index, (min, max)) in bounds {
            if let Some(index) = index.checked_sub(states.len()) {
                update.set_input(index, update.problem().inputs()[index].with_bounds(min, max))?;
            }
        }
        for (index, signal) in signals {
            update.set_signal(*index, signal)?;
            for (delayed, time) in self.control.delayed(*index) {
                // What is under way still arrives.
                let under_way =
                    pairs_from(&update.problem().signals()[delayed], f64::MIN).take_while(|pair| pair.0 < now + time);
                let pairs: Vec<_> =
                    under_way.chain(pairs_from(signal, now).map(|(from, value)| (from + time, value))).collect();
                // The estimator has yet to go over the last sample.
                let first = pairs.partition_point(|pair| pair.0 < now - 2.0 * sample_time).saturating_sub(1);
                update.set_signal(delayed, &Signal::steps(pairs[first..].iter().copied())?)?;
            }
        }
        if !applied.is_empty() {
            let mut inputs = self.applied.clone();
            applied.iter().for_each(|&(index, value)| inputs[index] = value);
            self.controller.set_applied_inputs(&inputs)?;
            self.applied = inputs;
        }
        Ok(())
    }
}

/// A signal's value at `time`, and then its changes.
fn pairs_from(signal: &Signal, time: f64) -> impl Iterator<Item = (f64, f64)> {
    std::iter::successors(Some(time), |&from| signal.next_change(from)).map(|from| (from, signal.at(from)))
}

/// The name, the value and the standard deviation of each estimate.
pub(super) fn estimates(controller: &Controller) -> impl Iterator<Item = (&str, f64, f64)> {
    controller.estimator().into_iter().flat_map(move |estimator| {
        estimator.variables().iter().enumerate().map(move |(k, &variable)| {
            let (problem, time) = (controller.problem(), estimator.time() + 1e-9 * controller.sample_time());
            let forecast = if let Variable::Signal(index) = variable { problem.signals()[index].at(time) } else { 0.0 };
            let name = problem.dynamics().name(variable).unwrap_or_default();
            (name, estimator.estimates()[k] + forecast, estimator.covariance()[(k, k)].max(0.0).sqrt())
        })
    })
}
