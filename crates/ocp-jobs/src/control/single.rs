//! One closed loop, with all its samples.

use std::ops::ControlFlow;
use std::time::Instant;

use nmpc::{Controller, PlantEvent, Sample, Status};
use ocp_report::{Cell, Page, Panel, Series, Table, number};
use problem_file::ProblemFile;
use serde_json::{Value, json};

use super::ControlOptions;
use super::batch::{BatchEnd, is_batch};
use super::live::estimates;
use super::report;
use super::run::{Run, Setup};
use crate::indexed::{self, Group};
use crate::outcome::{Content, Outcome};
use crate::progress::{Monitor, unwatched};
use crate::report::values::{self, Row};
use crate::report::{TimeAxis, counted, courses, section, titled};
use crate::timeline::{Kind, Timeline};
use crate::times::check_memory;
use crate::view::{by_name, names, value_list};
use crate::{Error, Progress, SavedSolution, events};

/// The plant runs on for one more sample time after it.
const LAST: &str = "last sample";

/// A closed loop, as far as it got.
#[derive(Clone, Debug)]
pub struct ControlResult {
    problem: ProblemFile,
    setup: Setup,
    run: Run,
    /// Without details, only the last.
    samples: Vec<Sample>,
    timeline: Timeline,
    estimates: Vec<Estimate>,
    events: Vec<PlantEvent>,
    seconds: f64,
}

/// The course of one estimated quantity. That of a signal includes its forecast.
#[derive(Clone, Debug)]
struct Estimate {
    name: String,
    values: Vec<f64>,
    deviations: Vec<f64>,
}

/// Runs the controller against the problem's simulated plant, as `ocp control` does.
///
/// # Errors
/// If the problem has no horizon that is of fixed length or shrinks, an option is out of range, or the samples would not fit in memory.
pub fn control(problem: &ProblemFile, options: &ControlOptions) -> Result<ControlResult, Error> {
    control_with(problem, options, unwatched)
}

