//! A file's model, as the integrator takes it.

use std::sync::{Arc, OnceLock};

use esdirk_core::ndarray::{Array2, ArrayView1};
use esdirk_core::{Dynamics, Function, Signal, Sizes, Variable};

use super::Checked;
use crate::backend::spec::{Named, Source, Spec};
use crate::read::{FIRST_TERM, TIME};
use crate::{Error, ProblemFile};
use esdirk_core::backend::Compiled;
use formula_graph::{Class, Graph, Id, Op};

/// The model in a file, with a choice of the parameters that can change at run time. The others are folded into its
/// formulas. States, algebraics, inputs and signals are numbered in the file's order.
#[derive(Clone, Debug)]
pub struct Model {
    pub(super) file: Arc<Checked>,
    /// The file's parameters that are arguments, in the order of the arguments.
    varying: Vec<usize>,
    /// For each of the file's parameters, its place in `varying`.
    places: Vec<Option<usize>>,
    /// For each signal, whether its values depend on a varying parameter. Its argument is then the number of the piece
    /// in force, by which the formulas pick the value.
    pub(crate) by_piece: Vec<bool>,
    pub(super) delayed: Delayed,
    /// Whether a run-time parameter that is a formula of others replaces that, and does not add to it.
    replaces: bool,
    /// The values of the whole-horizon terms, once they are known.
    terms: Vec<f64>,
    overflow: Arc<OnceLock<()>>,
}

/// What the signal of a delayed input holds.
#[derive(Clone, Debug, Default)]
pub(super) enum Delayed {
    /// Its value.
    #[default]
    Value,
    /// In a simulation from `start`: its value if the input has a course. If the input is held, the signal goes from 0 to 1 when that
    /// arrives, so that the formulas follow the input.
    Simulated { start: f64, courses: Vec<Option<Signal>> },
    /// Nothing, since at rest an input is what it has been.
    AtRest,
}

impl Model {
    pub fn new(problem: &ProblemFile, parameters: &[&str]) -> Result<Self, Error> {
        let model = Self::with_dead_times(problem, parameters)?;
        match model.varying.iter().position(|&number| model.spec().only_delays[number]) {
            Some(place) => Err(model.file.refusal(format_args!(
                "`{}` sets a dead time, which only a fit, a plant or `--set` can change",
                parameters[place]
            ))),
            None => Ok(model),
        }
    }

    /// For a caller that follows the dead times' formulas itself.
    pub(super) fn with_dead_times(problem: &ProblemFile, parameters: &[&str]) -> Result<Self, Error> {
        let file = &problem.checked;
        if problem.is_program() {
            return Err(file.error("this is a nonlinear program, which has no dynamics; it can only be solved"));
        }
        let all = &file.spec.parameters;
        let numbers: rustc_hash::FxHashMap<&str, usize> =
            all.iter().map(|known| known.name.as_str()).zip(0..).collect();
        let (mut varying, mut places) = (Vec::new(), vec![None; all.len()]);
        for &name in parameters {
            let number =
                *numbers.get(name).ok_or_else(|| file.unknown(name, numbers.keys().copied(), "a parameter"))?;
            if all[number].structural && !file.spec.only_delays[number] {
                return Err(file.refusal(format_args!(
                    "`{name}` sets an index, a time or a lookup table, so it cannot vary within a run"
                )));
            } else if places[number].replace(varying.len()).is_some() {
                return Err(file.refusal(format_args!("the parameter `{name}` is listed twice")));
            }
            varying.push(number);
        }
        let (by_piece, delayed) = (Vec::new(), Delayed::Value);
        Ok(Self {
            file: Arc::clone(file),
            varying,
            places,
            by_piece,
            delayed,
            replaces: false,
            terms: Vec::new(),
            overflow: Arc::default(),
        }
        .of(Arc::clone(file)))
    }

    /// The model in another `file`, with the same run-time parameters.
    pub(super) fn of(&self, file: Arc<Checked>) -> Self {
        let mut model =
            Self { file: Arc::clone(&file), by_piece: vec![false; file.spec.signals.len()], ..self.clone() };
        let values: Vec<Id> = file.spec.signals.iter().flat_map(|signal| signal.nodes.iter().copied()).collect();
        let (graph, values) = model.graph(&values);
        let mut varies = values.into_iter().map(|value| graph.class(value) != Class::Constant);
        model.by_piece = file
            .spec
            .signals
            .iter()
            .map(|signal| varies.by_ref().take(signal.nodes.len()).fold(false, |a, b| a | b))
            .collect();
        model
    }

