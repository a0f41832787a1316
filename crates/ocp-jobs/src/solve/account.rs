//! The terms of an optimal control problem's objective and the limits that it breaks, by integrating given inputs once more.

use esdirk_core::{Integrator, Options, Signal, Simulation};
use ms_transcribe::ndarray::Array2;
use ms_transcribe::{CostRule, Solution};
use problem_file::backend::Model;
use problem_file::backend::spec::{Id, Spec, Summand, TermKind};

use crate::Error;
use crate::report::cost::{Account, Limit, moves};
use crate::view::range;

const TOLERANCE: f64 = 1e-8;
/// In one interval.
const MOST_STEPS: usize = 20_000;

/// That of the `solution`, each of whose intervals starts from its node. The `model` has its design.
pub fn of_answer(model: &Model, solution: &Solution) -> Result<Account, String> {
    Run::new(model, solution, solution.times.to_vec(), solution.inputs.clone(), true).account()
}

/// That of the inputs' guesses, from the solution's first states. The `model` has the guessed design and length.
pub fn of_guesses(model: &Model, solution: &Solution) -> Result<Account, String> {
    let (spec, file) = (model.spec(), model.checked());
    let times = spec.horizon.as_ref().map_or(Vec::new(), |own| own.times());
    let mut inputs = solution.inputs.clone();
    for (own, mut column) in spec.inputs.iter().zip(inputs.columns_mut()) {
        let course = file.guess_course(own, true).ok().flatten().and_then(|pairs| Signal::steps(pairs).ok());
        column
            .iter_mut()
            .zip(&times)
            .for_each(|(value, &time)| *value = course.as_ref().map_or(own.resting(), |own| own.at(time)));
    }
    Run::new(model, solution, times, inputs, false).account()
}

struct Run<'a> {
    /// With the inputs behind its dead times.
    model: Model,
    solution: &'a Solution,
    times: Vec<f64>,
    inputs: Array2<f64>,
    /// Whether each interval starts from the solution's node, or else where the last has ended.
    restarts: bool,
}

/// A time, and the states, the algebraics and the inputs then.
type Point = (f64, Vec<f64>);

impl<'a> Run<'a> {
    fn new(model: &Model, solution: &'a Solution, times: Vec<f64>, inputs: Array2<f64>, restarts: bool) -> Self {
        Self { model: model.with_planned_inputs(&times, &inputs), solution, times, inputs, restarts }
    }

    fn spec(&self) -> &Spec {
        self.model.spec()
    }

    fn summands(&self, key: &'static str) -> impl Iterator<Item = &Summand> + Clone {
        self.spec().summands.iter().filter(move |own| own.key == key)
    }

    fn account(&self) -> Result<Account, String> {
        self.add_up().map_err(|error| error.to_string().trim_start_matches("error: ").into())
    }

    fn add_up(&self) -> Result<Account, Error> {
        let spec = self.spec();
        let (points, integrals) = self.integrate()?;
        let (running, rest) = integrals.split_at(self.summands("integral").count());
        let (of_terms, squares) = rest.split_at(rest.len() - spec.cost.track.len());
        let ended = self.model.with_terms(self.terms(&points, of_terms)?);
        let mut account = Account::default();
        for (key, words, point) in
            [("initial", "at the start", 0), ("integral", "over time", 0), ("final", "at the end", points.len() - 1)]
        {
            let values = match key {
                "integral" => running.to_vec(),
                _ => self.sample(&ended, self.summands(key).map(|own| own.node), &points[point..=point])?.concat(),
            };
            account.terms.extend(
                self.summands(key)
                    .zip(values)
                    .map(|(own, value)| (format!("`{}` {words}", own.text), own.sign * value)),
            );
        }
        account
            .add_tracking_and_moves(spec, squares, |k| moves(&spec.inputs[k], self.inputs.column(k).iter().copied()));
        self.hold_limits(&mut account, &ended, &points)?;
        Ok(account)
    }