/// As [`control`], with a callback that gets [`Progress::Samples`] and can cancel the job between samples.
///
/// # Errors
/// As for [`control`].
pub fn control_with(
    problem: &ProblemFile,
    options: &ControlOptions,
    mut progress: impl FnMut(Progress<'_>) -> ControlFlow<()> + Send,
) -> Result<ControlResult, Error> {
    run(&problem.having_read(SavedSolution::file(&options.start_from)), options, &Monitor::new(&mut progress))
}

fn run(problem: &ProblemFile, asked: &ControlOptions, monitor: &Monitor) -> Result<ControlResult, Error> {
    let (setup, keeps) = (Setup::new(problem, asked, true)?, !asked.is_brief);
    let numbers = setup.samples as f64 * (10 + 3 * setup.row_length()) as f64;
    if keeps && check_memory(numbers).is_err() {
        return Err(Error::limit(
            "the samples would not fit in memory: shorten the duration, or make a study of one run",
        ));
    }
    let (clock, mut samples, mut estimates) = (Instant::now(), Vec::new(), Vec::new());
    let proceed = |done| monitor.report(Progress::Samples { done, total: setup.samples });
    let visit = |sample: &Sample, controller: &Controller| {
        if !keeps {
            samples.clear();
            estimates.clear();
        }
        samples.push(sample.clone());
        note_estimates(&mut estimates, controller);
    };
    let mut events = Vec::new();
    let run = setup.run(asked.first_run, proceed, visit, |new| events.extend_from_slice(new))?;
    events::check_count(events.len())?;
    let seconds = clock.elapsed().as_secs_f64();
    let times: Vec<f64> = samples.iter().map(|sample| sample.action.time).collect();
    let timeline = Timeline::from_rows(setup.spec(), &times, |k| samples[k].outputs.clone());
    Ok(ControlResult { problem: problem.clone(), setup, run, samples, timeline, estimates, events, seconds })
}

fn note_estimates(courses: &mut Vec<Estimate>, controller: &Controller) {
    for (k, (name, value, deviation)) in estimates(controller).enumerate() {
        if k == courses.len() {
            courses.push(Estimate { name: name.into(), values: Vec::new(), deviations: Vec::new() });
        }
        courses[k].values.push(value);
        courses[k].deviations.push(deviation);
    }
}

impl ControlResult {
    /// The plant's integral and tracking cost with the rate terms, without penalties. It has the sign of the problem's objective.
    pub fn cost(&self) -> f64 {
        self.run.tally.cost
    }

    /// When a shrinking horizon ran out, or an event ended the loop.
    pub fn batch_time(&self) -> Option<f64> {
        self.run.end.as_ref().map(|end| end.time)
    }

    /// The event that ended the loop.
    pub fn ended_by(&self) -> Option<&str> {
        self.run.end.as_ref()?.event.as_deref()
    }

    /// The times of the samples.
    pub fn times(&self) -> &[f64] {
        &self.timeline.times
    }

    /// A state, algebraic, input, output or signal of the plant at those times.
    pub fn series(&self, name: &str) -> Option<&[f64]> {
        self.timeline.column(name).map(|column| &column.values[..])
    }

    /// The estimates of a state, a parameter or a signal at those times, and their standard deviations.
    pub fn estimates(&self, name: &str) -> Option<(&[f64], &[f64])> {
        self.estimates.iter().find(|own| own.name == name).map(|own| (&own.values[..], &own.deviations[..]))
    }

    /// What the controller did at each of those times, and how.
    pub fn actions(&self) -> impl ExactSizeIterator<Item = &nmpc::Action> {
        self.samples.iter().map(|sample| &sample.action)
    }

    /// The name and the time of each event that set the plant's states, in their order.
    pub fn events(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        let names: Vec<&str> = self.setup.spec().resets().map(|event| event.name.as_str()).collect();
        self.events.iter().map(move |own| (names[own.event], own.time))
    }

    fn course<T>(&self, value: impl Fn(&Sample) -> T) -> Vec<T> {
        self.samples.iter().map(value).collect()
    }

    fn measurements(&self) -> impl Iterator<Item = (&str, Vec<f64>)> {
        let sensors = self.setup.spec().control.measurements.iter().enumerate();
        sensors.map(|(k, sensor)| (sensor.name.as_str(), self.course(|sample| sample.measurements[k])))
    }

    /// The plant's own course of a state, a signal or a parameter.
    fn truth(&self, name: &str) -> Option<Vec<f64>> {
        let course = self.series(name).map(Vec::from);
        let drawn = self.setup.drawn().zip(self.run.draws.iter().copied());
        let own = self.setup.spec().parameters.iter().map(|parameter| (parameter.name.as_str(), parameter.value));
        course.or_else(|| drawn.chain(own).find(|known| known.0 == name).map(|known| vec![known.1; self.samples.len()]))
    }

    fn axis(&self) -> TimeAxis<'_> {
        TimeAxis::new(&self.setup.spec().time_axis, self.times())
    }

    /// A name with its unit, if it is a column's.
    fn title(&self, name: &str) -> String {
        titled(name, self.timeline.column(name).and_then(|own| own.unit.as_deref()))
    }

    /// A panel for each, or one for a long indexed name, with its last profile.
    fn estimate_panels(&self) -> impl Iterator<Item = Panel> {
        let last = |values: &[f64]| values.last().copied().unwrap_or(f64::NAN);
        indexed::rows(&Vec::from_iter(self.estimates.iter().map(|own| own.name.as_str()))).into_iter().map(
            move |group: Group| {
                let own = group.places.iter().map(|&place| &self.estimates[place]);
                if !group.is_long() {
                    return self.estimate_panel(&self.estimates[group.places[0]]);
                }
                let (estimates, truths): (Vec<f64>, Vec<f64>) =
                    own.map(|own| (last(&own.values), last(&self.truth(&own.name).unwrap_or_default()))).unzip();
                let panel = values::along(&group).title(&format!("{} at the last sample", group.name));
                panel
                    .series(Series::line("estimate", &group.positions(), &estimates))
                    .series(Series::line("plant", &group.positions(), &truths).dashed())
            },
        )
    }

    /// How far each tracked output is from its target.
    fn tracking(&self) -> Vec<Row<'_>> {
        let tracked = self.timeline.columns.iter().filter_map(|own| Some((own, own.target.as_ref()?)));
        let rows = tracked.filter_map(|(own, target)| {
            let errors: Vec<f64> = own.values.iter().zip(target).map(|(value, target)| value - target).collect();
            let typical = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
            Some(Row { name: &own.name, unit: own.unit.as_deref(), values: vec![typical, *errors.last()?] })
        });
        rows.collect()
    }

    fn estimate_panel(&self, Estimate { name, values, deviations }: &Estimate) -> Panel {
        let times = &self.timeline.times;
        let [lower, upper] = [-2.0, 2.0]
            .map(|factor| values.iter().zip(deviations).map(|(value, by)| value + factor * by).collect::<Vec<_>>());
        let panel = self
            .axis()
            .panel("")
            .title(&self.title(name))
            .series(Series::band("± 2 deviations", times, &lower, &upper).colour(0));
        let truth = self.truth(name).map(|truth| Series::line("plant", times, &truth).colour(1).dashed());
        truth.into_iter().fold(panel.series(Series::line("estimate", times, values).colour(0)), Panel::series)
    }

    fn status_panel(&self) -> Panel {
        let panel = self.axis().panel("SQP iterations").title("Statuses");
        Status::ALL.iter().enumerate().fold(panel, |panel, (colour, &status)| {
            let own = self.samples.iter().map(|sample| &sample.action).filter(|action| action.status == status);
            let (times, iterations): (Vec<f64>, Vec<f64>) = own.map(|own| (own.time, own.iterations as f64)).unzip();
            let label = status.name().replace('_', " ");
            if times.is_empty() {
                panel
            } else {
                panel.series(Series::points(&label, &times, &iterations).colour(colour))
            }
        })
    }
}

