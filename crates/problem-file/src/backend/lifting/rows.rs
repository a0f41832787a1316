//! The constraints of a lifted problem, and the way back from their multipliers to the limits as stated.

use formula_graph::{Class, Graph, Id};
use ms_transcribe::Solution;

use super::Lifted;
use crate::backend::spec::{Constraint, Reach, Soft, Spec};

/// The stated limit that an auxiliary constraint stands for.
#[derive(Clone, Copy, Debug)]
enum Origin {
    State(usize),
    Algebraic(usize),
    Input(usize),
    Initial(usize),
    Path(usize),
    Final(usize),
}

/// The auxiliary path and final constraints that stand for limits, each with its number.
#[derive(Clone, Debug, Default)]
pub struct Origins {
    path: Vec<(usize, Origin)>,
    last: Vec<(usize, Origin)>,
    /// Each whole-horizon term as it is written, its state, and for a peak or a covered integral the row that holds that up.
    pub(super) terms: Vec<(String, usize, Option<usize>)>,
}

/// What a solution has no place for.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    /// Of the design parameters' bounds.
    pub design: Vec<f64>,
    pub initial_constraints: Vec<f64>,
    /// Each whole-horizon term as it is written, with its value. A peak that nothing presses down has none.
    pub terms: Vec<(String, f64)>,
}

impl Origins {
    /// Adds the multipliers of the auxiliary constraints to those of the limits that they stand for.
    pub fn fold(&self, spec: &Spec, solution: &mut Solution) -> Extras {
        let Some(lifted) = &solution.lifted else { return Extras::default() };
        let (all, own, last) = (&lifted.multipliers, &mut solution.multipliers, solution.inputs.nrows());
        let design = all.states.row(0).iter().skip(spec.states.len()).take(solution.design.len()).copied().collect();
        let mut initial_constraints = vec![0.0; spec.initial_constraints.len()];
        let on_path = self
            .path
            .iter()
            .flat_map(|&(row, origin)| (0..last).map(move |k| (k, origin, all.path_constraints[(k, row)])));
        for (k, origin, multiplier) in
            on_path.chain(self.last.iter().map(|&(row, origin)| (last, origin, all.final_constraints[row])))
        {
            *match origin {
                Origin::State(state) => &mut own.states[(k, state)],
                Origin::Algebraic(algebraic) => &mut own.algebraics[(k, algebraic)],
                Origin::Input(input) => &mut own.inputs[(k, input)],
                Origin::Initial(row) => &mut initial_constraints[row],
                Origin::Path(row) => &mut own.path_constraints[(k, row)],
                Origin::Final(row) => &mut own.final_constraints[row],
            } += multiplier;
        }
        let is_tight = |row: usize| all.path_constraints.column(row).iter().any(|&multiplier| multiplier != 0.0);
        let terms = self.terms.iter().filter(|own| own.2.is_none_or(is_tight));
        Extras {
            design,
            initial_constraints,
            terms: terms.map(|(text, state, _)| (text.clone(), lifted.final_states[*state])).collect(),
        }
    }
}

/// Takes the bounds that vary off `lower ≤ node ≤ upper`, and returns a constraint for each.
fn split(
    graph: &mut Graph,
    node: Id,
    nodes: [Option<Id>; 2],
    bounds: [&mut f64; 2],
    text: [String; 2],
    soft: Option<Soft>,
) -> Vec<Constraint> {
    let (open, mut rows) = ([f64::NEG_INFINITY, f64::INFINITY], Vec::<Constraint>::new());
    for (side, (bound, text)) in bounds.into_iter().zip(text).enumerate() {
        let Some(formula) = nodes[side].filter(|&formula| graph.class(formula) == Class::Varying) else { continue };
        *bound = open[side];
        let node = graph.sub(node, formula);
        match rows.first_mut().filter(|first| first.node == node) {
            Some(equality) => equality.upper = 0.0,
            None => {
                let (lower, upper) = if side == 0 { (0.0, open[1]) } else { (open[0], 0.0) };
                rows.push(Constraint { text, node, lower, upper, soft, ..Constraint::default() });
            }
        }
    }
    rows
}

