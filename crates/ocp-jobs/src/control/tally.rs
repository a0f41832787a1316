//! What the samples of one run or many add up to: statuses, events, violations and step times.

use ms_transcribe::Conflict;
use nmpc::{PlantEvent, Sample, Status};
use ocp_report::{Cell, Panel, Series, Table, duration, number};
use problem_file::backend::spec::{Estimated, Spec};
use serde_json::{Value, json};

use super::assumptions::Assumptions;
use super::sketch::Sketch;
use crate::indexed;
use crate::report::counted;
use crate::view::by_name;
use problem_file::backend::Lookups;

/// Step times are counted in this many bins a decade, from a nanosecond to 10,000 seconds.
const BINS_A_DECADE: f64 = 20.0;
const BINS: usize = 260;
/// A violation below this share of its bound is the solver's tolerance.
const NEGLIGIBLE: f64 = 1e-6;
const LISTED: usize = 10;
/// A violation between samples is news if it is this many times the largest at a sample.
const WORSE_BETWEEN: f64 = 1.5;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Tally {
    pub samples: u64,
    pub cost: f64,
    pub statuses: [u64; Status::ALL.len()],
    /// How often each of the plant's events has happened.
    pub events: Vec<u64>,
    iterations: u64,
    /// The readings that were missing or skipped, and for each sensor those that it did not give.
    pub missing: u64,
    dropouts: Vec<u64>,
    /// Of the estimator.
    pub restarts: u64,
    pub assumptions: Assumptions,
    /// Where the lookup tables have been read, and the latest time that was reached.
    pub lookups: Lookups,
    pub end: f64,
    /// The controller's method, and the fewest and the most steps that an interval had.
    pub method: String,
    integration_steps: (usize, usize),
    /// The time at which they were first found to spoil a plan, and their largest error.
    inaccuracy: Option<(f64, f64)>,
    limits: Vec<Limit>,
    /// The time of the first step that named conditions which cannot be kept together, and those.
    first_conflicts: Option<(f64, Vec<Conflict>)>,
    /// In seconds: whole steps, and their part after the measurements.
    pub step_times: Sketch,
    latencies: Sketch,
    bins: Vec<f64>,
}

/// The bounds of a state, an algebraic or a path constraint.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
struct Limit {
    name: String,
    negligible: f64,
    largest: f64,
    samples: u64,
    /// The largest violation between samples, and the samples after which there was one.
    between: (f64, u64),
}

impl Tally {
    pub fn new(spec: &Spec) -> Self {
        let variables =
            spec.states.iter().chain(&spec.algebraics).map(|own| (&own.name, [own.min, own.max], own.scale));
        let rows = spec.path_constraints.iter().map(|row| (&row.text, [row.lower, row.upper], None));
        let limit = |(name, bounds, scale): (&String, [f64; 2], Option<f64>)| {
            let size =
                bounds.into_iter().chain(scale).filter(|size| size.is_finite()).map(f64::abs).fold(0.0, f64::max);
            let size = if size > 0.0 { size } else { 1.0 };
            Limit { name: name.clone(), negligible: NEGLIGIBLE * size, largest: 0.0, samples: 0, between: (0.0, 0) }
        };
        Self {
            samples: 0,
            cost: 0.0,
            statuses: [0; Status::ALL.len()],
            events: vec![0; spec.resets().count()],
            iterations: 0,
            missing: 0,
            dropouts: vec![0; spec.control.measurements.len()],
            restarts: 0,
            assumptions: Assumptions::default(),
            lookups: Lookups::default(),
            end: 0.0,
            method: String::new(),
            integration_steps: (usize::MAX, 0),
            inaccuracy: None,
            limits: variables.chain(rows).map(limit).collect(),
            first_conflicts: None,
            step_times: Sketch::default(),
            latencies: Sketch::default(),
            bins: vec![0.0; BINS],
        }
    }