    /// The nodes with the inner points between them, and the integrals: of the running cost's summands, of the whole-horizon
    /// terms and of the tracked errors' squares.
    fn integrate(&self) -> Result<(Vec<Point>, Vec<f64>), Error> {
        let (spec, solution) = (self.spec(), self.solution);
        let operands = spec.terms.iter().filter(|own| own.kind == TermKind::Integral).map(|own| own.operand);
        let plain: Vec<Id> = self.summands("integral").map(|own| own.node).chain(operands).collect();
        let integrands =
            self.model.function_with_squares(&plain, &Vec::from_iter(spec.cost.track.iter().map(|own| own.residual)));
        let unknowns = solution.states.columns().into_iter().chain(solution.algebraics.columns());
        let sizes = unknowns
            .map(|own| range(own.iter().map(|value| value.abs())).1)
            .map(|size| if size > 0.0 { size } else { 1.0 });
        let tolerances: Vec<f64> = sizes.map(|size| TOLERANCE * size).collect();
        let options = Options::default().with_rel_tol(TOLERANCE).with_abs_tols(&tolerances).with_max_steps(MOST_STEPS);
        let (mut integrator, mut sampler) =
            (Integrator::new(self.model.dynamics(), options)?, self.model.sampler_of(&integrands)?);
        let (mut points, mut integrals) = (Vec::<Point>::new(), vec![0.0; integrands.outputs()]);
        integrator = if integrals.is_empty() { integrator } else { integrator.with_integrands(integrands) };
        let base = Simulation::new(0.0, 0.0, &[]).with_signals(self.model.signals()?);
        let given = spec.states.iter().zip(solution.states.row(0)).map(|(own, &chosen)| own.initial.unwrap_or(chosen));
        let (mut states, mut algebraics) = (given.collect::<Vec<_>>(), solution.algebraics.row(0).to_vec());
        for (k, ends) in self.times.windows(2).enumerate() {
            if self.restarts {
                (states, algebraics) = (solution.states.row(k).to_vec(), solution.algebraics.row(k).to_vec());
            }
            let (inputs, parts) = (self.inputs.row(k).to_vec(), spec.inner_points + 1);
            let times: Vec<f64> =
                (0..parts).map(|part| ends[0] + (ends[1] - ends[0]) * part as f64 / parts as f64).collect();
            let simulation = base.clone().with_span(ends[0], ends[1]).with_states(&states).with_algebraics(&algebraics);
            let trajectory = integrator.integrate(&simulation.with_inputs(inputs.clone()).with_output_times(&times))?;
            trajectory.solved().map_err(|failure| Error::request(format_args!("the simulation fails {failure}")))?;
            let row = |part: usize| {
                [trajectory.states().row(part).to_vec(), trajectory.algebraics().row(part).to_vec(), inputs.clone()]
                    .concat()
            };
            points.extend(times.iter().enumerate().map(|(part, &time)| (time, row(part))));
            let at_node = sampler.at(ends[0], ends[0], &row(0));
            for (place, sum) in integrals.iter_mut().enumerate() {
                let is_term = (self.summands("integral").count()..plain.len()).contains(&place);
                let is_summed = spec.cost.rule == CostRule::Nodes && !is_term;
                *sum += if is_summed { at_node[place] * (ends[1] - ends[0]) } else { trajectory.integrals()[place] };
            }
            (states, algebraics) = (trajectory.final_states().to_vec(), trajectory.final_algebraics().to_vec());
        }
        let last = self.times.len() - 1;
        points.push((self.times[last], [states, algebraics, self.inputs.row(last - 1).to_vec()].concat()));
        Ok((points, integrals))
    }

    /// For each node its values at the `points`.
    fn sample(&self, model: &Model, nodes: impl Iterator<Item = Id>, points: &[Point]) -> Result<Vec<Vec<f64>>, Error> {
        let (nodes, end): (Vec<Id>, _) = (nodes.collect(), self.times[self.times.len() - 1]);
        let (mut sampler, mut all) = (model.sampler(&nodes)?, vec![Vec::new(); nodes.len()]);
        for (time, variables) in points {
            all.iter_mut()
                .zip(sampler.at(*time, time.min(end.next_down()), variables))
                .for_each(|(own, &value)| own.push(value));
        }
        Ok(all)
    }

    /// The value of each whole-horizon term.
    fn terms(&self, points: &[Point], integrals: &[f64]) -> Result<Vec<f64>, Error> {
        let (terms, mut integrals) = (&self.spec().terms, integrals.iter().copied());
        let operands = self.sample(&self.model, terms.iter().map(|own| own.operand), points)?;
        let value = |(kind, values): (TermKind, Vec<f64>), integrals: &mut dyn Iterator<Item = f64>| match kind {
            TermKind::Start => values[0],
            TermKind::Integral => integrals.next().unwrap_or(f64::NAN),
            TermKind::Peak => range(values).1,
        };
        Ok(terms.iter().map(|own| own.kind).zip(operands).map(|own| value(own, &mut integrals)).collect())
    }

    fn hold_limits(&self, account: &mut Account, ended: &Model, points: &[Point]) -> Result<(), Error> {
        let (spec, last) = (self.spec(), points.len() - 1);
        let finals = spec
            .states
            .iter()
            .filter_map(|own| Some(Limit { bounds: (own.final_value?, own.final_value?), soft: None, ..own.into() }));
        let (limits, places): (Vec<Limit>, Vec<_>) =
            (spec.states.iter().map(|own| (own.into(), usize::from(own.initial.is_some())..last + 1)))
                .chain(spec.algebraics.iter().chain(&spec.inputs).map(|own| (own.into(), 0..last + 1)))
                .chain(spec.initial_constraints.iter().map(|own| (own.into(), 0..1)))
                .chain(spec.path_constraints.iter().map(|own| (own.into(), 0..last)))
                .chain(spec.final_constraints.iter().map(Limit::from).chain(finals).map(|own| (own, last..last + 1)))
                .filter(|(own, _): &(Limit, _)| own.bounds.0.is_finite() || own.bounds.1.is_finite())
                .unzip();
        let values = self.sample(ended, limits.iter().map(|own| own.node), points)?;
        account.hold(limits.iter().zip(values.iter().zip(places).map(|(values, places)| &values[places])), spec.sign());
        for (k, own) in spec.inputs.iter().enumerate() {
            account.hold_input(own, self.inputs.column(k).iter().copied());
        }
        Ok(())
    }
}
