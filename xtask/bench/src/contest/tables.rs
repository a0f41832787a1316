//! The comparison as tables and a figure.

use super::side::{Task, describe};
use super::{DEFAULTS, Entry, FROM_FILE, Finish, GIVEN_STEPS, SIDES, TUNED, TWO_THREADS, VARIANTS};
use crate::models::{LARGE, PLANTS, STIFF};
use crate::publish::{self, Scores, Target};
use crate::timing::{ROUNDS, median};
use crate::{Arguments, Result};
use ocp_report::{Cell, Figure, Panel, Series, Table, duration, number};

/// One comparison, which has a time for each side and problem.
#[derive(Clone, Copy)]
struct Work {
    title: &'static str,
    task: Task,
    /// Whether explicit methods may take part.
    any_method: bool,
    /// Whether the part of the time counts, instead of the whole.
    part: bool,
}

const fn work(title: &'static str, task: Task) -> Work {
    Work { title, task, any_method: true, part: false }
}

const INTERVALS: Work = Work { any_method: false, ..work("intervals, implicit", Task::Intervals) };
const ANY_INTERVALS: Work = work("intervals, any method", Task::Intervals);
const SOLVE: Work = work("whole solve", Task::Solve);
const RTI: Work = work("real-time iteration", Task::Rti);
const CONTROL: Work = work("controller's step", Task::Control);
const QP: Work = Work { part: true, ..work("one QP", Task::Solve) };
const TRAJECTORY: Work = work("stiff trajectory", Task::Trajectory);
const EDIT: Work = work("file to answer", Task::Edit);
const WARM_EDIT: Work = Work { part: true, ..work("file to answer, Python running", Task::Edit) };

/// How many times as fast one of our sides is as the best of some others.
#[derive(Clone, Copy)]
struct Comparison<'a> {
    work: Work,
    problems: &'a [&'a str],
    ours: &'a str,
    others: &'a [&'a str],
}

impl Finish {
    /// The time of one round, or their median. A slow side has fewer turns than there are rounds.
    fn seconds(&self, part: bool, round: Option<usize>) -> Option<f64> {
        let times = self.turns.iter().map(|turn| if part { turn.part_seconds } else { Some(turn.seconds) });
        let times: Vec<f64> = times.collect::<Option<_>>()?;
        Some(round.map_or_else(|| median(&times), |round| times[round % times.len()]))
    }
}

fn geometric_mean(values: &[f64]) -> f64 {
    values.iter().product::<f64>().powf(1.0 / values.len() as f64)
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

struct Results<'a>(&'a [Entry]);

