//! What a problem says, checked and with its ranges written out. Formulas are nodes of its graph.

mod control;
mod fit;
mod whole_horizon;

pub use control::{Control, Draw, Estimated, Measurement, PlantValue, Quantity};
use esdirk_core::Crossing;
pub use fit::{Estimate, Experiment, Fit, Measured, Target, Uncertain};
pub use formula_graph::Id;
pub use whole_horizon::{Delay, Design, Source, Term, TermKind};

use crate::ParameterInfo;

#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub source: Option<String>,
    pub parameters: Vec<ParameterInfo>,
    /// For each of those: its node, and whether dead times are all that makes it structural.
    pub parameter_nodes: Vec<Id>,
    pub only_delays: Vec<bool>,
    /// As `[time]` states it. Without an origin, each experiment counts from its own first date.
    pub calendar: crate::text::Calendar,
    /// That of the signals: the same with the origin of the earliest one, if the file names none.
    pub time_axis: crate::text::Calendar,
    /// The units of the variables and the definitions that have one.
    pub units: rustc_hash::FxHashMap<Id, String>,
    /// The included files and the files of data, by absolute paths.
    pub files: Vec<std::path::PathBuf>,
    /// Each lookup table's name, and its first and last argument.
    pub tables: Vec<(String, f64, f64)>,
    /// Of the signals' and the tables' files.
    pub warnings: Vec<String>,
    pub fit: Fit,
    pub covariance: Vec<Uncertain>,
    pub states: Vec<Variable>,
    pub algebraics: Vec<Variable>,
    pub inputs: Vec<Variable>,
    /// The file's own, and then one for each of `delays`.
    pub signals: Vec<Signal>,
    pub delays: Vec<Delay>,
    pub design: Vec<Design>,
    pub terms: Vec<Term>,
    pub definitions: Vec<Named>,
    /// One for each state, in the states' order.
    pub dynamics: Vec<Named>,
    pub equations: Vec<Named>,
    pub events: Vec<Event>,
    /// What results show beside the states: the tracked outputs, then those of `[report]`.
    pub outputs: Vec<Named>,
    /// Those of the linear model: the same, and any that are plain states, algebraics or inputs.
    pub linear_outputs: Vec<Named>,
    pub simulate: Option<Simulate>,
    pub steady: Steady,
    pub horizon: Option<Horizon>,
    pub cost: Cost,
    /// The terms of the cost's formulas, or of a program's objective.
    pub summands: Vec<Summand>,
    /// Whether the file maximises. The nodes of the cost, or of a program's objective, are then the negatives of its formulas.
    pub is_maximised: bool,
    pub control: Control,
    pub initial_constraints: Vec<Constraint>,
    pub path_constraints: Vec<Constraint>,
    /// Those of `final`, and then one for each periodic state.
    pub final_constraints: Vec<Constraint>,
    /// Whether some state is periodic.
    pub is_periodic: bool,
    /// Points inside each interval at which path constraints and state bounds hold too.
    pub inner_points: usize,
    /// Only a nonlinear program has this, and it has none of the above but parameters and definitions.
    pub program: Option<Program>,
}

impl Spec {
    /// The signals that the file names.
    pub fn own_signals(&self) -> &[Signal] {
        &self.signals[..self.signals.len() - self.delays.len()]
    }

    /// The file's own signal that `signal` delays, or else that one itself.
    pub fn undelayed(&self, signal: usize) -> usize {
        match self.delays.iter().find(|own| own.signal == signal).map(|own| own.source) {
            Some(Source::Signal(source)) => source,
            _ => signal,
        }
    }

    pub fn guessed_design(&self) -> Vec<f64> {
        self.design.iter().map(|own| own.variable.resting()).collect()
    }

    pub fn unit(&self, node: Id) -> Option<&str> {
        self.units.get(&node).map(String::as_str)
    }

    /// The events that end a closed loop.
    pub fn endings(&self) -> impl Iterator<Item = &Event> + Clone {
        self.control.endings.iter().map(|&event| &self.events[event])
    }

    /// The factor that turns what is minimised into the user's objective.
    pub fn sign(&self) -> f64 {
        if self.is_maximised { -1.0 } else { 1.0 }
    }

