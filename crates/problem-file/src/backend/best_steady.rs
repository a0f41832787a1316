//! The best steady state, as a nonlinear program in the states, the algebraics, the inputs and the design parameters.

use formula_graph::{Class, Graph, Id, Op};

use super::spec::{Constraint, Named, Program, Source, Spec, Variable};
use super::steady::Demands;
use super::{Checked, Model, SteadyRequest};
use crate::read::TIME;
use crate::{Error, ProblemFile};

impl Model {
    /// The program and the free inputs, unless `[steady]` has no objective or nothing is left to choose. The model's equations are
    /// its last constraints. The `fixed` inputs have these values, although they count as free.
    pub fn best_steady_state(
        &self,
        problem: &ProblemFile,
        request: &SteadyRequest,
        fixed: &[(usize, f64)],
    ) -> Result<Option<(ProblemFile, Vec<usize>)>, Error> {
        let (spec, sizes) = (self.spec(), self.sizes());
        let Some((objective, is_maximised)) = spec.steady.objective else { return Ok(None) };
        let Demands { file, values, targets, free, time, .. } = self.demands(request, true)?;
        if free.is_empty() && spec.design.is_empty() {
            return Ok(None);
        }
        let (mut graph, nodes) = at_rest(&file, time);
        let node = |id: Id| nodes[id as usize];
        let (mut variables, mut constraints) = (Vec::new(), Vec::new());
        for (index, (own, &value)) in
            spec.states.iter().chain(&spec.algebraics).chain(&spec.inputs).zip(&values).enumerate()
        {
            let input = index.checked_sub(sizes.unknowns());
            let given = fixed.iter().find(|own| Some(own.0) == input).map(|own| own.1);
            let held = given.or(input.filter(|input| !free.contains(input)).map(|_| value));
            let is_guessed = own.guess.or(own.initial).is_some() || value != own.resting();
            let mut variable =
                Variable { node: node(own.node), guess: is_guessed.then_some(value), soft: None, ..own.clone() };
            let sides = [("min", own.min, f64::NEG_INFINITY), ("max", own.max, f64::INFINITY)];
            for (side, ((what, bound, open), place)) in
                sides.into_iter().zip([&mut variable.min, &mut variable.max]).enumerate()
            {
                let formula = own.bound_nodes[side].map(node).filter(|_| bound.is_finite());
                if let Some(formula) =
                    formula.filter(|&formula| own.soft.is_some() || graph.class(formula) == Class::Varying)
                {
                    *place = open;
                    constraints.push(beyond(&mut graph, own.name_of(what), node(own.node), side, formula, own.soft));
                }
                *place = held.unwrap_or(*place);
            }
            variables.push(Variable { guess: held.or(variable.guess), ..variable });
        }
        for (index, own) in (variables.len()..).zip(&spec.design) {
            variables.push(Variable { node: graph.variable(index), ..own.variable.clone() });
        }
        for row in &spec.path_constraints {
            let bounds = row.bound_nodes.map(|bound| bound.map(node));
            if bounds.iter().flatten().all(|&bound| graph.class(bound) != Class::Varying) {
                constraints.push(Constraint { node: node(row.node), ..row.clone() });
                continue;
            }
            for (side, bound) in bounds.into_iter().enumerate().filter_map(|(side, bound)| Some((side, bound?))) {
                constraints.push(beyond(&mut graph, row.text.clone(), node(row.node), side, bound, row.soft));
            }
        }
        let zero = |text: String, own: &Named| Constraint { text, node: node(own.node), ..Constraint::default() };
        constraints.extend(targets.iter().map(|own| zero(own.name.clone(), own)));
        constraints.extend(spec.dynamics.iter().map(|own| zero(format!("{} is at rest", own.name), own)));
        constraints.extend(spec.equations.iter().map(|own| zero(own.name.clone(), own)));
        let spec = Spec {
            program: Some(Program { variables, objective: node(objective), constraints }),
            definitions: spec
                .definitions
                .iter()
                .map(|own| Named { name: own.name.clone(), node: node(own.node) })
                .collect(),
            parameters: spec.parameters.clone(),
            is_maximised,
            ..Spec::default()
        };
        Ok(Some((problem.derived(Checked { name: file.name, spec, graph }), free)))
    }
}

impl Checked {
    /// The values of `nodes` at rest at `time`. The `point` has a program's variables, or else the states, the algebraics, the
    /// inputs and the design parameters.
    pub fn values_at_rest(&self, nodes: &[Id], point: &[f64], time: f64) -> Vec<f64> {
        let [mut graph, mut numbers] = [(); 2].map(|()| Graph::new(self.graph.tables.clone()));
        let roots = copy(self, &mut graph, nodes, time);
        let roots = graph.copy_into(&mut numbers, &roots, |numbers, op, _, value| {
            numbers.constant(if let Op::Variable(index) = op { point[index as usize] } else { value })
        });
        roots.into_iter().map(|root| numbers.value(root)).collect()
    }
}

/// `node` is at least (`side` 0) or at most the formula `bound`.
fn beyond(
    graph: &mut Graph,
    text: String,
    node: Id,
    side: usize,
    bound: Id,
    soft: Option<super::spec::Soft>,
) -> Constraint {
    let (lower, upper) = if side == 0 { (0.0, f64::INFINITY) } else { (f64::NEG_INFINITY, 0.0) };
    Constraint { text, node: graph.sub(node, bound), lower, upper, soft, ..Constraint::default() }
}

/// The file's graph at one `time` and without dead times, in which the design parameters follow the inputs; and its node for each
/// of the file's.
fn at_rest(file: &Checked, time: f64) -> (Graph, Vec<Id>) {
    let mut graph = Graph::new(file.graph.tables.clone());
    let nodes = copy(file, &mut graph, &Vec::from_iter(0..file.graph.node_count() as Id), time);
    (graph, nodes)
}

fn copy(file: &Checked, graph: &mut Graph, roots: &[Id], time: f64) -> Vec<Id> {
    let spec = &file.spec;
    let (first_input, first_signal) =
        (spec.states.len() + spec.algebraics.len(), spec.states.len() + spec.algebraics.len() + spec.inputs.len());
    file.graph.copy_into(graph, roots, |graph, op, formula, value| match op {
        Op::Variable(index) if index as usize == TIME => graph.constant(time),
        Op::Variable(index) if (index as usize) < first_signal || spec.program.is_some() => {
            graph.variable(index as usize)
        }
        Op::Variable(index) => {
            let signal = index as usize - first_signal;
            if let Some(Source::Input(input)) =
                spec.delays.iter().find(|own| own.signal == signal).map(|own| own.source)
            {
                return graph.variable(first_input + input);
            }
            let Some(own) = spec.signals.get(spec.undelayed(signal)) else { return Graph::NAN };
            match own.nodes.get(own.times.partition_point(|&from| from <= time).saturating_sub(1)) {
                Some(&node) => copy(file, graph, &[node], time)[0],
                None => graph.constant(own.at(time)),
            }
        }
        Op::Parameter(number) | Op::Derived(number) => {
            match spec.design.iter().position(|own| own.parameter == number as usize) {
                Some(design) => graph.variable(first_signal + design),
                None if graph.class(formula) == Class::Varying => formula,
                None => graph.parameter(number as usize, value),
            }
        }
        _ => formula,
    })
}