impl Results<'_> {
    /// The time of the quickest accurate entry among `sides`.
    fn time(&self, work: Work, problem: &str, sides: &[&str], round: Option<usize>) -> Option<f64> {
        let entries = self.0.iter().filter(|Entry { case, side, .. }| {
            (case.task, case.problem) == (work.task, problem)
                && (work.any_method || !case.explicit)
                && sides.contains(side)
        });
        let whole = |finish: &Finish| finish.seconds(false, None).unwrap_or(f64::INFINITY);
        let accurate = entries.flat_map(|entry| &entry.finish).filter(|finish| finish.error <= 1.0);
        accurate.min_by(|a, b| whole(a).total_cmp(&whole(b)))?.seconds(work.part, round)
    }

    /// For each problem that the others answer. Where we do not, it is zero.
    fn ratios<'a>(&self, of: Comparison<'a>, round: Option<usize>) -> Vec<(&'a str, f64)> {
        let ratio = |&problem: &&'a str| {
            let [ours, theirs] = [&[of.ours], of.others].map(|sides| self.time(of.work, problem, sides, round));
            Some((problem, theirs? / ours.unwrap_or(f64::INFINITY)))
        };
        of.problems.iter().filter_map(ratio).collect()
    }

    /// Adds a row for the mean and one for the worst problem, where each has a target. Without either it adds the mean.
    fn score(&self, scores: &mut Scores, what: &str, of: Comparison<'_>, [mean, worst]: [Option<f64>; 2]) {
        let ratios = if self.0.iter().any(|entry| entry.side == of.ours) { self.ratios(of, None) } else { Vec::new() };
        let Some(&(loser, _)) = ratios.iter().min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
        let mut push = |what: &str, summary: fn(&[f64]) -> f64, target: Option<f64>, from: String| {
            let of_round = |round| summary(&self.ratios(of, round).iter().map(|own| own.1).collect::<Vec<_>>());
            let mut rounds: Vec<f64> = (0..ROUNDS).map(Some).map(of_round).collect();
            rounds.sort_by(f64::total_cmp);
            let from = format!("{from}; rounds {} to {}", number(rounds[0], 3), number(rounds[ROUNDS - 1], 3));
            scores.push(what, of_round(None), "×", target.map_or(Target::None, Target::AtLeast), &from);
        };
        let each: Vec<String> =
            ratios.iter().map(|(problem, ratio)| format!("{problem} {}", number(*ratio, 2))).collect();
        match (mean, worst) {
            (None, Some(_)) => push(what, least, worst, format!("least of {}", each.join(", "))),
            _ => push(what, geometric_mean, mean, format!("mean of {}", each.join(", "))),
        }
        if mean.and(worst).is_some() {
            push(&format!("{what}, at worst"), least, worst, loser.into());
        }
    }

    fn scores(&self) -> Scores {
        let (small, large) = PLANTS.split_at(PLANTS.len() - LARGE);
        let of = |work, ours, others| Comparison { work, problems: &PLANTS, ours, others };
        let (acados, casadi) = (&["acados"][..], &["casadi"][..]);
        let intervals = |problems| Comparison { problems, ..of(INTERVALS, TUNED, acados) };
        let trajectory = Comparison { problems: &STIFF, ..of(TRAJECTORY, TUNED, &["diffsol", "casadi"]) };
        let rows = [
            ("whole solve with defaults, against acados", of(SOLVE, DEFAULTS, acados), [Some(2.0), Some(1.0)]),
            ("whole solve, tuned, against acados", of(SOLVE, TUNED, acados), [Some(4.0), None]),
            ("whole solve with defaults, against CasADi", of(SOLVE, DEFAULTS, casadi), [None, None]),
            ("whole solve, tuned, against CasADi", of(SOLVE, TUNED, casadi), [Some(5.0), None]),
            ("controller's step with defaults, against tuned", of(CONTROL, DEFAULTS, &[TUNED]), [Some(0.6), None]),
            ("the same, against tuned steps alone", of(CONTROL, DEFAULTS, &[GIVEN_STEPS]), [Some(0.6), None]),
            ("real-time iteration, against acados", of(RTI, TUNED, acados), [Some(3.0), Some(1.5)]),
            ("intervals up to 8 states, implicit, against acados", intervals(small), [None, Some(5.0)]),
            ("intervals from 20 states, implicit, against acados", intervals(large), [None, Some(2.0)]),
            ("intervals, any method, against acados", of(ANY_INTERVALS, TUNED, acados), [None, None]),
            ("one QP, against acados's best QP solver", of(QP, TUNED, acados), [None, Some(1.2)]),
            ("stiff trajectory, against diffsol and CVODES", trajectory, [Some(1.2), None]),
            ("file to answer with defaults, against a CasADi script", of(EDIT, DEFAULTS, casadi), [None, Some(20.0)]),
            ("the same, with Python already running", of(WARM_EDIT, DEFAULTS, casadi), [None, None]),
            (
                "whole solve from a file, against the model in Rust",
                of(SOLVE, FROM_FILE, &[DEFAULTS]),
                [None, Some(0.5)],
            ),
            ("whole solve on two threads, against one", of(SOLVE, TWO_THREADS, &[DEFAULTS]), [None, None]),
        ];
        let mut scores = Scores::default();
        rows.into_iter().for_each(|(what, of, targets)| self.score(&mut scores, what, of, targets));
        scores
    }

    /// The few figures of the README.
    fn headlines(&self) -> Table {
        let rows = [
            ("a whole solve", SOLVE, DEFAULTS, "acados", "acados"),
            ("a whole solve", SOLVE, TUNED, "acados", "acados"),
            ("a real-time iteration", RTI, TUNED, "acados", "acados"),
            ("from a file to its answer", EDIT, DEFAULTS, "casadi", "a CasADi script"),
        ];
        let mut table = Table::new(["work", "this toolkit", "against", "speed"]);
        for (what, work, ours, peer, label) in rows {
            let others = &[peer];
            let ratios = self.ratios(Comparison { work, problems: &PLANTS, ours, others }, None);
            let mean = geometric_mean(&ratios.iter().map(|own| own.1).collect::<Vec<_>>());
            let speed = if ratios.is_empty() { "not measured".into() } else { format!("{}×", number(mean, 2)) };
            let settings = if ours == DEFAULTS { "with defaults, and its check" } else { "tuned" };
            table.push([what, settings, label, &speed].map(Cell::from));
        }
        table
    }

    fn times(&self) -> Table {
        let sides = [&[DEFAULTS, TUNED], &SIDES[VARIANTS.len()..]].concat();
        let mut table = Table::new(["work", "problem"].iter().chain(&sides));
        for work in [SOLVE, CONTROL, RTI, INTERVALS, ANY_INTERVALS, QP, TRAJECTORY, EDIT] {
            for problem in PLANTS.iter().chain(&STIFF) {
                let times: Vec<_> = sides.iter().map(|side| self.time(work, problem, &[side], None)).collect();
                if times.iter().any(Option::is_some) {
                    let cells = times.into_iter().map(|time| time.map(duration).into());
                    table.push([work.title.into(), (*problem).into()].into_iter().chain(cells));
                }
            }
        }
        table
    }

    /// A row for each entry. The manual leaves out the times, which its other table has.
    fn details(&self, with_times: bool) -> Table {
        let headings = ["row", "side"].into_iter().chain(with_times.then_some("time"));
        let mut table = Table::new(headings.chain(["error / allowed", "iterations", "settings"]));
        for Entry { case, side, finish, version } in self.0 {
            let build = version.split_once("BLASFEO for").and_then(|(_, rest)| rest.split(',').next()).unwrap_or("");
            let head = [case.name().into(), format!("{side}{build}").into()];
            let time = finish.as_ref().and_then(|finish| finish.seconds(false, None)).map(duration);
            table.push(head.into_iter().chain(with_times.then(|| time.into())).chain(match finish {
                Some(Finish { settings, turns, error }) => {
                    [Cell::rounded(*error, 2), turns[0].iterations.into(), describe(settings).into()]
                }
                None => ["", "", "none is accurate enough"].map(Cell::from),
            }));
        }
        table
    }

    fn figure(&self) -> Figure {
        let panel = |work: Work| {
            let places: Vec<f64> = (0..PLANTS.len()).map(|place| place as f64).collect();
            let panel = Panel::new("", "time [ms]").title(work.title).log_y().categories(PLANTS);
            let sides = [(DEFAULTS, "defaults"), (TUNED, "tuned"), ("acados", "acados"), ("casadi", "CasADi")];
            sides.into_iter().fold(panel, |panel, (side, label)| {
                let times = PLANTS.map(|problem| 1e3 * self.time(work, problem, &[side], None).unwrap_or(f64::NAN));
                panel.series(Series::points(label, &places, &times))
            })
        };
        let figure = Figure::new("Time at equal accuracy, on one thread (lower is better)").columns(1);
        [SOLVE, RTI, EDIT].map(panel).into_iter().fold(figure, Figure::panel)
    }

    fn versions(&self) -> String {
        let named = [("acados", "acados"), ("casadi", "CasADi"), ("diffsol", "diffsol")].map(|(side, name)| {
            let entries = self.0.iter().filter(|entry| entry.side == side);
            let versions: std::collections::BTreeSet<&str> = entries.map(|entry| entry.version.as_str()).collect();
            let list = Vec::from_iter(versions).join(", and ");
            format!("{name} {}", if list.is_empty() { "not installed" } else { &list })
        });
        format!("Peers: {}.", named.join("; "))
    }
}

