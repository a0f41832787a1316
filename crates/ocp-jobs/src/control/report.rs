//! A closed loop in plain words.

use nmpc::Sample;
use ocp_report::Page;
use problem_file::backend::spec::{Spec, Summand};

use super::account;
use super::run::{Run, Setup};
use super::tally::Tally;
use crate::report::cost::{Objective, holding};
use crate::report::{TimeAxis, counted};

/// What a loop's cost is called, and its unit.
pub fn objective(spec: &Spec) -> Objective {
    let running: Vec<_> = account::running_summands(spec).cloned().collect();
    Objective::new(f64::NAN, spec.is_maximised, &running, spec.calendar.unit)
}

/// Adds what a run costs with its batch's end, term by term and beside the held inputs.
pub fn cost(page: Page, setup: &Setup, run: &Run, samples: &[Sample]) -> Page {
    let (spec, final_cost) = (setup.spec(), run.end.as_ref().and_then(|end| end.final_cost));
    let is_counted = |own: &&Summand| own.key == "integral" || own.key == "final" && final_cost.is_some();
    let summands: Vec<_> = spec.summands.iter().filter(is_counted).cloned().collect();
    let total = run.tally.cost + final_cost.unwrap_or(0.0);
    let has_conditions = !spec.final_constraints.is_empty() || spec.states.iter().any(|own| own.final_value.is_some());
    let has_more_aims =
        has_conditions && !spec.control.shrinks || spec.cost.final_cost.is_some() && final_cost.is_none();
    let advice = if has_more_aims {
        "But the controller has further aims."
    } else {
        "So look at the controller's horizon, its model and its estimator."
    };
    let objective =
        Objective::new(total, spec.is_maximised, &summands, spec.calendar.unit).of("the controller", advice);
    let (answer, guesses) = if samples.len() as u64 == run.tally.samples {
        (account::of_loop(setup, run, samples).ok(), account::of_guesses(setup, run, samples))
    } else {
        (None, Err("the samples were not kept".into()))
    };
    let free = spec.horizon.as_ref().filter(|own| own.free.is_some() && run.end.is_some());
    let length = free.map(|own| format!(", for {},", TimeAxis::new(&spec.time_axis, &[]).duration(own.length)));
    let page = objective.draw(page, answer, (&(holding(&spec.inputs, false) + &length.unwrap_or_default()), guesses));
    let note = if spec.control.shrinks {
        "These figures leave out the batch's final cost."
    } else {
        "Each plan also heeds what is asked of its horizon's end, which these figures leave out."
    };
    if has_more_aims { page.paragraph(note) } else { page }
}

/// Whether the controller always had a plan and its readings.
pub fn reliability(tally: &Tally) -> String {
    let plans = match tally.fallbacks() {
        0 => "It had a new plan at every sample.".into(),
        count => format!("At {} it had no new plan, and used its last good one.", counted(count, "sample")),
    };
    if tally.missing == 0 {
        plans
    } else {
        format!("{plans} It had to do without {}, missing or rejected.", counted(tally.missing, "reading"))
    }
}

pub fn limits(page: Page, tally: &Tally) -> Page {
    let page = page.heading("Limits");
    match tally.crossed().next() {
        Some(_) => page.paragraph("The plant crosses these limits.").table(&tally.violation_table()),
        None => page.paragraph("No bound or path constraint is crossed at any sample."),
    }
}