impl Outcome for ControlResult {
    fn problem(&self) -> &ProblemFile {
        &self.problem
    }

    fn status(&self) -> &str {
        self.run.status()
    }

    fn run_warnings(&self) -> Vec<String> {
        let failure = self.run.failure.iter().map(|cause| format!("the plant could not be integrated: {cause}"));
        let is_cut_off =
            is_batch(self.setup.spec()) && self.run.end.is_none() && self.run.failure.is_none() && !self.run.stopped;
        let cut_off = is_cut_off.then(|| "the batch had not ended when the duration ran out".to_owned());
        let misses = self.run.end.iter().flat_map(BatchEnd::warnings);
        failure
            .chain(self.setup.warnings())
            .chain(self.run.tally.warnings(self.setup.spec()))
            .chain(cut_off)
            .chain(misses)
            .collect()
    }

    fn summary(&self) -> String {
        let Run { tally, draws, final_states, .. } = &self.run;
        let horizon = self.setup.spec().horizon.as_ref().filter(|_| self.setup.spec().control.shrinks);
        let is_even = horizon.is_none_or(|own| own.free.is_none() && own.lengths.is_none());
        let every = if is_even { format!(", one every {}", number(self.setup.sample_time, 6)) } else { String::new() };
        let status = self.run.status().replace('_', " ");
        let last = |own: &Estimate| own.values.last().copied().unwrap_or(f64::NAN);
        let others = self.estimates.iter().skip(final_states.len());
        let (estimated, estimates): (Vec<&str>, Vec<f64>) = others.map(|own| (own.name.as_str(), last(own))).unzip();
        let (outputs, values) = self.timeline.last(Kind::Output);
        [
            format!("{status}: {}{every}\ncost       {}\n", counted(tally.samples, "sample"), number(tally.cost, 8)),
            self.run.end.as_ref().map(|end| end.line(self.setup.spec())).unwrap_or_default(),
            tally.summary(),
            events::summary(self.events()),
            value_list("plant", &self.setup.drawn().collect::<Vec<_>>(), draws),
            value_list("final states", &names(&self.setup.spec().states), final_states),
            value_list("outputs at the last sample", &outputs, &values),
            value_list("estimates at the last sample", &estimated, &estimates),
            tally.assumptions.summary(self.setup.spec()),
        ]
        .concat()
    }
}

