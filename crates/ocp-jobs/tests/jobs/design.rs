//! Design parameters, and the best steady state.

use ocp_jobs::builder::{Design, Horizon, Input, State, Steady};

use super::*;

/// x′ = u from x = `start` to x = `end` in a time of one. The best u is constant, and costs (end − start)².
fn transfer(more: &str) -> String {
    format!(
        "dynamics.x = 'u'\nhorizon = {{ length = 1, intervals = 5 }}\nparameters = {{ p = 1, twice = '2*p' }}\n{more}"
    )
}

#[test]
fn whatever_is_a_formula_of_a_design_parameter_follows_it() {
    for (more, design, objective) in [
        ("states.x = { initial = 'p', final = 3 }\ninputs.u = 0", 1.5, 4.5),
        ("states.x = { initial = -3, final = '-twice' }\ninputs.u = 0", 1.2, 1.8),
        ("states.x = { initial = 0, final = 3 }\ninputs.u = { max = 'twice' }", 1.5, 11.25),
        ("states.x = { initial = 0, final = 3, max = 'p + 1' }\ninputs.u = 0", 2.0, 13.0),
        // The bound does not hold at the first node: 5·(4 − p)² + 1.25·(p − 3)² + p² is least at p = 95/29.
        ("states.x = { initial = 4, final = 3, max = 'p' }\ninputs.u = 0", 95.0 / 29.0, 91.25 - 23.75 * 95.0 / 29.0),
        ("states.x = { initial = 0, final = 3 }\ninputs.u = 0\nconstraints.path = ['-1 <= u <= twice']", 1.5, 11.25),
        ("states.x = 0\ninputs.u = 0\nconstraints.final = ['x == 3 - p']", 1.5, 4.5),
        ("states.x = 0\ninputs.u = 0\nsignals.s = [[0, 0], [0.5, 'p']]\nconstraints.final = ['x + s == 3']", 1.5, 4.5),
        ("states.x = { initial = 0, final = 1 }\ninputs.u = 0\nconstraints.initial = ['p >= 2']", 2.0, 5.0),
    ] {
        let result =
            solved(&transfer(&format!("design.p = {{}}\ncost = {{ integral = 'u^2', final = 'p^2' }}\n{more}")));
        assert_near(result.value("p"), design, 1e-5);
        assert_near(Some(result.objective()), objective, 1e-5);
    }
}

#[test]
fn results_show_the_chosen_design_and_a_simulation_takes_it_over() {
    let text = "
        parameters.gain = 1
        design.gain = { min = 0.5, max = 2 }
        states.x = 0
        inputs.u = { min = 0, max = 1 }
        dynamics.x = 'gain*u'
        report.outputs = ['gain*x']
        horizon = { length = 1, intervals = 4 }
        cost = { maximize = true, final = 'x - 0.25*gain' }";
    let result = solved(text);
    assert_near(Some(result.objective()), 1.5, 1e-7);
    assert_near(result.series("gain*x").unwrap().last().copied(), 4.0, 1e-6);
    assert_near(
        result.prices().iter().find(|own| own.name == "gain" && own.limit == "max").map(|own| own.price),
        0.75,
        1e-6,
    );
    let played = simulate(&parse(text), &SimulateOptions::default().with_inputs_from(result.to_saved())).unwrap();
    assert_near(played.final_value("x"), 2.0, 1e-6);
    let study = solve_study(&parse(text), &Cases::new().with_values("gain", &[1.0]), &SolveOptions::default()).unwrap();
    assert!(study.warnings()[0].contains("only its start is varied"));
    let table = SavedSolution::read(folder_with(&[("u.csv", "t,u\n0,1\n1,1\n")]).path().join("u.csv")).unwrap();
    let played = simulate(&parse(text), &SimulateOptions::default().with_inputs_from(table)).unwrap();
    assert!(played.warnings()[0].contains("without the design parameter `gain`"));
    assert!(controlled(text).warnings()[0].contains("does not choose the design"));
}

#[test]
fn several_starts_draw_the_design() {
    let text = transfer(
        "design.p = { min = -3, max = 3 }\nstates.x = { initial = 0, final = 1 }\ninputs.u = 0\ncost = { integral = 'u^2', final = '(p^2 - 1)^2 + 0.3*p' }",
    );
    assert!(solved(&text).value("p").unwrap() > 0.0);
    let best = solve(&parse(&text), &SolveOptions::default().with_starts(12)).unwrap();
    assert!(best.value("p").unwrap() < 0.0 && best.minima().len() == 2, "{}", best.summary());
}

#[test]
fn what_cannot_follow_is_refused() {
    let base = "states.x = 0\ninputs.u = 0\n";
    assert_refused(
        &transfer(&format!("{base}design.p = {{}}\ncost.track = [{{ output = 'x', target = 1, weight = 'twice' }}]")),
        "design parameter `p`",
    );
    assert_refused(&transfer(&format!("{base}design.q = {{}}")), "`q` is not a parameter");
    assert_refused(
        &transfer(&format!("{base}design.p = {{}}\nsignals.s = [[0, 0], ['p', 1]]")),
        "a solve cannot choose it",
    );
    assert_refused(&transfer(&format!("{base}design.p = {{ min = 2, max = 1 }}")), "crossed");
}