    pub fn add(&mut self, Sample { action, violations, violations_between, cost, measurements, .. }: &Sample) {
        self.dropouts.iter_mut().zip(measurements).for_each(|(count, reading)| *count += u64::from(reading.is_nan()));
        (self.samples, self.cost) = (self.samples + 1, self.cost + cost);
        self.statuses[place(action.status)] += 1;
        self.iterations += action.iterations as u64;
        self.missing += action.missing as u64;
        let steps = action.integration_steps;
        self.add_integration((steps, steps), action.integration_error.map(|error| (action.time, error)));
        for (limit, &violation) in self.limits.iter_mut().zip(violations).filter(|(own, by)| **by > own.negligible) {
            (limit.largest, limit.samples) = (limit.largest.max(violation), limit.samples + 1);
        }
        for (limit, &violation) in
            self.limits.iter_mut().zip(violations_between).filter(|(own, by)| **by > own.negligible)
        {
            limit.between = (limit.between.0.max(violation), limit.between.1 + 1);
        }
        self.note_conflicts(action.time, &action.conflicts);
        let seconds = (action.preparation + action.latency).as_secs_f64();
        self.step_times.add(seconds);
        self.latencies.add(action.latency.as_secs_f64());
        self.bins[(((seconds.log10() + 9.0) * BINS_A_DECADE) as usize).min(BINS - 1)] += 1.0;
    }

    fn add_integration(&mut self, (fewest, most): (usize, usize), inaccuracy: Option<(f64, f64)>) {
        self.integration_steps = (self.integration_steps.0.min(fewest), self.integration_steps.1.max(most));
        self.inaccuracy = self.inaccuracy.into_iter().chain(inaccuracy).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    }

    pub fn add_events(&mut self, events: &[PlantEvent]) {
        events.iter().for_each(|own| self.events[own.event] += 1);
    }

    /// Keeps the conflicts of the step at `time`, if they are the first.
    pub fn note_conflicts(&mut self, time: f64, conflicts: &[Conflict]) {
        if !self.has_conflicts() && !conflicts.is_empty() {
            self.first_conflicts = Some((time, conflicts.to_vec()));
        }
    }

    pub fn has_conflicts(&self) -> bool {
        self.first_conflicts.is_some()
    }

    pub fn merge(&mut self, other: &Self) {
        (self.samples, self.cost) = (self.samples + other.samples, self.cost + other.cost);
        (self.iterations, self.missing) = (self.iterations + other.iterations, self.missing + other.missing);
        self.statuses.iter_mut().zip(other.statuses).for_each(|(own, count)| *own += count);
        self.dropouts.iter_mut().zip(&other.dropouts).for_each(|(own, count)| *own += count);
        self.events.iter_mut().zip(&other.events).for_each(|(own, count)| *own += count);
        self.bins.iter_mut().zip(&other.bins).for_each(|(own, count)| *own += count);
        for (own, other) in self.limits.iter_mut().zip(&other.limits) {
            (own.largest, own.samples) = (own.largest.max(other.largest), own.samples + other.samples);
            own.between = (own.between.0.max(other.between.0), own.between.1 + other.between.1);
        }
        (self.restarts, self.end) = (self.restarts + other.restarts, self.end.max(other.end));
        self.assumptions.clone_from(&other.assumptions);
        self.lookups.merge(&other.lookups);
        self.first_conflicts = self.first_conflicts.take().or_else(|| other.first_conflicts.clone());
        self.method.clone_from(&other.method);
        self.add_integration(other.integration_steps, other.inaccuracy);
        self.step_times.merge(&other.step_times);
        self.latencies.merge(&other.latencies);
    }

    pub fn fallbacks(&self) -> u64 {
        self.counts().filter(|(status, _)| status.is_fallback()).map(|(_, count)| count).sum()
    }

    pub fn largest_violation(&self) -> f64 {
        self.limits.iter().map(|limit| limit.largest).fold(0.0, f64::max)
    }

    /// The bounds that were crossed: their places in a sample's violations, and their names.
    pub fn crossed(&self) -> impl Iterator<Item = (usize, &str)> {
        self.limits.iter().enumerate().filter(|(_, limit)| limit.samples > 0).map(|(k, limit)| (k, limit.name.as_str()))
    }

    fn counts(&self) -> impl Iterator<Item = (Status, u64)> {
        Status::ALL.iter().copied().zip(self.statuses)
    }