impl Content for ControlResult {
    fn command(&self) -> &'static str {
        "control"
    }

    fn json(&self) -> Value {
        let (spec, mut result) = (self.setup.spec(), self.run.tally.json(self.setup.spec()));
        let estimated = || self.estimates.iter().map(|own| own.name.as_str());
        let (measured, measurements): (Vec<_>, Vec<_>) = self.measurements().unzip();
        for (key, value) in [
            ("seconds", json!(self.seconds)),
            ("seed", json!(self.setup.seed)),
            ("run", json!(self.run.number)),
            ("cost", json!(self.run.tally.cost)),
            ("plant", by_name(self.setup.drawn(), &self.run.draws)),
            ("final_states", by_name(names(&spec.states), &self.run.final_states)),
            ("events", events::json(self.events())),
            ("signals", self.timeline.json(Kind::Signal)),
            ("measurements", by_name(measured, measurements)),
            ("estimates", by_name(estimated(), self.estimates.iter().map(|own| &own.values))),
            ("deviations", by_name(estimated(), self.estimates.iter().map(|own| &own.deviations))),
            ("step_statuses", json!(self.course(|sample| sample.action.status))),
        ] {
            result[key] = value;
        }
        if is_batch(spec) {
            (result["batch_time"], result["ended_by"]) = (json!(self.batch_time()), json!(self.ended_by()));
            result["final_cost"] = json!(self.run.end.as_ref().and_then(|end| end.final_cost));
        }
        self.timeline.add_to(&mut result);
        result
    }

    fn tables(&self) -> Vec<(&'static str, Table)> {
        let control = &self.setup.spec().control;
        let fixed = ["t", "status", "iterations", "preparation_seconds", "latency_seconds", "cost", "violation"];
        let headings = (fixed.into_iter().map(String::from))
            .chain(self.setup.spec().inputs.iter().map(|input| format!("{} issued", input.name)))
            .chain(control.measurements.iter().map(|sensor| format!("{} measured", sensor.name)))
            .chain(
                self.estimates
                    .iter()
                    .flat_map(|own| ["estimate", "deviation"].map(|what| format!("{} {what}", own.name))),
            );
        let mut steps = Table::new(headings);
        for (k, Sample { action, measurements, violations, cost, .. }) in self.samples.iter().enumerate() {
            let violation = violations.iter().copied().fold(0.0, f64::max);
            let numbers = [action.preparation.as_secs_f64(), action.latency.as_secs_f64(), *cost, violation]
                .into_iter()
                .chain(action.inputs.iter().chain(&measurements[..control.measurements.len()]).copied())
                .chain(self.estimates.iter().flat_map(|own| [own.values[k], own.deviations[k]]));
            let first: [Cell; 3] = [action.time.into(), action.status.name().into(), action.iterations.into()];
            steps
                .push(first.into_iter().chain(numbers.map(|value| Some(value).filter(|value| !value.is_nan()).into())));
        }
        let events = self.setup.spec().has_resets().then(|| ("events.csv", events::table(self.events())));
        [("trajectory.csv", self.timeline.table()), ("steps.csv", steps)].into_iter().chain(events).collect()
    }

    fn certain_tables(_: &ProblemFile) -> &'static [&'static str] {
        &["trajectory.csv", "steps.csv"]
    }

    fn subject(&self) -> &'static str {
        "Closed loop"
    }

    fn answer(&self, page: Page) -> Page {
        let (tally, axis) = (&self.run.tally, self.axis());
        let mut words = format!("The controller runs the simulated plant for {}. ", counted(tally.samples, "sample"));
        if let Some(end) = &self.run.end {
            let cause = end.event.as_ref().map(|name| format!(", with the event `{name}`")).unwrap_or_default();
            words += &format!("The batch ends after {}{cause}. ", axis.duration(end.time));
        }
        let page = page.paragraph(&(words + &report::reliability(tally)));
        let page = values::table(page, &["distance from the target", "typical (rms)", LAST], &self.tracking());
        let page = report::cost(page, &self.setup, &self.run, &self.samples).subheading("What happens");
        let page = courses::overview_until(page, &self.timeline, &[Kind::Input, Kind::Output, Kind::State], LAST);
        let reached = self.setup.spec().states.iter().zip(&self.run.final_states).filter(|_| self.run.end.is_some());
        let reached: Vec<Row> = reached.map(|(own, &value)| Row::of(own, [value])).collect();
        report::limits(values::table(page, &["", "at the batch's end"], &reached), tally)
    }

    fn draw(&self, page: Page) -> Page {
        let (times, axis, spec) = (self.times(), self.axis(), self.setup.spec());
        let page = events::draw(courses::draw(page, &self.timeline, &axis, None), self.events(), &axis);
        if self.samples.is_empty() {
            return page;
        }
        let readings = self.measurements().zip(&spec.control.measurements).map(|((name, values), sensor)| {
            axis.panel("").title(&titled(name, spec.unit(sensor.node))).series(Series::points("", times, &values))
        });
        let page = section(section(page, "Measurements", readings), "Estimates", self.estimate_panels());
        let (places, names): (Vec<usize>, Vec<&str>) = self.run.tally.crossed().unzip();
        let crossed = indexed::groups(names).into_iter().map(|own| {
            let largest =
                |sample: &Sample| own.places.iter().map(|&k| sample.violations[places[k]]).fold(0.0, f64::max);
            axis.panel("").title(&self.title(&own.name)).series(Series::line("", times, &self.course(largest)))
        });
        section(page, "Violations", crossed)
    }

    fn draw_work(&self, page: Page) -> Page {
        if self.samples.is_empty() {
            page
        } else {
            page.panels([self.status_panel(), self.run.tally.step_time_panel()])
        }
    }
}
