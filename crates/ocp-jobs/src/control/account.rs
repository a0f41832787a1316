//! The terms of a closed loop's cost, and what held inputs would give, by running its plant once more without the controller.

use nmpc::Sample;
use problem_file::backend::spec::{Id, Spec, Summand};

use super::batch::{BatchEnd, Hull};
use super::run::{Run, Setup};
use super::tally::Tally;
use crate::report::cost::{Account, moves};
use crate::report::counted;

/// Held inputs get this many times as long as the controller took to end a batch.
const LONGEST: usize = 100;

/// That of the `run`, each of whose `samples` starts from its own states.
pub fn of_loop(setup: &Setup, run: &Run, samples: &[Sample]) -> Result<Account, String> {
    let steps = samples.iter().map(|own| (&own.action.inputs[..], own.action.until, Some(&own.states[..])));
    let (mut account, _) = replay(setup, run.number, steps)?;
    add_end(&mut account, run.end.as_ref());
    Ok(account)
}

/// That of the inputs' guesses, on the same plant with the same disturbances.
pub fn of_guesses(setup: &Setup, run: &Run, samples: &[Sample]) -> Result<Account, String> {
    let spec = setup.spec();
    if spec.control.shrinks && !spec.terms.is_empty() {
        return Err("a closed loop does not add up whole-horizon terms and periodic states".into());
    }
    let ends: Vec<f64> = match spec.horizon.as_ref().filter(|_| spec.control.shrinks) {
        _ if run.end.is_none() => samples.iter().map(|own| own.action.until).collect(),
        Some(horizon) => horizon.times().split_off(1),
        None => (1..=setup.samples.min(LONGEST * samples.len())).map(|k| k as f64 * setup.sample_time).collect(),
    };
    let guesses: Vec<f64> = spec.inputs.iter().map(|own| own.resting()).collect();
    let (mut account, end) = replay(setup, run.number, ends.iter().map(|&until| (&guesses[..], until, None)))?;
    match (&run.end, &end) {
        (Some(_), None) => return Err(format!("the batch would not end within {}", counted(ends.len(), "sample"))),
        (None, Some(_)) => return Err("an event would end the batch".into()),
        _ => add_end(&mut account, end.as_ref()),
    }
    for (own, &value) in spec.inputs.iter().zip(&guesses) {
        account.hold_input(own, [value].into_iter());
    }
    account.breaches.extend(end.iter().flat_map(|end| &end.misses).map(|(name, by)| (name.replace('`', ""), *by)));
    Ok(account)
}

fn add_end(account: &mut Account, end: Option<&BatchEnd>) {
    account.terms.extend(end.and_then(|end| end.final_cost).map(|cost| ("the batch's end".to_owned(), cost)));
}

pub fn running_summands(spec: &Spec) -> impl Iterator<Item = &Summand> {
    spec.summands.iter().filter(|own| own.key == "integral")
}

/// Each step is a sample's inputs, its end, and its states if those are known.
fn replay<'a>(
    setup: &Setup,
    number: u32,
    steps: impl Iterator<Item = (&'a [f64], f64, Option<&'a [f64]>)>,
) -> Result<(Account, Option<BatchEnd>), String> {
    let (spec, model) = (setup.spec(), setup.model());
    let plain: Vec<Id> = running_summands(spec).map(|own| own.node).collect();
    let integrands =
        model.function_with_squares(&plain, &Vec::from_iter(spec.cost.track.iter().map(|own| own.residual)));
    let mut closed_loop = setup.closed_loop(number, Some(integrands)).map_err(|error| error.to_string())?;
    let (mut tally, mut hull, mut applied) = (Tally::new(spec), Hull::new(model), Vec::new());
    for (inputs, until, states) in steps {
        if closed_loop.is_finished() {
            break;
        }
        let sample =
            closed_loop.replay(inputs, until, states).map_err(|failure| format!("the plant fails {failure}"))?;
        tally.add(sample);
        hull.add(sample);
        applied.push(inputs);
    }
    let (running, squares) = closed_loop.integrals().split_at(plain.len());
    let terms =
        running_summands(spec).zip(running).map(|(own, sum)| (format!("`{}` over time", own.text), own.sign * sum));
    let mut account =
        Account { terms: terms.collect(), breaches: tally.largest_violations(spec, closed_loop.states()) };
    account.add_tracking_and_moves(spec, squares, |k| moves(&spec.inputs[k], applied.iter().map(|inputs| inputs[k])));
    Ok((account, BatchEnd::of(&closed_loop, model, &hull).map_err(|error| error.to_string())?))
}