    pub(super) fn replacing(self) -> Self {
        Self { replaces: true, ..self }
    }

    /// For a simulation from `start`, in which the inputs that have no course are held.
    pub fn simulated(&self, start: f64, courses: Vec<Option<Signal>>) -> Self {
        Self { delayed: Delayed::Simulated { start, courses }, ..self.clone() }
    }

    /// For a plan from t = 0, in which each row of `inputs` holds from one of the `times`. Only dead times need to know it.
    pub fn with_planned_inputs(&self, times: &[f64], inputs: &Array2<f64>) -> Self {
        if self.spec().delays.is_empty() {
            return self.clone();
        }
        let course = |values: ArrayView1<'_, f64>| Signal::steps(times.iter().copied().zip(values.to_vec())).ok();
        self.simulated(0.0, inputs.columns().into_iter().map(course).collect())
    }

    /// For the formulas at the end of a run, in which the whole-horizon terms have had these values.
    pub fn with_terms(&self, terms: Vec<f64>) -> Self {
        Self { terms, ..self.clone() }
    }

    /// The input that a signal delays, if it does.
    fn delayed_input(&self, signal: usize) -> Option<(usize, f64)> {
        let delay = self.spec().delays.get(signal.checked_sub(self.spec().own_signals().len())?)?;
        if let Source::Input(input) = delay.source { Some((input, delay.time)) } else { None }
    }

    pub fn dynamics(&self) -> Dynamics {
        let spec = self.spec();
        let nodes: Vec<Id> = spec.dynamics.iter().chain(&spec.equations).map(|row| row.node).collect();
        let name = |variable| match variable {
            Variable::State(k) => Some(spec.states[k].name.clone()),
            Variable::Algebraic(k) => Some(spec.algebraics[k].name.clone()),
            Variable::Input(k) => Some(spec.inputs[k].name.clone()),
            Variable::Signal(k) => spec.signals.get(k).map(|signal| signal.name.clone()),
            Variable::Parameter(k) => Some(spec.parameters[self.varying[k]].name.clone()),
            _ => None,
        };
        Dynamics::from_parts(self.sizes(), self.function(&nodes), &self.parameters(), &name)
    }

    pub fn signals(&self) -> Result<Vec<Signal>, Error> {
        let signals =
            self.spec().signals.iter().zip(&self.by_piece).enumerate().map(|(number, (signal, &by_piece))| {
                if let (Some((input, time)), Delayed::Simulated { start, courses }) =
                    (self.delayed_input(number), &self.delayed)
                {
                    let Some(course) = &courses[input] else {
                        return Signal::steps([(f64::MIN, 0.0), (start + time, 1.0)]);
                    };
                    let changes = std::iter::successors(Some(*start), |&from| course.next_change(from));
                    return Signal::steps(
                        [(f64::MIN, signal.values[0])]
                            .into_iter()
                            .chain(changes.map(|from| (from + time, course.at(from)))),
                    );
                }
                let value = |piece: usize| if by_piece { piece as f64 } else { signal.values[piece] };
                Signal::steps(signal.times.iter().enumerate().map(|(piece, &time)| (time, value(piece))))
            });
        signals.collect::<Result<_, _>>().map_err(|error| self.file.error(error))
    }

    pub fn definitions(&self, names: &[&str]) -> Result<Function, Error> {
        let node = |name: &&str| {
            let found = self.spec().definitions.iter().find(|definition| definition.name == *name);
            found
                .map(|definition| definition.node)
                .ok_or_else(|| self.file.refusal(format_args!("`{name}` is not a definition")))
        };
        Ok(self.function(&names.iter().map(node).collect::<Result<Vec<_>, _>>()?))
    }

    pub fn checked(&self) -> &Checked {
        &self.file
    }

    pub fn spec(&self) -> &Spec {
        &self.file.spec
    }

    pub fn sizes(&self) -> Sizes {
        let spec = self.spec();
        let sizes = Sizes::new(spec.states.len()).with_algebraics(spec.algebraics.len()).with_inputs(spec.inputs.len());
        sizes.with_signals(spec.signals.len()).with_parameters(self.varying.len())
    }

    /// The file's values of the run-time parameters.
    pub fn parameters(&self) -> Vec<f64> {
        self.varying.iter().map(|&number| self.spec().parameters[number].value).collect()
    }

    /// Any nodes of the file as a function of the model's arguments.
    pub fn function(&self, nodes: &[Id]) -> Function {
        let (graph, outputs) = self.graph(nodes);
        self.compile(graph, outputs)
    }