/// At rest x = u/k, so the profit 3·x − u² − k is best at u = 1.5/k, unless a limit binds.
const AT_REST: &str = "
    parameters.k = 1
    states.x = 0
    inputs.u = { min = 0, max = 5, guess = 1, previous = 0 }
    dynamics.x = 'delay(u, 2) - k*x'
    steady.maximize = '3*x - u^2 - k'
";

/// With x = u ≤ k, the profit 4·x − k² is best at k = 2. If the bound costs only 3 a unit, u goes to 5 and k to 1.5.
#[test]
fn a_steady_state_is_reported_with_the_bounds_of_its_design() {
    let text = "parameters.k = 1\ndesign.k = { min = 0.5, max = 4 }\ninputs.u = { min = 0, max = 5, guess = 0.5 }
        states.x = { initial = 0, max = 'k' }\ndynamics.x = 'u - x'\nsteady.maximize = '4*x - k^2'";
    let hard = steady(&parse(text), &SteadyOptions::default()).unwrap();
    assert_near(hard.value("k"), 2.0, 1e-7);
    assert_eq!(Vec::from_iter(hard.prices().iter().map(|own| (own.name.as_str(), own.limit))), [("x", "max")]);
    assert!(hard.to_html().contains("is at most 2<") && hard.warnings().is_empty(), "{}", hard.to_html());
    let folder = folder_with(&[("plant.toml", &text.replace("design.k = { min = 0.5, max = 4 }", ""))]);
    hard.write(folder.path()).unwrap();
    std::fs::write(folder.path().join("next.toml"), "include = ['plant.toml', 'initial.toml']").unwrap();
    let next = ProblemFile::read(folder.path().join("next.toml"), &ReadOptions::default()).unwrap();
    assert_near(steady(&next, &SteadyOptions::default()).unwrap().value("x"), 2.0, 1e-7);
    let soft =
        steady(&parse(&text.replace("'k' }", "'k', soft = { linear = 3 } }")), &SteadyOptions::default()).unwrap();
    assert_near(soft.objective(), 20.0 - 2.25 - 10.5, 1e-6);
    let html = soft.to_html();
    assert!(html.contains("10.5<") && !html.contains("error of integration"), "{html}");
    assert_eq!(soft.warnings(), ["`x` is 5, outside its bounds"]);
}

#[test]
fn the_best_steady_state_keeps_its_limits_and_prices_them() {
    let best = |text: &str| steady(&parse(text), &SteadyOptions::default()).unwrap();
    assert_near(best(AT_REST).objective(), 1.25, 1e-8);
    let limited = best(&format!("{AT_REST}constraints.path = ['x <= 1']"));
    assert!(limited.is_solved() && limited.prices().len() == 1 && limited.eigenvalues().is_some());
    assert_near(limited.value("u"), 1.0, 1e-8);
    assert_near(Some(limited.prices()[0].price), 1.0, 1e-6);
    assert_near(best(&AT_REST.replace("max = 5,", "values = [0, 1.2, 2],")).value("u"), 1.2, 1e-9);
    assert_near(best(&format!("{AT_REST}design.k = {{ min = 0.5, max = 1.2 }}")).value("k"), 0.5, 1e-8);
    let impossible = best(&format!("{AT_REST}constraints.path = ['x >= 6']"));
    assert!(
        impossible.status() == "locally_infeasible" && impossible.summary().contains("x >= 6"),
        "{}",
        impossible.summary()
    );
    assert_near(steady(&parse(AT_REST), &SteadyOptions::default().with_input("u", 4.0)).unwrap().value("x"), 4.0, 1e-8);
}

#[test]
fn the_builder_states_the_same() {
    let mut model = ProblemBuilder::new("store");
    let size = model.parameter("size", 1);
    model.design(&size, Design::new().with_bounds(0, 9));
    let level = model.state("level", State::new().with_bounds(0, &size).with_guess_pairs([(0, 0), (2, 1)]));
    let pump = model.input("pump", Input::new().with_bounds(0, 3).with_previous(1));
    model.dynamics(&level, pump.delay(0.5) - builder::Formula::time().less_than(1).choose(0, 2));
    model.horizon(Horizon::new(2, 4));
    model.periodic(&level);
    model.initial_constraint(level.at_most(5));
    model.maximize_cost(true);
    model.final_cost(-(&size * 0.1 + pump.peak()) + pump.integral() * 0.0 + level.start() * 0.0);
    model.steady(Steady::new().with_minimize(&pump));
    let problem = model.build().unwrap();
    let result = solve(&problem, &SolveOptions::default()).unwrap();
    assert_near(Some(result.objective()), -1.1, 1e-6);
    assert_near(Some(solved(&problem.to_toml()).objective()), -1.1, 1e-6);
    let replaced =
        problem.model(&[]).unwrap().problem().unwrap().with_final_cost(esdirk_core::formula!(|at| [at.states()[0]]));
    assert!(replaced.check().unwrap_err().to_string().contains("cannot be replaced"));
}
