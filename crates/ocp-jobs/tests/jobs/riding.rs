//! Closed loops that come to rest on a soft bound, where the penalty is far steeper than what a step can gain.

use super::*;

/// Every cost wants x higher than its bound, and a linear penalty above the multiplier is exact.
#[test]
fn a_level_rides_on_its_soft_bound_under_any_penalty() {
    for penalty in ["10", "100", "1e4", "1e6", "{ linear = 100, quadratic = 1 }"] {
        for cost in ["u^2 + (4 - x)", "0.1*u^2 + (x - 3)^2", "0.01*u - x"] {
            for (least, intervals) in [(0, 4), (-1, 4), (0, 15)] {
                let result = controlled(&format!(
                    "states.x = {{ initial = 0, max = 1, soft = {penalty} }}\ninputs.u = {{ min = {least}, max = 2, guess = 0.5 }}
                    dynamics.x = 'u'\nhorizon = {{ length = 4, intervals = {intervals} }}\ncost.integral = '{cost}'"
                ));
                assert_near(result.to_json()["final_states"]["x"].as_f64(), 1.0, 1e-6);
            }
        }
    }
}

/// Each node costs ½·w·v² − v for a violation v, in thousandths, which is least at v = 1/w.
#[test]
fn a_quadratic_penalty_converges_far_from_zero() {
    let result = controlled(
        "states.x = { initial = 1e5, max = 100000.001, soft = { quadratic = 2e9 } }\ninputs.u = { min = -1, max = 2 }
        dynamics.x = '1e-3*u'\nhorizon = { length = 10, intervals = 10 }\ncost.integral = '0.01*u - 1e3*(x - 1e5)'",
    );
    assert_near(result.to_json()["final_states"]["x"].as_f64(), 100_000.001 + 1e-3 / 2e3, 1e-8);
}