    /// The same for the `plain` nodes, and then for the squares of the `squared` ones.
    pub fn function_with_squares(&self, plain: &[Id], squared: &[Id]) -> Function {
        let (mut graph, mut outputs) = self.graph(&[plain, squared].concat());
        outputs[plain.len()..].iter_mut().for_each(|node| *node = graph.mul(*node, *node));
        self.compile(graph, outputs)
    }

    /// Nodes of a graph whose arguments are the model's.
    pub(super) fn compile(&self, graph: Graph, outputs: Vec<Id>) -> Function {
        Function::from_source(Compiled::new(graph, outputs, Arc::clone(&self.overflow)))
    }

    pub(super) fn function_of(&self, formulas: &[Named]) -> Function {
        self.function(&formulas.iter().map(|formula| formula.node).collect::<Vec<_>>())
    }

    /// Checks, after evaluators have been made, that their derivatives were within the limit on operations.
    pub fn check_size(&self) -> Result<(), Error> {
        self.overflow.get().map_or(Ok(()), |()| Err(self.file.too_large()))
    }

    pub(crate) fn graph(&self, nodes: &[Id]) -> (Graph, Vec<Id>) {
        let mut graph = Graph::new(self.file.graph.tables.clone());
        let nodes = self.copy(&mut graph, nodes);
        (graph, nodes)
    }

    /// The value of a signal, from its argument.
    fn signal(&self, graph: &mut Graph, signal: usize) -> Id {
        let (sizes, own) = (self.sizes(), &self.spec().signals[signal]);
        let argument = graph.variable(sizes.signal_range().start + signal);
        match (self.delayed_input(signal), &self.delayed) {
            (Some((input, _)), Delayed::AtRest) => graph.variable(sizes.unknowns() + input),
            (None, Delayed::AtRest) if self.spec().undelayed(signal) != signal => {
                self.signal(graph, self.spec().undelayed(signal))
            }
            (Some((input, _)), Delayed::Simulated { courses, .. }) if courses[input].is_none() => {
                let (previous, held) = (graph.constant(own.values[0]), graph.variable(sizes.unknowns() + input));
                mix(graph, previous, argument, held)
            }
            _ if self.by_piece[signal] => {
                let values = self.copy(graph, &own.nodes);
                pick(graph, argument, 0, &values)
            }
            _ => argument,
        }
    }

    fn copy(&self, graph: &mut Graph, nodes: &[Id]) -> Vec<Id> {
        let sizes = self.sizes();
        self.file.graph.copy_into(graph, nodes, |graph, op, formula, value| match op {
            Op::Variable(index) if index as usize == TIME => graph.variable(sizes.arguments() - 1),
            Op::Variable(index) if index as usize >= FIRST_TERM => {
                self.terms.get(index as usize - FIRST_TERM).map_or(Graph::NAN, |&value| graph.constant(value))
            }
            Op::Variable(index) => match (index as usize).checked_sub(sizes.signal_range().start) {
                Some(signal) => self.signal(graph, signal),
                None => graph.variable(index as usize),
            },
            Op::Parameter(number) | Op::Derived(number) => {
                let follows = graph.class(formula) != Class::Constant;
                let Some(place) = self.places[number as usize] else {
                    return if follows { formula } else { graph.constant(value) };
                };
                let argument = graph.parameter(sizes.parameter_range().start + place, value);
                if !follows || self.replaces {
                    return argument;
                }
                let nominal = graph.constant(value);
                let change = graph.sub(argument, nominal);
                graph.add(formula, change)
            }
            _ => formula,
        })
    }
}

/// `first + share·(second − first)`
pub(super) fn mix(graph: &mut Graph, first: Id, share: Id, second: Id) -> Id {
    let change = graph.sub(second, first);
    let change = graph.mul(share, change);
    graph.add(first, change)
}

/// `values[piece − first]`, by halving.
fn pick(graph: &mut Graph, piece: Id, first: usize, values: &[Id]) -> Id {
    if let [only] = values {
        return *only;
    }
    let (below, above) = values.split_at(values.len() / 2);
    let middle = graph.constant((first + below.len()) as f64 - 0.5);
    let is_below = graph.build(Op::Less, &[piece, middle]);
    let branches = [pick(graph, piece, first, below), pick(graph, piece, first + below.len(), above)];
    graph.build(Op::Select, &[is_below, branches[0], branches[1]])
}
