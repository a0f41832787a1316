//! One run of the closed loop, as a single run and a study both make it.

use std::ops::ControlFlow;

use ms_transcribe::{Conflict, Solver};
use nmpc::{ClosedLoop, Controller, Function, Options, Plant, PlantEvent, Sample, Status};
use problem_file::ProblemFile;
use problem_file::backend::spec::Spec;
use problem_file::backend::{Control, Model};

use super::ControlOptions;
use super::assumptions::Assumptions;
use super::batch::{BatchEnd, Hull, is_batch};
use super::tally::Tally;
use crate::coverage::Coverage;
use crate::options::check_positive;
use crate::timeline::Timeline;
use crate::{Error, events};

const MAX_SAMPLES: f64 = 1e9;
/// The most samples of a run whose problem is solved again, to learn why the step failed.
const MAX_INQUIRIES: usize = 3;

#[derive(Clone, Debug)]
pub struct Setup {
    control: Control,
    options: Options,
    /// The plant's outputs: a row of the timeline.
    row: Function,
    /// The most samples. Under a shrinking horizon, the loop ends at `duration` too if one is given.
    pub samples: usize,
    duration: f64,
    pub sample_time: f64,
    pub seed: u64,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Run {
    pub number: u32,
    /// The plant's values for the states and parameters of `[plant]`.
    pub draws: Vec<f64>,
    pub tally: Tally,
    pub final_states: Vec<f64>,
    /// Why the plant could not be integrated to the end.
    pub failure: Option<String>,
    /// Whether it is a batch, and the end of that if it has come.
    pub is_batch: bool,
    pub end: Option<BatchEnd>,
    /// Whether it was cancelled before its end.
    pub stopped: bool,
}

impl Setup {
    /// `threads` says whether a step may use more than one.
    pub fn new(problem: &ProblemFile, asked: &ControlOptions, threads: bool) -> Result<Self, Error> {
        check_positive("duration", asked.duration)?;
        let control = asked.closed_loop(problem)?;
        let sample_time = control.problem().horizon().interval_length(0).unwrap_or(f64::NAN);
        let samples = (asked.duration.unwrap_or(control.duration()) / sample_time - 1e-9).ceil().max(1.0);
        let own = &control.model().spec().control;
        let (samples, duration) = match own.shrinks {
            true => (
                control.problem().horizon().intervals() as f64,
                asked.duration.or(own.duration).unwrap_or(f64::INFINITY),
            ),
            false => (samples, f64::INFINITY),
        };
        if samples > MAX_SAMPLES {
            return Err(Error::limit(format!(
                "the duration has {samples:e} samples, above the limit of {MAX_SAMPLES:e}"
            )));
        }
        let row = control.model().function(&Timeline::nodes(control.model().spec()));
        let options = asked.controller(control.options(), threads);
        Ok(Self { control, options, row, samples: samples as usize, duration, sample_time, seed: asked.seed })
    }

    pub fn model(&self) -> &Model {
        self.control.model()
    }

    pub fn spec(&self) -> &Spec {
        self.model().spec()
    }

    /// The length of a sample's outputs.
    pub fn row_length(&self) -> usize {
        self.row.outputs()
    }

    /// The loop of a run, at its start. Its plant integrates the cost, or else these `integrands`.
    pub fn closed_loop(&self, number: u32, integrands: Option<Function>) -> Result<ClosedLoop, Error> {
        let controller = self.control.controller(self.options.clone())?;
        let plant = self.control.plant(&controller, self.seed, number).with_outputs(self.row.clone());
        let plant = integrands.into_iter().fold(plant, Plant::with_integrands);
        Ok(ClosedLoop::new(controller, plant).map_err(|error| self.model().checked().error(error))?)
    }