    /// An estimate of a solve's bytes, by the kind of shooting that needs less. Full shooting keeps about a dozen dense blocks for each
    /// interval, and reduced shooting a few columns for each input of every move. The solver knows more, and asks the machine.
    pub fn memory(&self, more_states: usize) -> f64 {
        let (intervals, states) =
            (self.horizon.as_ref().map_or(0, |own| own.intervals), self.states.len() + more_states);
        let columns = states + 2 * self.inputs.len() + 2;
        let rows = (self.path_constraints.len() + self.algebraics.len() + states) * (self.inner_points + 1);
        let moves = self.horizon.as_ref().and_then(|own| own.blocks.as_ref()).map_or(intervals, Vec::len);
        let seeds = (moves * self.inputs.len() + 1) as f64;
        let reduced = 40.0 * seeds * intervals as f64 * (seeds + states as f64);
        reduced.min(8.0 * intervals as f64 * columns as f64 * (8 * columns + 4 * rows) as f64)
    }

    /// The events that set states. A simulated plant has only these, and numbers them in this order.
    pub fn resets(&self) -> impl Iterator<Item = &Event> + Clone {
        self.events.iter().filter(|event| event.has_reset())
    }

    /// Whether there are any. Without them a run has at most one event, which its status names.
    pub fn has_resets(&self) -> bool {
        self.resets().next().is_some()
    }

