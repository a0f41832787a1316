//! How a simulated plant differs from the controller's model.

use esdirk_core::Events;
use esdirk_core::backend::{SignalExt, check_values};
use serde::{Deserialize, Serialize};

use crate::{Crossing, Dynamics, Error, Function, Problem, Signal};

/// A simulated plant. All that is not set is as the controller's problem has it, also after an update, and there is no noise.
/// Its inputs act after the controller's delay.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Plant {
    pub(crate) dynamics: Option<Dynamics>,
    pub(crate) states: Option<Vec<f64>>,
    pub(crate) parameters: Option<Vec<f64>>,
    signals: Vec<(usize, Signal)>,
    pub(crate) dead_times: Vec<(usize, f64)>,
    pub(crate) outputs: Option<Function>,
    pub(crate) integrands: Option<Function>,
    pub(crate) events: Option<Events>,
    pub(crate) noise: Option<Vec<f64>>,
    pub(crate) dropouts: Option<Vec<f64>>,
    pub(crate) drift: Option<Vec<f64>>,
    pub(crate) seed: (u64, u64),
}

/// An event that has happened in a plant.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlantEvent {
    /// Its number among [the plant's events](Plant::with_events).
    pub event: usize,
    /// When.
    pub time: f64,
}

impl Plant {
    /// The controller's model itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets another model, of the same sizes.
    pub fn with_model(self, model: impl Into<Dynamics>) -> Self {
        Self { dynamics: Some(model.into()), ..self }
    }

    /// Sets the true initial states.
    pub fn with_states(self, states: &[f64]) -> Self {
        Self { states: Some(states.to_vec()), ..self }
    }

    /// Sets the true parameters.
    pub fn with_parameters(self, parameters: &[f64]) -> Self {
        Self { parameters: Some(parameters.to_vec()), ..self }
    }

    /// Sets the true course of one signal.
    pub fn with_signal(mut self, index: usize, signal: impl Into<Signal>) -> Self {
        self.signals.insert(0, (index, signal.into()));
        self
    }

    /// Sets the true dead time of a signal that is a delayed input, as a problem file's `delay` makes one.
    pub fn with_dead_time(mut self, signal: usize, time: f64) -> Self {
        self.dead_times.push((signal, time));
        self
    }

    /// Records these outputs at every sample.
    pub fn with_outputs(self, outputs: impl Into<Function>) -> Self {
        Self { outputs: Some(outputs.into()), ..self }
    }

    /// Integrates these in place of the problem's running cost and tracked outputs, for [`ClosedLoop::integrals`](crate::ClosedLoop).
    #[doc(hidden)]
    pub fn with_integrands(self, integrands: Function) -> Self {
        Self { integrands: Some(integrands), ..self }
    }

    /// Sets an event for each output of `conditions`: its name, the crossings of zero that count, and all the states after it
    /// as a function of the values just before. It happens too where a new input or the drift takes its condition across zero.
    /// The controller and the estimator do not know it.
    ///
    /// # Errors
    /// If there is not one event for each output.
    pub fn with_events(
        self,
        conditions: impl Into<Function>,
        events: &[(&str, Crossing, Function)],
    ) -> Result<Self, Error> {
        let mut list = Events::new(conditions, &events.iter().map(|event| event.1).collect::<Vec<_>>())?;
        for (number, (name, _, states)) in events.iter().enumerate() {
            list = list.with_name(number, name)?.with_reset(number, states.clone())?;
        }
        Ok(self.with_event_list(list))
    }

    /// Sets the events from a list, in which those without a reset end the closed loop.
    pub fn with_event_list(self, events: Events) -> Self {
        Self { events: Some(events), ..self }
    }

    /// Adds normal noise with these standard deviations to the measurements: the sensors', or else the states.
    pub fn with_noise(self, deviations: &[f64]) -> Self {
        Self { noise: Some(deviations.to_vec()), ..self }
    }

    /// Makes each measurement NaN with its probability.
    pub fn with_dropouts(self, probabilities: &[f64]) -> Self {
        Self { dropouts: Some(probabilities.to_vec()), ..self }
    }

    /// Moves each state in the middle of every sample, by normal noise with the standard deviation drift·√(sample time).
    pub fn with_drift(self, drifts: &[f64]) -> Self {
        Self { drift: Some(drifts.to_vec()), ..self }
    }

    /// Picks the noise. Each `stream` of a seed is independent of the others. Both are zero by default.
    pub fn with_seed(self, seed: u64, stream: u64) -> Self {
        Self { seed: (seed, stream), ..self }
    }

    pub(crate) fn signal<'a>(&'a self, problem: &'a Problem, index: usize) -> &'a Signal {
        self.signals.iter().find(|own| own.0 == index).map_or(&problem.signals()[index], |own| &own.1)
    }

    pub(crate) fn check(&self, problem: &Problem, measurements: usize) -> Result<(), Error> {
        let sizes = problem.dynamics().sizes();
        Error::unless(
            self.dynamics.as_ref().is_none_or(|dynamics| dynamics.sizes() == sizes),
            format_args!("the plant's model must have the sizes of the controller's"),
        )?;
        let any = f64::MIN..=f64::MAX;
        for (what, values, count, range) in [
            ("the plant's states", &self.states, sizes.states(), any.clone()),
            ("the plant's parameters", &self.parameters, sizes.parameters(), any),
            ("the plant's noise", &self.noise, measurements, 0.0..=f64::MAX),
            ("the plant's dropouts", &self.dropouts, measurements, 0.0..=1.0),
            ("the plant's drifts", &self.drift, sizes.states(), 0.0..=f64::MAX),
        ] {
            let Some(values) = values else { continue };
            check_values(what, values, count)?;
            if let Some(index) = values.iter().position(|value| !range.contains(value)) {
                let rule = if *range.end() == 1.0 { "be from 0 to 1" } else { "not be negative" };
                return Err(Error::new(format_args!("entry {index} of {what} is {}, but must {rule}", values[index])));
            }
        }
        for &(signal, time) in &self.dead_times {
            let is_delayed = problem.dead_times().iter().any(|own| own.signal == signal);
            Error::unless(is_delayed, format_args!("the plant's signal {signal} is no delayed input"))?;
            let is_usable =
                (0.0..=crate::pipeline::MAX_DELAY_IN_SAMPLES * crate::flow::sample_time(problem)).contains(&time);
            Error::unless(
                is_usable,
                format_args!("the plant's dead time is {time}, but must be from 0 to 10,000 samples"),
            )?;
        }
        self.signals.iter().try_for_each(|(index, signal)| {
            Error::unless(*index < sizes.signals(), format_args!("the plant has no signal {index}"))?;
            signal.check(format_args!("the plant's signal {index}"))
        })
    }
}
