//! What a report says to someone who decides.

use super::*;

/// The report's text, with a bar after each cell and label.
fn report(folder: &Folder, line: &str) -> String {
    assert!(folder.run(&format!("{line} --out r")).code < 2, "{line}");
    let html = folder.read("r/report.html");
    let body = ["</td>", "</th>", "</text>"]
        .into_iter()
        .fold(html.split_once("<body>").unwrap().1.to_owned(), |text, tag| text.replace(tag, "|"));
    let text: String = body.split('<').map(|part| part.split_once('>').map_or(part, |own| own.1)).collect();
    assert!(!text.contains('`'), "{text}");
    text.replace("&#39;", "'").replace("&lt;", "<").replace("&gt;", ">")
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    parts.iter().fold(text, |rest, part| {
        rest.split_once(part).unwrap_or_else(|| panic!("no `{part}` in its place in\n{text}")).1
    });
}

/// The flow stays at its bound of 1, so the level is t: energy 2·1², shortfall ∫(4 − t) dt = 6, and a final cost of −2. At the guess of 0.5
/// they are 0.5, 7 and −1. A higher bound u changes the cost 0.1·2u² + 8 − 2u − 2u by 0.4 − 4.
const FILLING: &str = r#"
    time = { unit = "h" }
    states.level = { initial = 0, unit = "m" }
    inputs.flow = { min = 0, max = 1, guess = 0.5, unit = "m/h" }
    dynamics.level = "flow"
    horizon = { length = 2, intervals = 4 }
    cost = { integral = "running", final = "value" }
    report.outputs = ["running"]
    [definitions]
    running = { formula = "0.1*flow^2 + (4 - level)", unit = "EUR/h" }
    value = { formula = "-level", unit = "EUR" }
"#;

#[test]
fn a_solve_opens_with_what_to_do_and_what_that_is_worth() {
    let text = report(&Folder::with(FILLING), "solve p.toml");
    assert_in_order(
        &text,
        &[
            "flow: hold it at its maximum of 1 m/h throughout.",
            "time [h]|",
            "The cost is 4.2 EUR. Holding the inputs at their guesses (flow at 0.5 m/h) would give 6.05 EUR, so the answer saves 1.85 EUR (30.6%).",
            "0.1*flow^2 over time|0.2|0.05|",
            "(4 - level) over time|6|7|",
            "value at the end|-2|-1|",
            "flow is at most 1 m/h|between 0 h and 2 h|1 m/h more lowers it by 3.6 EUR|",
            "running [EUR/h]|",
            "The solver's work",
        ],
    );
    assert!(!text.split("The solver's work").next().unwrap().contains("KKT"));
}