    pub fn json(&self, spec: &Spec) -> Value {
        let between = self.limits.iter().filter(|own| own.between.1 > 0);
        let between =
            between.map(|own| (own.name.clone(), json!({ "largest": own.between.0, "samples": own.between.1 })));
        let violation = |(k, _)| {
            let Limit { largest, samples, .. } = &self.limits[k];
            json!({ "largest": largest, "samples": samples })
        };
        let (fewest, most) = self.integration_steps;
        json!({
            "integration": (self.samples > 0).then(|| json!({ "method": self.method, "fewest_steps": fewest, "most_steps": most })),
            "counters": { "samples": self.samples, "iterations": self.iterations, "missing_measurements": self.missing, "estimator_restarts": self.restarts },
            "assumed": self.assumptions.json(spec),
            "violations_between_samples": between.collect::<Value>(),
            "statuses": by_name(Status::ALL.iter().map(|status| status.name()), self.statuses),
            "violations": by_name(self.crossed().map(|(_, name)| name), self.crossed().map(violation)),
            "first_infeasible": self.first_conflicts.as_ref().map(|(time, conflicts)| json!({ "time": time, "conflicts": conflicts })),
            "step_seconds": self.step_times.json(),
            "latency_seconds": self.latencies.json(),
        })
    }

    pub fn summary(&self) -> String {
        let counts = self.counts().filter(|(_, count)| *count > 0);
        let counts: Vec<String> = counts.map(|(status, count)| format!("{count} {status}").replace('_', " ")).collect();
        let times = |sketch: &Sketch| {
            let [_, _, median, high, worst] = sketch.spread().map(duration);
            format!("median {median}, 95% within {high}, worst {worst}")
        };
        if counts.is_empty() {
            return String::new();
        }
        let (counts, steps, latencies) = (counts.join(", "), times(&self.step_times), times(&self.latencies));
        let each = match self.integration_steps {
            (1, 1) => "1 step".into(),
            (fewest, most) if fewest == most => format!("{most} steps"),
            (fewest, most) => format!("{fewest} to {most} steps"),
        };
        let method = format!("method     {}, {each} an interval", self.method);
        format!("steps      {counts}\n{method}\nstep time  {steps}\nlatency    {latencies}\n")
    }

    pub fn warnings(&self, spec: &Spec) -> Vec<String> {
        let advice = |(status, count): (Status, u64)| {
            let advice = match status {
                Status::Unconverged => "stopped before they converged: allow more time or iterations",
                Status::Infeasible => {
                    "could not keep the hard constraints and used the last good plan: make them `soft`"
                }
                Status::Failed => "failed and used the last good plan: solve from the states there, for the cause",
                Status::MissedDeadline => "missed the deadline and used the last good plan",
                _ => return None,
            };
            (count > 0).then(|| format!("{count} of {} steps {advice}", self.samples))
        };
        let crossing = |(name, largest, samples): (String, f64, u64)| {
            format!(
                "`{name}` is outside its limits at {samples} of {} samples, by up to {}",
                self.samples,
                number(largest, 3)
            )
        };
        let conflicts = self.first_conflicts.iter().map(|(time, conflicts)| {
            let conflicts: Vec<String> = conflicts.iter().map(Conflict::to_string).collect();
            format!(
                "the step at t = {} found no way to keep these together: {}",
                number(*time, 6),
                conflicts.join(", ")
            )
        });
        let inaccuracy = self.inaccuracy.map(|(time, error)| {
            let (time, error) = (number(time, 6), number(error, 2));
            format!("from t = {time} the integration steps do not serve, with a relative error of up to {error}: give more steps")
        });
        let crossings = self.crossings().into_iter().take(LISTED).map(crossing);
        let hidden = self.gathered(|own| (own.between.0 > WORSE_BETWEEN * own.largest).then_some(own.between));
        let hidden = hidden.into_iter().take(LISTED).map(|(name, largest, samples)| {
    let (largest, times) = (number(largest, 3), counted(samples, "time"));
    format!("`{name}` crosses its limits between samples, {times} and by up to {largest}: add `inner_points`, or sample more often")
});
        let steps = self.counts().filter_map(advice).chain(conflicts).chain(inaccuracy).chain(crossings).chain(hidden);
        steps
            .chain(self.estimator_warnings(spec))
            .chain(self.lookups.warnings(spec))
            .chain(spec.overruns(self.end))
            .collect()
    }