    /// Those for a message, as in "the events `a`, `b`", if there are any.
    pub fn named_resets(&self) -> Option<String> {
        const NAMED: usize = 10;
        let names: Vec<&str> = self.resets().take(NAMED).map(|event| event.name.as_str()).collect();
        let names = names.join("`, `");
        match self.resets().count() {
            0 => None,
            1 => Some(format!("the event `{names}`")),
            2..=NAMED => Some(format!("the events `{names}`")),
            count => Some(format!("the events `{names}` and {} more", count - NAMED)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Named {
    pub name: String,
    pub node: Id,
}

/// A state, algebraic, input or variable of a program. The keys that its table lacks are `None`.
#[derive(Clone, Debug, Default)]
pub struct Variable {
    pub name: String,
    pub node: Id,
    pub unit: Option<String>,
    pub min: f64,
    pub max: f64,
    pub soft: Option<Soft>,
    /// `guess`, or a program's `start`.
    pub guess: Option<f64>,
    pub scale: Option<f64>,
    pub initial: Option<f64>,
    /// Where a simulation starts it, as a formula of parameters: `initial`, or else [`Variable::resting`].
    pub start_node: Id,
    pub final_value: Option<f64>,
    pub abs_tol: Option<f64>,
    pub previous: Option<f64>,
    pub rate_weight: Option<f64>,
    pub max_step: Option<f64>,
    /// The formulas of `min` and `max`, of `final` and of `previous`.
    pub bound_nodes: [Option<Id>; 2],
    pub final_node: Option<Id>,
    pub previous_node: Option<Id>,
    /// A guess that varies in time. `guess` is then its value at t = 0.
    pub course: Option<Course>,
    /// The only values that an input takes, if there are such.
    pub values: Vec<f64>,
    pub min_hold: f64,
    /// For a state of a lifted problem: the bounds within which its first value is chosen, starting from `initial`.
    pub chosen_within: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub enum Course {
    Pairs(Vec<(f64, f64)>),
    /// Of the time and the parameters.
    Formula(Id),
}

impl Variable {
    /// What messages call a constraint that stands for one of its limits, such as its `max`.
    pub fn name_of(&self, limit: &str) -> String {
        format!("the {limit} of {}", self.name)
    }

    /// Its bounds. A design parameter has those of the first node throughout.
    pub fn range(&self) -> (f64, f64) {
        self.chosen_within.map_or((self.min, self.max), |(min, max)| (min.max(self.min), max.min(self.max)))
    }

    /// The guess, or else zero moved into the bounds or to the nearest of its values.
    pub fn resting(&self) -> f64 {
        let nearest = self.values.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs()));
        self.guess.or(nearest).unwrap_or(0f64.max(self.min).min(self.max))
    }
}

/// A violation v costs `linear`·v + ½·`quadratic`·v².
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Soft {
    pub linear: f64,
    pub quadratic: f64,
}

/// Each value is held from its time until the next. The times rise, and there is at least one.
#[derive(Clone, Debug, Default)]
pub struct Signal {
    pub name: String,
    pub node: Id,
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    /// The values as formulas; empty if they come from a CSV file.
    pub nodes: Vec<Id>,
    /// Whether the times are from dates.
    pub is_dated: bool,
}

impl Signal {
    /// With every change so much `later`. The first value holds until then.
    pub fn delayed(&self, later: f64) -> Self {
        let times = self.times.iter().enumerate().map(|(k, &time)| if k == 0 { time } else { time + later });
        Self { times: times.collect(), ..self.clone() }
    }

    pub fn at(&self, time: f64) -> f64 {
        self.values[self.times.partition_point(|&from| from <= time).saturating_sub(1)]
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub name: String,
    pub node: Id,
    /// An inequality is turned so that it becomes true by rising.
    pub crossing: Crossing,
    /// The states that it sets, by their numbers, with their new values. Without any, it ends the run.
    pub reset: Vec<(usize, Id)>,
}

impl Event {
    pub fn has_reset(&self) -> bool {
        !self.reset.is_empty()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Simulate {
    pub start: f64,
    pub end: f64,
    pub times: Option<Vec<f64>>,
    pub every: Option<f64>,
    pub rel_tol: Option<f64>,
    pub abs_tol: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Steady {
    /// Formulas that are zero at the steady state.
    pub targets: Vec<Named>,
    /// The inputs that are solved for.
    pub free: Vec<usize>,
    pub sample_time: Option<f64>,
    /// What the best steady state minimises, and whether that is the negative of the file's formula.
    pub objective: Option<(Id, bool)>,
    pub summands: Vec<Summand>,
}

#[derive(Clone, Debug, Default)]
pub struct Horizon {
    /// The length, or its guess if it is free.
    pub length: f64,
    /// The bounds of a free length.
    pub free: Option<(f64, f64)>,
    pub intervals: usize,
    /// The lengths of unequal intervals, which add up to `length`.
    pub lengths: Option<Vec<f64>>,
    /// For how many intervals each move of the inputs is held; they add up to `intervals`.
    pub blocks: Option<Vec<usize>>,
}

impl Horizon {
    /// The times of the nodes, for the length or its guess.
    pub fn times(&self) -> Vec<f64> {
        let Some(lengths) = &self.lengths else {
            return (0..=self.intervals).map(|k| self.length * (k as f64 / self.intervals as f64)).collect();
        };
        let ends = lengths.iter().scan(0.0, |time, length| {
            *time += length;
            Some(*time)
        });
        [0.0].into_iter().chain(ends).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Cost {
    pub initial: Option<Id>,
    pub integral: Option<Id>,
    pub final_cost: Option<Id>,
    pub track: Vec<Track>,
    pub rule: ms_transcribe::CostRule,
}

/// One term of an objective as it is written.
#[derive(Clone, Debug)]
pub struct Summand {
    /// The key whose formula has it, such as `integral`.
    pub key: &'static str,
    pub text: String,
    pub node: Id,
    /// Whether it is added or subtracted there.
    pub sign: f64,
    /// Its own, or else that of the sum.
    pub unit: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Track {
    pub output: Named,
    pub target: Id,
    /// The output less the target.
    pub residual: Id,
    pub weight: f64,
}

/// `lower <= node <= upper`
#[derive(Clone, Debug, Default)]
pub struct Constraint {
    /// As the file writes it.
    pub text: String,
    pub node: Id,
    pub lower: f64,
    pub upper: f64,
    pub soft: Option<Soft>,
    /// The formulas of `lower` and `upper`.
    pub bound_nodes: [Option<Id>; 2],
    /// Where it holds, if it is a path constraint of a lifted problem.
    pub reach: Reach,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Reach {
    #[default]
    Everywhere,
    FirstNode,
    LaterNodes,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub variables: Vec<Variable>,
    pub objective: Id,
    pub constraints: Vec<Constraint>,
}