/// The plant fills at half the model's rate, so the level is t/2 under control and t/4 at the guess: shortfalls of 7 and 7.5.
#[test]
fn a_closed_loop_is_compared_with_held_inputs_on_its_own_plant() {
    let plant = FILLING.replace(r#"level = "flow""#, "level = 'k*flow'\nparameters.k = 1\nplant.k = 0.5");
    let folder = Folder::with(&plant);
    assert_in_order(
        &report(&folder, "control p.toml"),
        &[
            "The cost is 7.2 EUR. Holding the inputs at their guesses (flow at 0.5 m/h) would give 7.55 EUR, so the controller saves 0.35 EUR",
            "0.1*flow^2 over time|0.2|0.05|",
            "(4 - level) over time|7|7.5|",
            "which these figures leave out",
        ],
    );
    folder.write("p.toml", &format!("control.shrinking = true\nconstraints.final = ['level >= 0.75']\n{plant}"));
    assert_in_order(
        &report(&folder, "control p.toml"),
        &[
            "The cost is 6.2 EUR.",
            "7.05 EUR, but would break the limit on level >= 0.75 (by 0.25)",
            "the batch's end|-1|-0.5|",
            "level [m]|0|0.75|0|0.75|",
            "level [m]|1|",
        ],
    );
}

/// Held at 0.5, the input gives x = t/2 and a running cost of 4.25·t − t²/4.
#[test]
fn held_inputs_run_a_batch_of_their_own_and_are_held_to_all_limits() {
    let base =
        "states.x = { initial = 0 }\ninputs.u = { min = 0, max = 2, guess = 0.5, previous = 0 }\ndynamics.x = 'u'
        horizon = { length = 8, intervals = 4 }\ncost.integral = 'u^2 + (4 - x)'";
    let batch = |more: &str| format!("{base}\ncontrol.shrinking = true\n{more}");
    for (file, words) in [
        (batch("events.full = 'x >= 3.1'"), "would give 16.74,"),
        (
            batch("").replace("length = 8", "length = { guess = 6, min = 1, max = 9 }"),
            "for 6 units of time, would give 16.5,",
        ),
        (batch("constraints.final = ['integral(u) >= 5']"), "gives nothing to compare with"),
        (base.replace("previous = 0", "previous = 0, max_step = 0.2"), "the moves of u (by 0.3)"),
        (base.replace("min = 0, max = 2", "values = [0, 2]"), "the values of u (by 0.5)"),
        (base.replace("initial = 0", "initial = 0, max = 3"), "the limit on x (by 1)"),
        (
            base.replace("0.5", "0") + "\nevents.full = 'x >= 1'\ncontrol = { until = ['full'], duration = 1e6 }",
            "would not end within 100 samples",
        ),
    ] {
        assert_in_order(&report(&Folder::with(&file), "control p.toml"), &[words]);
    }
}

#[test]
fn held_inputs_meet_the_same_disturbances_and_an_unstable_loop_adds_up() {
    let noisy =
        "states.x = 1\ninputs.u = { min = -9, max = 9, rate_weight = 1 }\nhorizon = { length = 2, intervals = 8 }
        cost = { integral = 'u^2', track = [{ output = 'x', target = 0, weight = 9 }] }
        control.duration = 60\nplant.x = { drift = 0.1 }\nmeasurements.x = { noise = 0.01, dropout = 0.1 }";
    let folder = Folder::with(&format!("{noisy}\ndynamics.x = '-x'"));
    assert_in_order(&report(&folder, "control p.toml"), &["which is as good."]);
    folder.write("p.toml", &format!("{noisy}\ndynamics.x = 'x + u'"));
    let text = report(&folder, "control p.toml");
    assert_in_order(&text, &["u^2 over time|", "missing the target of x|", "moving u|", "in all|"]);
    assert!(!text.contains("error of integration"), "{text}");
}

#[test]
fn guesses_that_break_a_limit_are_no_alternative_and_a_failure_is_no_answer() {
    let folder = Folder::with(&format!("constraints.final = ['integral(flow) >= 1.5']\n{FILLING}"));
    assert_in_order(
        &report(&folder, "solve p.toml"),
        &["would give 6.05 EUR, but would break the limit on integral(flow) >= 1.5 (by 0.5)."],
    );
    folder.write("p.toml", &format!("constraints.final = ['level >= 9']\n{FILLING}"));
    let text = report(&folder, "solve p.toml");
    assert!(text.contains("Not solved: locally infeasible") && !text.contains("What to do") && !text.contains("saves"));
}

#[test]
fn the_terms_add_up_to_the_objective() {
    let folder = Folder::new();
    let files = ["problem-files.md", "recipes.md", "control.md"].into_iter().flat_map(|page| blocks(page, "toml"));
    let files: Vec<String> = files.filter(|text| text.contains("[horizon]") && !text.contains("include")).collect();
    assert!(files.len() > 6);
    for file in files {
        folder.write("p.toml", &file);
        let text = report(&folder, "solve p.toml");
        assert!(text.contains(" would give ") && !text.contains("error of integration"), "{file}\n{text}");
    }
}

#[test]
fn dates_follow_the_local_clock() {
    let dated =
        FILLING.replace(r#"unit = "h" }"#, r#"unit = "h", origin = 2025-03-30 01:00:00, zone = "Europe/Berlin" }"#);
    let text = report(&Folder::with(&dated), "solve p.toml");
    assert_in_order(
        &text,
        &["01:00|", "03:00|", "from 30 Mar 2025, 01:00 (Europe/Berlin)|", "between 30 Mar 01:00 and 30 Mar 04:00"],
    );
    assert!(!text.contains("02:30"));
}

#[test]
fn indexed_states_are_profiles_and_heat_maps() {
    let rod = blocks("large-models.md", "toml").remove(0).replace("n = 100", "n = 30");
    let folder = Folder::with(&rod);
    for line in ["solve", "simulate", "steady", "control --duration 20"] {
        let text = report(&folder, &format!("{line} p.toml"));
        assert!(
            text.contains("T (30 elements)|") && text.contains("index|") && !text.contains("more, which"),
            "{text}"
        );
    }
    assert!(report(&folder, "control p.toml --duration 20 --runs 2").contains("Profiles at the last sample"));
    assert_in_order(&report(&folder, "solve p.toml --vary T[1]=20,30"), &["final T|", "T[1] = 30|", "index|"]);
    assert!(report(&folder, "simulate p.toml --vary heater=50,60").contains("Final profiles of 2 cases"));
    folder.write(
        "p.toml",
        "simulate.end = 1\nstates.'T[i=1..4,j=1..5]' = 'i*j'\ndynamics.'T[i=1..4,j=1..5]' = '-T[i,j]'",
    );
    assert_in_order(&report(&folder, "simulate p.toml"), &["T at the end|", "first index|", "second index|"]);
}

#[test]
fn a_design_is_a_table_and_a_steady_state_is_compared_too() {
    let design =
        "parameters.size = 1\ndesign.size = { min = 0, max = 9, unit = 'm3' }\nstates.x = 0\ndynamics.x = 'size - x'";
    let folder = Folder::with(&format!(
        "{design}\nsteady.maximize = '4*x - size^2'\nhorizon = {{ length = 1, intervals = 2 }}\ncost.final = '(size - 3)^2'"
    ));
    assert_in_order(
        &report(&folder, "solve p.toml"),
        &["design parameter|choose|guess|min|max|", "size [m3]|3|1|0|9|"],
    );
    assert_in_order(
        &report(&folder, "steady p.toml"),
        &[
            "It is stable",
            "size [m3]|2|",
            "is 4.",
            "would give 3, so the answer gains 1 ",
            "4*x|8|4|",
            "− size^2|-4|-1|",
        ],
    );
}

/// The interior-point method that this flat optimum needs leaves a small multiplier on every bound.
#[test]
fn limits_that_are_never_reached_have_no_price() {
    let file = blocks("problem-files.md", "toml").into_iter().find(|text| text.contains("bought")).unwrap();
    let result = Folder::with(&file.replace("min = -2, max = 2", "min = -20, max = 20")).solved("solve p.toml");
    assert!(result["prices"].as_array().unwrap().iter().all(|own| own["name"] != "charge"), "{}", result["prices"]);
}

#[test]
fn an_hourly_rate_over_minutes_is_converted_and_a_limit_says_how_often_it_binds() {
    let folder = Folder::with(&FILLING.replace(r#"unit = "h""#, r#"unit = "min""#).replace(r#", final = "value""#, ""));
    assert_in_order(&report(&folder, "solve p.toml"), &["The cost is 0.10333 EUR.", "60 times as large"]);
    let pulses = "signals.wish = [[0, 2], [1, 0], [3, 2]]\ninputs.u = { max = 1 }\nstates.x = 0\ndynamics.x = 'u'";
    folder.write(
        "p.toml",
        &format!("{pulses}\nhorizon = {{ length = 4, intervals = 4 }}\ncost.integral = '(u - wish)^2'"),
    );
    assert_in_order(
        &report(&folder, "solve p.toml"),
        &["u is at most 1|at 2 of the 4 times between t = 0 and t = 4|one unit more lowers it by 4|"],
    );
}
