//! The jobs, called as a program calls them. The tests of `ocp-cli` cover them further, through the command line.

mod batches;
mod cancelling;
mod causes;
mod dead_time;
mod design;
mod errors;
mod estimators;
mod events;
mod fits;
mod guesses;
mod include;
mod kinks;
mod literature;
mod pulses;
mod results;
mod riding;
mod saddles;
mod schedules;
mod starts;
mod stateless;
mod sweeps;
mod switches;
mod terms;
mod units;
mod worth;

use ocp_jobs::*;

/// x′ = u − k·x from x = 1, which is to follow a setpoint.
const LAG: &str = "
    parameters = { k = 2, twice = '2*k' }
    states.x = 1
    inputs.u = { min = 0, max = 10, guess = 0 }
    signals.goal = 3
    dynamics.x = 'u - k*x'
    report.outputs = ['twice*x']
    horizon = { length = 2, intervals = 8 }
    cost.track = [{ output = 'x', target = 'goal' }]
";

fn parse(text: &str) -> ProblemFile {
    ProblemFile::parse(text, &ReadOptions::default()).unwrap()
}

#[track_caller]
fn assert_near(found: Option<f64>, expected: f64, tolerance: f64) {
    assert!(found.is_some_and(|found| (found - expected).abs() <= tolerance), "found {found:?}, expected {expected}");
}

#[track_caller]
fn solved(text: &str) -> SolveResult {
    let result = solve(&parse(text), &SolveOptions::default()).unwrap();
    assert!(result.is_solved(), "{text}\n{}", result.summary());
    result
}

#[track_caller]
fn controlled(text: &str) -> ControlResult {
    let result = control(&parse(text), &ControlOptions::default()).unwrap();
    assert!(result.is_solved(), "{text}\n{}{:?}", result.summary(), result.warnings());
    result
}

/// Reading the problem, or else solving it, is refused with these `words`.
#[track_caller]
fn assert_refused(text: &str, words: &str) {
    let problem = ProblemFile::parse(text, &ReadOptions::default()).map_err(Error::from);
    let error = problem.and_then(|problem| solve(&problem, &SolveOptions::default())).unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

/// A folder with these files.
fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}