pub fn present(entries: &[Entry], arguments: &Arguments) -> Result {
    let results = Results(entries);
    let scores = results.scores();
    let first = if arguments.is_complete() { results.times() } else { results.details(true) };
    println!("{}\n{}\n{}", first.to_text(), scores.table.to_text(), scores.verdict());
    if arguments.is_complete() && arguments.peers {
        let setting = format!("{} {}", publish::machine(), results.versions());
        publish::section("peers", &format!("{}\n{}\n\n{setting}", scores.table.to_markdown(), scores.verdict()))?;
        publish::section("headlines", &results.headlines().to_markdown())?;
        publish::section("peer times", &results.times().to_markdown())?;
        publish::section("peer settings", &results.details(false).to_markdown())?;
        publish::figure("peers", &results.figure())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::side::{Case, Measured, Settings};
    use super::*;

    #[test]
    fn a_row_that_is_run_alone_shows_its_median_time() {
        let case = Case { task: Task::Solve, problem: "tanks", explicit: false, points: Vec::new() };
        let turns = [0.25, 0.75, 0.125].map(|seconds| Measured { seconds, ..Measured::default() }).into();
        let finish = Some(Finish { settings: Settings::new(), turns, error: 0.5 });
        let entries = [Entry { case, side: TUNED, version: String::new(), finish }];
        assert!(Results(&entries).details(true).to_text().contains("250 ms"));
        assert!(!Results(&entries).details(false).to_text().contains("250 ms"));
    }
}
