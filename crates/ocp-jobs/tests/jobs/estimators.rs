//! What an estimator assumes, what bounds it, and what a closed loop shows of its plant.

use super::*;

const LOOP: &str = "
parameters.k = 1
states.T = { initial = 350, unit = 'K' }
inputs.u = { min = 0, max = 100, guess = 50 }
dynamics.T = 'u - k*(T - 300)'
horizon = { length = 2, intervals = 4 }
cost.track = [{ output = 'T', target = 350 }]
control.duration = 20
measurements.T = { noise = 0.05 }
plant.k = 1.2
";

fn last(result: &ControlResult, key: &str, name: &str) -> Option<f64> {
    result.to_json()[key][name].as_array()?.last()?.as_f64()
}

#[test]
fn an_assumed_drift_is_shown_and_warns_where_it_swamps_a_sensor() {
    let assumed = controlled(&format!("{LOOP}estimator.k = {{ deviation = 0.3, drift = 0 }}"));
    assert_near(assumed.to_json()["assumed"]["T"]["drift"].as_f64(), 3.5 / 0.5f64.sqrt(), 1e-12);
    assert!(assumed.warnings().concat().contains("drift by 3.5 K a sample"), "{:?}", assumed.warnings());
    for estimator in ["kalman", "moving_horizon"] {
        let stated = controlled(&format!(
            "{LOOP}estimator = {{ k = {{ deviation = 0.3, drift = 0.001 }}, T = {{ deviation = 1, drift = 0.01 }} }}
            control.estimator = '{estimator}'"
        ));
        assert_eq!(stated.warnings(), [""; 0]);
        assert_near(last(&stated, "estimates", "k"), 1.2, 0.005);
    }
}

#[test]
fn a_frozen_sensor_is_named_until_it_moves_again() {
    let reading = |k: u32| if (20..40).contains(&k) { 349.0 } else { 350.0 + 0.05 * f64::from(k * k).sin() };
    let lines: String = (0..50).map(|k| format!("{{\"measurements\": {{\"T\": {}}}}}\n", reading(k))).collect();
    let mut replies = Vec::new();
    LiveController::new(&parse(LOOP), &ControlOptions::default())
        .unwrap()
        .serve(lines.as_bytes(), &mut replies)
        .unwrap();
    let replies = String::from_utf8(replies).unwrap();
    let named = replies.lines().enumerate().filter(|own| own.1.contains(r#""frozen":["T"]"#));
    assert_eq!(Vec::from_iter(named.map(|own| own.0)), Vec::from_iter(30..40));
}

#[test]
fn a_moving_horizon_keeps_its_bounds() {
    let text = format!(
        "{LOOP}estimator.k = {{ deviation = 0.3, drift = 0.1, max = 1.1 }}\ncontrol.estimator = 'moving_horizon'"
    );
    let estimates = controlled(&text).to_json()["estimates"]["k"].clone();
    assert_near(estimates.as_array().unwrap().iter().filter_map(|own| own.as_f64()).reduce(f64::max), 1.1, 1e-9);
}

#[test]
fn a_limit_that_is_crossed_only_between_samples_is_reported() {
    // x = sin(2πt), which is 0 at every sample.
    let result = controlled(
        "states.x = { initial = 0, max = 0.5 }\ninputs.u = 0\ndynamics.x = '2*pi*cos(2*pi*t)'
        horizon = { length = 2, intervals = 2 }\ncost.integral = 'u^2'",
    );
    assert!(result.warnings().concat().contains("between samples"), "{:?}", result.warnings());
    let between = result.to_json()["violations_between_samples"].clone();
    assert_near(between.as_object().unwrap().values().next().unwrap()["largest"].as_f64(), 0.5, 0.02);
}