    /// Runs the loop. It tells `proceed` how many samples are done before it takes the next, and then shows that to `visit`.
    /// `note` gets the events of each sample, also of one that fails.
    pub fn run(
        &self,
        number: u32,
        proceed: impl Fn(usize) -> ControlFlow<()>,
        mut visit: impl FnMut(&Sample, &Controller),
        mut note: impl FnMut(&[PlantEvent]),
    ) -> Result<Run, Error> {
        let mut closed_loop = self.closed_loop(number, None)?;
        let draws = self.control.draws(closed_loop.controller(), self.seed, number);
        let (mut tally, mut failure, mut stopped) = (Tally::new(self.spec()), None, false);
        tally.method = closed_loop.controller().solution().method.name().into();
        tally.assumptions = Assumptions::of(closed_loop.controller());
        let mut coverage = Coverage::new(self.model(), true)?;
        let mut inquiries = 0..MAX_INQUIRIES;
        let (spec, mut hull) = (self.spec(), Hull::new(self.model()));
        for done in 0..self.samples {
            if closed_loop.is_finished() || closed_loop.time() >= self.duration - 1e-9 * self.sample_time {
                break;
            }
            stopped = proceed(done).is_break();
            if stopped {
                break;
            }
            closed_loop.controller_mut().prepare();
            let sample = closed_loop.step().cloned();
            tally.add_events(closed_loop.events());
            note(closed_loop.events());
            match sample {
                Ok(mut sample) => {
                    sample.cost *= spec.sign();
                    hull.add(&sample);
                    coverage.note(sample.action.time, || {
                        [&sample.states[..], &sample.algebraics, &sample.action.inputs].concat()
                    });
                    tally.add(&sample);
                    let has_failed = matches!(sample.action.status, Status::Infeasible | Status::Failed);
                    if has_failed && !tally.has_conflicts() && inquiries.next().is_some() {
                        let conflicts = conflicts(closed_loop.controller(), || proceed(done));
                        tally.note_conflicts(sample.action.time, &conflicts.unwrap_or_default());
                    }
                    visit(&sample, closed_loop.controller());
                }
                Err(cause) => {
                    failure = Some(cause.to_string());
                    break;
                }
            }
        }
        tally.restarts = closed_loop.controller().estimator().map_or(0, |own| own.restarts() as u64);
        (tally.lookups, tally.end) = (coverage.lookups(), closed_loop.time());
        let end = BatchEnd::of(&closed_loop, self.model(), &hull)?.filter(|_| failure.is_none());
        Ok(Run {
            number,
            draws,
            tally,
            final_states: closed_loop.states().to_vec(),
            failure,
            is_batch: is_batch(spec),
            end,
            stopped,
        })
    }

    /// What the user should know of any run.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let design = "a closed loop does not choose the design parameters, which keep their values in [parameters]";
        let design = (!self.spec().design.is_empty()).then(|| design.to_owned());
        let peak = "a peak is chosen anew at each sample, for the time that is left. So the batch can do worse than its first \
                    plan, and its cost leaves the peak out";
        let has_peak = self.spec().terms.iter().any(|term| term.kind == problem_file::backend::spec::TermKind::Peak);
        let peak = (has_peak && self.spec().control.shrinks).then(|| peak.to_owned());
        events::unknown_to_controller(self.spec())
            .into_iter()
            .chain(super::assumptions::idle_sensors(self.spec()))
            .chain(design)
            .chain(peak)
    }

    /// The names that go with [`Run::draws`].
    pub fn drawn(&self) -> impl Iterator<Item = &str> {
        self.spec().control.plant.iter().map(|own| own.name.as_str())
    }
}

/// What conflicts in the problem of the controller's last step, by a solve that has the iterations to find out.
fn conflicts(controller: &Controller, proceed: impl Fn() -> ControlFlow<()>) -> Option<Vec<Conflict>> {
    let options = ms_transcribe::Options::default().with_threads(false);
    let mut solver = Solver::new(controller.problem().clone(), options).ok()?;
    Some(solver.solve_with(&mut |_| proceed()).ok()?.conflicts.clone())
}

impl Run {
    pub fn status(&self) -> &'static str {
        status(self.stopped, self.failure.is_some(), &self.tally)
    }
}

pub fn status(stopped: bool, plant_failed: bool, tally: &Tally) -> &'static str {
    match (plant_failed, tally.fallbacks()) {
        _ if stopped => "stopped",
        (true, _) => "plant_failed",
        (false, 0) => "solved",
        _ => "fallback",
    }
}