    fn estimator_warnings(&self, spec: &Spec) -> impl Iterator<Item = String> {
        let restarts = (self.restarts > 0).then(|| {
            format!("the estimator started again {} times, since the readings kept contradicting it: a sensor was faulty, or `noise` or `drift` is too small", self.restarts)
        });
        let is_kept = |&(k, name): &(usize, &str)| {
            let is_own = |own: &Estimated| own.name == name && own.bounds.iter().any(Option::is_some);
            spec.control.window.is_some() && k < spec.states.len() && !spec.control.estimated.iter().any(is_own)
        };
        let unseen = self.crossed().find(is_kept).map(|(_, name)| {
            format!("the estimator keeps `{name}` within its bounds, so it cannot see the plant cross them: give it its own `min` and `max` in [estimator]")
        });
        let silent =
            spec.control.measurements.iter().zip(&self.dropouts).filter(|own| 2 * own.1 > self.samples).take(LISTED);
        let silent: Vec<String> = silent
            .map(|(own, count)| {
                format!("the sensor `{}` gave no reading at {count} of {} samples", own.name, self.samples)
            })
            .collect();
        self.assumptions.warning(spec).into_iter().chain(restarts).chain(unseen).chain(silent)
    }

    pub fn violation_table(&self) -> Table {
        let mut table = Table::new(["limit", "samples outside", "largest violation"]);
        for (name, largest, samples) in self.crossings() {
            table.push([name.into(), samples.into(), Cell::rounded(largest, 3)]);
        }
        table
    }

    /// Of each limit that is crossed: at a sample, between two, or by the `final_states`.
    pub fn largest_violations(&self, spec: &Spec, final_states: &[f64]) -> Vec<(String, f64)> {
        let at_end = spec.states.iter().zip(final_states).map(|(own, value)| (own.min - value).max(value - own.max));
        let largest = |(own, at_end): (&Limit, f64)| {
            let by = own.largest.max(own.between.0).max(at_end);
            (by > own.negligible).then(|| (own.name.clone(), by))
        };
        self.limits.iter().zip(at_end.chain(std::iter::repeat(0.0))).filter_map(largest).collect()
    }

    fn crossings(&self) -> Vec<(String, f64, u64)> {
        self.gathered(|own| (own.samples > 0).then_some((own.largest, own.samples)))
    }

    /// The limits that have a `violation` and a count of samples. The elements of an indexed name are one, with the largest of each.
    fn gathered(&self, violation: impl Fn(&Limit) -> Option<(f64, u64)>) -> Vec<(String, f64, u64)> {
        let (names, all): (Vec<&str>, Vec<_>) =
            self.limits.iter().filter_map(|own| Some((own.name.as_str(), violation(own)?))).unzip();
        let worst = |group: indexed::Group| {
            let own = group.places.iter().map(|&place| all[place]);
            own.fold((group.title(), 0.0, 0), |most, own| (most.0, own.0.max(most.1), own.1.max(most.2)))
        };
        indexed::groups(names).into_iter().map(worst).collect()
    }

    pub fn step_time_panel(&self) -> Panel {
        let first = self.bins.iter().position(|&count| count > 0.0).unwrap_or(0);
        let last = self.bins.iter().rposition(|&count| count > 0.0).unwrap_or(0);
        let edges: Vec<f64> = (first..=last + 1).map(|bin| 10f64.powf(bin as f64 / BINS_A_DECADE - 6.0)).collect();
        let bins = Series::bins("", &edges, &self.bins[first..=last]);
        Panel::new("step time [ms]", "steps").title("Step times").log_x().series(bins)
    }
}

/// A status's place in [`Status::ALL`].
fn place(status: Status) -> usize {
    Status::ALL.iter().position(|&known| known == status).unwrap_or_default()
}