impl Lifted<'_> {
    /// Adds the initial constraints, and restates each initial value, final value and bound that follows the design as a constraint.
    pub(super) fn follow_design(&mut self) {
        let (Self { graph, spec, .. }, mut path, mut last) = (&mut *self, Vec::new(), Vec::new());
        let (states, algebraics) = (spec.states.len(), spec.algebraics.len());
        for (index, own) in spec.states.iter_mut().chain(&mut spec.algebraics).chain(&mut spec.inputs).enumerate() {
            let origin = match index.checked_sub(states) {
                None => Origin::State(index),
                Some(index) => index.checked_sub(algebraics).map_or(Origin::Algebraic(index), Origin::Input),
            };
            let named = |what: &str| own.name_of(what);
            let (text, [first, end]) = ([named("min"), named("max")], ["initial value", "final value"].map(named));
            // A guess that the bounds implied still holds.
            let resting = own.resting();
            let reach = if own.initial.is_some() { Reach::LaterNodes } else { Reach::Everywhere };
            for row in split(graph, own.node, own.bound_nodes, [&mut own.min, &mut own.max], text, own.soft) {
                last.extend((index < states + algebraics).then(|| (row.clone(), origin)));
                path.push((Constraint { reach, ..row }, origin));
                own.guess =
                    own.guess.or((resting != 0.0 && own.initial.or(own.final_value).is_none()).then_some(resting));
            }
            own.soft = own.soft.filter(|_| own.min.is_finite() || own.max.is_finite());
            if own.initial.is_some() && graph.class(own.start_node) == Class::Varying {
                own.chosen_within = Some((f64::NEG_INFINITY, f64::INFINITY));
                let node = graph.sub(own.node, own.start_node);
                path.push((Constraint { text: first, node, reach: Reach::FirstNode, ..Constraint::default() }, origin));
            }
            if let Some(formula) = own.final_node.filter(|&formula| graph.class(formula) == Class::Varying) {
                own.final_value = None;
                last.push((
                    Constraint { text: end, node: graph.sub(own.node, formula), ..Constraint::default() },
                    origin,
                ));
            }
        }
        let mut varying = |row: &mut Constraint| {
            split(
                graph,
                row.node,
                row.bound_nodes,
                [&mut row.lower, &mut row.upper],
                [row.text.clone(), row.text.clone()],
                row.soft,
            )
        };
        for (number, mut row) in std::mem::take(&mut spec.initial_constraints).into_iter().enumerate() {
            let rows = varying(&mut row).into_iter().chain([row]);
            path.extend(rows.map(|row| (Constraint { reach: Reach::FirstNode, ..row }, Origin::Initial(number))));
        }
        for (number, row) in spec.path_constraints.iter_mut().enumerate() {
            path.extend(varying(row).into_iter().map(|row| (row, Origin::Path(number))));
        }
        for (number, row) in spec.final_constraints.iter_mut().enumerate() {
            last.extend(varying(row).into_iter().map(|row| (row, Origin::Final(number))));
        }
        for (rows, all, origins) in [
            (path, &mut self.spec.path_constraints, &mut self.origins.path),
            (last, &mut self.spec.final_constraints, &mut self.origins.last),
        ] {
            for (row, origin) in rows {
                origins.push((all.len(), origin));
                all.push(row);
            }
        }
    }

    /// `formula == state` at the first node.
    pub(super) fn hold_at_start(&mut self, text: &str, formula: Id, state: Id) {
        let node = self.graph.sub(formula, state);
        self.spec.path_constraints.push(Constraint {
            text: text.into(),
            node,
            reach: Reach::FirstNode,
            ..Constraint::default()
        });
    }

    /// `formula <= ceiling` along the path, and perhaps `at_the_end` too.
    pub(super) fn hold_below(&mut self, text: &str, formula: Id, ceiling: Id, at_the_end: bool) {
        let node = self.graph.sub(formula, ceiling);
        let row = Constraint { text: text.into(), node, lower: f64::NEG_INFINITY, ..Constraint::default() };
        self.spec.final_constraints.extend(at_the_end.then(|| row.clone()));
        self.spec.path_constraints.push(row);
    }
}
