//! Closed loops that end: a shrinking horizon, and events.

use super::*;

fn cart(horizon: &str, more: &str) -> String {
    format!(
        "
        parameters.mass = 1
        states = {{ x = 0, v = 0 }}
        inputs.a = {{ min = -2, max = 2, previous = 0 }}
        dynamics = {{ x = 'v', v = 'a*(1 + 0.3*sin(t))/mass - 0.2*v^2' }}
        horizon = {{ {horizon} }}
        {more}
        [control]
        shrinking = true
        "
    )
}

const FIXED: &str = "length = 3, intervals = 10";
const FREE: &str = "length = { guess = 3, min = 0.5, max = 9 }, intervals = 10";
const AIM: &str = "cost = { integral = 'a^2', final = '50*((x - 1)^2 + v^2) + t' }";

/// By Bellman's principle, the rest of an optimal plan is optimal.
#[test]
fn with_a_perfect_model_a_batch_follows_its_first_plan() {
    let hard = "cost = { integral = 'a^2', final = 't' }\nconstraints.final = ['x == 1', 'v == 0']";
    let whole =
        "cost = { integral = 'a^2', final = '-3*x' }\nconstraints = { final = ['integral(x) <= 1'], periodic = ['v'] }";
    for (horizon, more, strategy) in [
        (FIXED, AIM, Strategy::Converge),
        (FIXED, AIM, Strategy::RealTime),
        (FREE, AIM, Strategy::Converge),
        (FIXED, hard, Strategy::Converge),
        (FREE, hard, Strategy::Converge),
        (FIXED, whole, Strategy::Converge),
        ("lengths = [0.2, 0.8, 0.5, 1.5], blocks = [1, 2, 1]", AIM, Strategy::Converge),
        (
            FIXED,
            "cost = { rule = 'nodes', integral = 'abs(a)', final = '50*(x - 1)^2' }\nconstraints.inner_points = 2",
            Strategy::Converge,
        ),
    ] {
        let text = cart(horizon, more);
        let (plan, batch) =
            (solved(&text), control(&parse(&text), &ControlOptions::default().with_strategy(strategy)).unwrap());
        assert!(batch.is_solved() && batch.warnings().is_empty(), "{text}{}{:?}", batch.summary(), batch.warnings());
        assert_near(batch.batch_time(), *plan.times().last().unwrap(), 1e-3);
        assert_eq!(batch.times().len() + 1, plan.times().len());
        for (found, planned) in batch.series("a").unwrap().iter().zip(plan.series("a").unwrap()) {
            assert!((found - planned).abs() < 2e-3, "{text}{:?}\n{:?}", batch.series("a"), plan.series("a"));
        }
    }
}

#[test]
fn a_heavier_plant_takes_longer_and_a_miss_is_reported() {
    let time = |mass: f64| controlled(&cart(FREE, &format!("{AIM}\nplant.mass = {mass}"))).batch_time().unwrap();
    assert!(time(1.5) > time(1.0) + 0.05);
    let text =
        cart(FIXED, "cost.integral = 'a^2'\nconstraints.final = [{ formula = 'x == 1', soft = 99 }]\nplant.mass = 9");
    assert!(controlled(&text).warnings().iter().any(|warning| warning.contains("the batch misses `x == 1`")));
}

#[test]
fn an_event_ends_the_loop_only_if_it_is_a_batch() {
    let text = "
        states.x = 0
        inputs.u = { min = 0, max = 2 }
        dynamics.x = 'u'
        horizon = { length = 4, intervals = 4 }
        cost = { maximize = true, integral = 'u' }
        events = { full = 'x >= 5', over = 'x >= 7' }
    ";
    assert!(controlled(text).batch_time().is_none() && controlled(text).times().len() == 4);
    for (key, event, time) in [("shrinking = true", "full", 2.5), ("until = 'over'", "over", 3.5)] {
        let result = controlled(&format!("{text}control.{key}"));
        assert_near(result.batch_time(), time, 1e-7);
        assert_near(Some(result.cost()), 2.0 * time, 1e-6);
        assert_near(result.to_json()["final_states"]["x"].as_f64(), 2.0 * time, 1e-6);
        assert!(result.ended_by() == Some(event) && result.events().len() == 0);
    }
    assert!(
        controlled(&format!("{text}control = {{ until = 'over', duration = 2 }}")).warnings()[0]
            .contains("had not ended")
    );
    let study = control_study(
        &parse(&format!("{text}control.shrinking = true\nplant.x = {{ min = 0, max = 2 }}")),
        9,
        &ControlOptions::default(),
    );
    assert_near(study.unwrap().to_json()["batch_time"]["median"].as_f64(), 2.0, 0.5);
    assert_refused(&format!("{text}control.until = 'ful'"), "did you mean `full`");
}

#[test]
fn a_live_batch_says_when_it_is_finished() {
    let mut live =
        LiveController::new(&parse(&cart("length = 1, intervals = 2", AIM)), &ControlOptions::default()).unwrap();
    let mut replies = Vec::new();
    live.serve("{\"measurements\": {\"x\": 0, \"v\": 0}}\n".repeat(4).as_bytes(), &mut replies).unwrap();
    let replies: Vec<serde_json::Value> =
        serde_json::Deserializer::from_slice(&replies).into_iter().map(Result::unwrap).collect();
    assert!(replies.len() == 2 && replies[0]["until"] == 0.5 && replies[1]["finished"] == true, "{replies:?}");
    assert_eq!(live.step(&[0.0, 0.0]).status, nmpc::Status::Failed);
}

#[test]
fn a_batch_says_that_it_forgets_its_peak() {
    let text = cart(FIXED, "cost = { integral = 'a^2', final = '50*(x - 1)^2 + peak(a)' }");
    assert!(controlled(&text).warnings()[0].contains("a peak is chosen anew"));
}

#[test]
fn an_event_may_fall_on_a_sample() {
    for (tenths, rate) in (1..=60).flat_map(|tenths| [0.1, 0.5].map(|rate| (f64::from(tenths), rate))) {
        let batch = controlled(&format!(
            "states.x = 0\ninputs.u = {{ min = {rate}, max = {rate} }}\ndynamics.x = 'u'\ncost.integral = 'u^2'
            horizon = {{ length = 2, intervals = 2 }}\nevents.full = 'x >= {tenths}/10'
            control = {{ until = ['full'], duration = 70 }}"
        ));
        assert_near(batch.batch_time(), 0.1 * tenths / rate, 1e-9);
    }
}
