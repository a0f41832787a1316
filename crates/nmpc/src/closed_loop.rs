//! A controller against an accurately integrated plant.

use std::fmt;

use esdirk_core::backend::Companions;
use serde::{Deserialize, Serialize};

use crate::action::MAX_CONFLICTS;
use crate::excess::{Excess, bounds};
use crate::flow::Flow;
use crate::{Action, Controller, Error, Estimator, Failure, Function, Plant, PlantEvent, Random};

const PLANT_TOLERANCE: f64 = 1e-9;
const LEAST_COST_TOLERANCE: f64 = 1e-15;

/// What happened at one sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample {
    /// What the controller did, and when.
    pub action: Action,
    /// What it was given.
    pub measurements: Vec<f64>,
    /// The plant's states at that time.
    pub states: Vec<f64>,
    /// The plant's algebraics, once the inputs have changed.
    pub algebraics: Vec<f64>,
    /// The plant's outputs, likewise.
    pub outputs: Vec<f64>,
    /// By how much each state, then each algebraic, then each path constraint is outside its bounds, hard or soft.
    pub violations: Vec<f64>,
    /// The most by which each of those is outside until the next sample.
    #[serde(default)]
    pub violations_between: Vec<f64>,
    /// The cost until the next sample: the integral cost, the tracking cost and the rate terms, without penalties.
    pub cost: f64,
}

/// A controller and a simulated plant. The same seed gives the same samples, unless a deadline cuts a step short.
pub struct ClosedLoop {
    controller: Controller,
    plant: Plant,
    flow: Flow,
    /// The probes for the sensors, the outputs and the path constraints, where there are any.
    probes: [Option<usize>; 3],
    random: Random,
    sample: Sample,
    /// Of the plant's own integrands, over all samples.
    integrals: Vec<f64>,
    /// The largest cost of a sample so far.
    largest_cost: f64,
    failure: Option<Failure>,
}

impl ClosedLoop {
    /// The plant starts at the controller's time.
    ///
    /// # Errors
    /// If the plant does not fit the controller's problem, or has a number that is out of range.
    pub fn new(mut controller: Controller, plant: Plant) -> Result<Self, Error> {
        let (problem, measured) = (controller.problem(), controller.estimator().map(Estimator::measured));
        let sizes = problem.dynamics().sizes();
        let (integrands, tracked) = match &plant.integrands {
            Some(own) => (Some(own).filter(|own| own.outputs() > 0), None),
            None => (problem.integral_cost(), problem.tracked_outputs()),
        };
        let measurements = measured.map_or(sizes.states(), Function::outputs);
        plant.check(problem, measurements)?;
        let mut companions = Companions {
            integrands: integrands.cloned(),
            tracked: tracked.cloned(),
            events: plant.events.clone(),
            ..Companions::default()
        };
        let probes = [measured, plant.outputs.as_ref(), problem.path_function()].map(|function| {
            companions.probes.push(function.filter(|function| function.outputs() > 0)?.clone());
            Some(companions.probes.len() - 1)
        });
        let dynamics = plant.dynamics.as_ref().unwrap_or(problem.dynamics());
        let mut flow = Flow::new(dynamics, problem, PLANT_TOLERANCE, &[], &companions)?;
        flow.excess = Some(Excess::new(problem));
        for &(signal, time) in &plant.dead_times {
            flow.dead_times.iter_mut().filter(|own| own.signal == signal).for_each(|own| own.time = time);
        }
        flow.time = controller.time();
        plant.states.iter().for_each(|states| flow.states_mut().copy_from_slice(states));
        let random = Random::new(plant.seed.0, plant.seed.1);
        let sample = Sample {
            action: Action { conflicts: Vec::with_capacity(MAX_CONFLICTS), ..controller.last_action().clone() },
            measurements: vec![0.0; measurements],
            states: vec![0.0; sizes.states()],
            algebraics: vec![0.0; sizes.algebraics()],
            outputs: vec![0.0; plant.outputs.as_ref().map_or(0, Function::outputs)],
            violations: vec![0.0; sizes.unknowns() + problem.path_constraints().len()],
            violations_between: vec![0.0; bounds(problem).count()],
            cost: 0.0,
        };
        let (longest, sample_time) =
            (plant.dead_times.iter().map(|own| own.1).fold(0.0, f64::max), controller.sample_time());
        controller.pipeline.lengthen(longest, sample_time);
        let integrals = vec![0.0; plant.integrands.as_ref().map_or(0, Function::outputs)];
        Ok(Self { controller, plant, flow, probes, random, sample, integrals, largest_cost: 0.0, failure: None })
    }

