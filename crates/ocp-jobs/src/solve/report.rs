//! The answer to an optimal control problem in plain words.

use ocp_report::Page;
use problem_file::backend::Model;

use super::account;
use super::answer::Answer;
use crate::Outcome;
use crate::indexed::FEW;
use crate::report::cost::{Objective, holding};
use crate::report::values::{self, Row};
use crate::report::{TimeAxis, add_panels, counted, courses, limits, listed, plan, sentence};
use crate::timeline::{Kind, Timeline};
use crate::view::spec;

impl Answer {
    /// Times that the user chose need not include the nodes, where the inputs move.
    pub fn drawn(&self) -> (&Timeline, TimeAxis<'_>) {
        let fine =
            self.fine.as_ref().filter(|fine| !self.fine_in_json || fine.times.len() > 4 * self.nodes.times.len());
        (fine.unwrap_or(&self.nodes), TimeAxis::new(&spec(&self.problem).time_axis, &self.nodes.times))
    }

    pub fn open_report(&self, page: Page) -> Page {
        let (spec, solution, (timeline, axis)) = (self.model.spec(), &self.solution, self.drawn());
        let inputs = courses::panels(timeline, &axis, Kind::Input);
        if !self.is_solved() {
            return add_panels(page.paragraph(&sentence(&self.message)), inputs);
        }
        let objective = Objective::new(solution.objective, spec.is_maximised, &spec.summands, spec.calendar.unit);
        let page = add_panels(self.what_to_do(page.subheading("What to do"), &axis), inputs);
        let guesses = Model::new(&self.problem, &[])
            .map_err(|error| error.to_string())
            .and_then(|own| account::of_guesses(&own, solution));
        let mut page =
            objective.draw(page, account::of_answer(&self.model, solution).ok(), (&self.guessing(&axis), guesses));
        if let Some(relaxed) =
            solution.relaxed_objective.filter(|&relaxed| spec.sign() * (solution.objective - relaxed) > 0.0)
        {
            let gap = objective.shown((solution.objective - relaxed).abs());
            page = page.paragraph(&format!("The schedule is not proven best. One near it could gain at most {gap}."));
        }
        let page =
            courses::overview(page.subheading("What happens"), timeline, &[Kind::Output, Kind::State, Kind::Algebraic]);
        limits::draw(page, &self.prices, spec, &objective, &self.moves())
    }

    /// The times at which the inputs may move, and the end.
    fn moves(&self) -> Vec<f64> {
        let Some(blocks) = spec(&self.problem).horizon.as_ref().and_then(|own| own.blocks.as_ref()) else {
            return self.nodes.times.clone();
        };
        (0..=blocks.len()).map(|count| self.nodes.times[blocks[..count].iter().sum::<usize>()]).collect()
    }

    fn what_to_do(&self, page: Page, axis: &TimeAxis) -> Page {
        let (spec, solution, times) = (spec(&self.problem), &self.solution, &self.nodes.times);
        let is_free = spec.horizon.as_ref().is_some_and(|own| own.free.is_some());
        let (length, intervals) = (axis.duration(times[times.len() - 1]), counted(times.len() - 1, "interval"));
        let opening = if is_free {
            format!("Run for {length}, which is the best length")
        } else {
            format!("The plan covers {length}")
        };
        let claim = if solution.relaxed_objective.is_none() { " No small change improves it." } else { "" };
        let page = page.paragraph(&format!("{opening}, in {intervals}.{claim} `nodes.csv` has its numbers."));
        let design = spec.design.iter().zip(&solution.design).map(|(own, &value)| {
            Row::of(&own.variable, [value, own.variable.resting(), own.variable.min, own.variable.max])
        });
        let page =
            values::table(page, &["design parameter", "choose", "guess", "min", "max"], &design.collect::<Vec<_>>());
        let free = spec.states.iter().zip(solution.states.row(0)).filter(|own| own.0.initial.is_none());
        let page = values::table(
            page,
            &["free state", "start at"],
            &Vec::from_iter(free.map(|(own, &value)| Row::of(own, [value]))),
        );
        if spec.inputs.len() > FEW {
            return courses::overview(page, &self.nodes, &[Kind::Input]);
        }
        page.list(
            spec.inputs
                .iter()
                .zip(solution.inputs.columns())
                .map(|(own, values)| plan::describe(own, times, &values.to_vec(), axis)),
        )
    }

    /// What the answer is compared with, as the subject of a sentence.
    fn guessing(&self, axis: &TimeAxis) -> String {
        let spec = spec(&self.problem);
        let length = spec
            .horizon
            .iter()
            .filter(|own| own.free.is_some())
            .map(|own| format!("for {}", axis.duration(own.length)));
        let design = (!spec.design.is_empty()).then(|| "with the guessed design".into());
        let start = spec.states.iter().any(|own| own.initial.is_none()).then(|| "from the same start".into());
        let conditions: Vec<String> = length.chain(design).chain(start).collect();
        let conditions = if conditions.is_empty() { String::new() } else { format!(", {},", listed(&conditions)) };
        holding(&spec.inputs, true) + &conditions
    }
}