    /// One sample: measures, takes the controller's step, and integrates the plant to the next sample. Once the loop
    /// [is finished](ClosedLoop::is_finished), it gives the last sample again.
    ///
    /// # Errors
    /// If the plant cannot be integrated. That ends the loop: every later call gives the same error.
    pub fn step(&mut self) -> Result<&Sample, Failure> {
        self.step_with(|_| {})
    }

    /// As [`ClosedLoop::step`], with a callback that can change the measurements before the controller gets them.
    ///
    /// # Errors
    /// As for [`ClosedLoop::step`].
    pub fn step_with(&mut self, change: impl FnOnce(&mut [f64])) -> Result<&Sample, Failure> {
        let act = |controller: &mut Controller, measurements: &mut [f64]| {
            change(measurements);
            controller.step(measurements);
        };
        self.step_by(act, None)
    }

    /// A sample with these `inputs` in place of the controller's, which ends at `until`. An unstable plant needs its `states` too, to
    /// repeat an earlier run.
    #[doc(hidden)]
    pub fn replay(&mut self, inputs: &[f64], until: f64, states: Option<&[f64]>) -> Result<&Sample, Failure> {
        self.step_by(|controller, _| controller.impose(inputs, until), states)
    }

    /// Those of the plant's own integrands so far.
    #[doc(hidden)]
    pub fn integrals(&self) -> &[f64] {
        &self.integrals
    }

    /// Whether a shrinking horizon has run out, or an event has ended the loop.
    pub fn is_finished(&self) -> bool {
        self.flow.ending.is_some() || self.controller.is_finished()
    }

    /// The plant's event that has ended the loop, if any has.
    pub fn ending(&self) -> Option<PlantEvent> {
        self.flow.ending
    }

    /// The plant's time.
    pub fn time(&self) -> f64 {
        self.flow.time
    }

    /// The plant's states now, before the next sample.
    pub fn states(&self) -> &[f64] {
        self.flow.states()
    }

    /// The algebraics that go with those.
    pub fn algebraics(&self) -> &[f64] {
        self.flow.algebraics()
    }

    /// The plant's events in the last step, in their order, also if that step failed.
    pub fn events(&self) -> &[PlantEvent] {
        &self.flow.events
    }

    /// The controller.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The controller, to update or prepare between samples.
    pub fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    fn step_by(
        &mut self,
        act: impl FnOnce(&mut Controller, &mut [f64]),
        states: Option<&[f64]>,
    ) -> Result<&Sample, Failure> {
        if self.failure.is_none() && !self.is_finished() {
            self.failure = self.take_sample(act, states).err();
        }
        self.failure.clone().map_or(Ok(&self.sample), Err)
    }

    fn take_sample(
        &mut self,
        act: impl FnOnce(&mut Controller, &mut [f64]),
        states: Option<&[f64]>,
    ) -> Result<(), Failure> {
        self.flow.time = self.controller.time();
        self.flow.events.clear();
        let parameters = self.plant.parameters.as_deref().unwrap_or(self.controller.problem().parameters());
        self.flow.parameters_mut().copy_from_slice(parameters);
        self.measure()?;
        self.control(act);
        self.record()?;
        states.iter().for_each(|states| self.flow.states_mut().copy_from_slice(states));
        self.flow.excess.iter_mut().for_each(|excess| excess.reset(self.controller.problem()));
        self.advance()?;
        self.flow.excess.iter().for_each(|excess| self.sample.violations_between.copy_from_slice(&excess.largest));
        Ok(())
    }

    fn measure(&mut self) -> Result<(), Failure> {
        let Self { controller, plant, flow, random, sample: Sample { measurements, .. }, .. } = self;
        // A signal that changes at this sample may set off an event, which the measurements must show.
        if self.probes[0].is_some() || plant.events.is_some() {
            flow.settle(&|index| plant.signal(controller.problem(), index))?;
        }
        if self.probes[0].is_some() {
            read(flow, self.probes[0], measurements)?;
        } else {
            measurements.copy_from_slice(flow.states());
        }
        shake(measurements, plant.noise.as_deref(), 1.0, random);
        for (measurement, &probability) in measurements.iter_mut().zip(plant.dropouts.iter().flatten()) {
            if random.uniform() < probability {
                *measurement = f64::NAN;
            }
        }
        Ok(())
    }

    /// Lets the controller `act` on the measurements, and starts the cost with its rate terms.
    fn control(&mut self, act: impl FnOnce(&mut Controller, &mut [f64])) {
        let Sample { action, measurements, cost, .. } = &mut self.sample;
        let mut inputs = std::mem::take(&mut action.inputs);
        for (index, before) in inputs.iter_mut().enumerate() {
            *before = self.controller.previous(index).unwrap_or(f64::NAN);
        }
        act(&mut self.controller, measurements);
        let (taken, settings) = (self.controller.last_action(), self.controller.problem().inputs());
        let term = |i: usize| 0.5 * settings[i].rate_weight() * (taken.inputs[i] - inputs[i]).powi(2);
        *cost = (0..inputs.len()).filter(|&i| !inputs[i].is_nan()).map(term).sum();
        inputs.copy_from_slice(&taken.inputs);
        let mut conflicts = std::mem::take(&mut action.conflicts);
        conflicts.clone_from(&taken.conflicts);
        *action = Action { inputs, conflicts, ..*taken };
    }

    fn record(&mut self) -> Result<(), Failure> {
        let Self { controller, plant, flow, sample, .. } = self;
        let (problem, unknowns) = (controller.problem(), flow.sizes.unknowns());
        flow.take_inputs(&controller.pipeline);
        flow.settle(&|index| plant.signal(problem, index))?;
        sample.states.copy_from_slice(flow.states());
        sample.algebraics.copy_from_slice(flow.algebraics());
        read(flow, self.probes[1], &mut sample.outputs)?;
        sample.violations[..unknowns].copy_from_slice(&flow.arguments[..unknowns]);
        read(flow, self.probes[2], &mut sample.violations[unknowns..])?;
        for (value, (lower, upper)) in sample.violations.iter_mut().zip(bounds(problem)) {
            *value = (lower - *value).max(*value - upper).max(0.0);
        }
        Ok(())
    }

    /// Drift comes as one kick in the middle of the sample, which matches continuous noise to second order.
    fn advance(&mut self) -> Result<(), Failure> {
        let (end, length) = (self.controller.time(), self.controller.last_sample_time());
        if self.plant.drift.is_some() {
            self.integrate(end - 0.5 * length)?;
        }
        if self.flow.ending.is_none() {
            shake(self.flow.states_mut(), self.plant.drift.as_deref(), length.sqrt(), &mut self.random);
        }
        self.integrate(end)
    }

    fn integrate(&mut self, end: f64) -> Result<(), Failure> {
        let Self { controller, plant, flow, .. } = self;
        if flow.ending.is_some() {
            return Ok(());
        }
        let problem = controller.problem();
        let (weights, targets) =
            if plant.integrands.is_some() { (&[][..], &[][..]) } else { (problem.weights(), problem.targets()) };
        flow.walker.batch.set_weights(0, weights);
        flow.advance(end, &controller.pipeline, &|index| plant.signal(problem, index), targets)?;
        self.integrals.iter_mut().enumerate().for_each(|(index, sum)| *sum += flow.walker.batch.integral(0, index));
        self.sample.cost +=
            (0..flow.walker.batch.integrals()).map(|index| flow.walker.batch.integral(0, index)).sum::<f64>();
        // Near a large setpoint the cost is rounding, which no steps can resolve, and which the total does not need.
        if self.sample.cost.abs() > self.largest_cost {
            self.largest_cost = self.sample.cost.abs();
            flow.walker
                .batch
                .set_integral_tolerance((1e-3 * PLANT_TOLERANCE * self.largest_cost).max(LEAST_COST_TOLERANCE));
        }
        Ok(())
    }
}

fn read(flow: &mut Flow, probe: Option<usize>, values: &mut [f64]) -> Result<(), Failure> {
    let Some(probe) = probe else { return Ok(()) };
    flow.probe(probe)?;
    values.iter_mut().enumerate().for_each(|(output, value)| *value = flow.walker.batch.probe_value(probe, 0, output));
    Ok(())
}

fn shake(values: &mut [f64], deviations: Option<&[f64]>, factor: f64, random: &mut Random) {
    for (value, deviation) in values.iter_mut().zip(deviations.unwrap_or_default()) {
        *value += factor * deviation * random.normal();
    }
}

impl fmt::Debug for ClosedLoop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClosedLoop").field("controller", &self.controller).field("plant", &self.plant).finish()
    }
}
