//! What an answer costs, term by term, beside what the guesses would.

use ocp_report::{Cell, Page, Table, number};
use problem_file::backend::spec::{Constraint, Soft, Spec, Summand, Variable};
use problem_file::backend::{Calendar, Checked};

use super::{ROWS, amount, listed, titled};
use crate::indexed;
use crate::view::range;

/// A limit is broken if it is crossed by this share of its size.
const NEGLIGIBLE: f64 = 1e-6;
/// The terms must add up to the objective within this share of their sizes, or the rest gets a row.
const AGREEMENT: f64 = 1e-4;
const NAMED: usize = 4;

/// One way to run the plant. Its terms are those of the user's objective, so penalties are negative if that is maximised.
#[derive(Clone, Debug, Default)]
pub struct Account {
    pub terms: Vec<(String, f64)>,
    /// The hard limits that it breaks, and by how much at most.
    pub breaches: Vec<(String, f64)>,
}

/// The bounds of a variable or a constraint.
pub struct Limit<'a> {
    pub name: &'a str,
    pub node: problem_file::backend::spec::Id,
    pub bounds: (f64, f64),
    pub soft: Option<Soft>,
}

impl<'a> From<&'a Variable> for Limit<'a> {
    fn from(own: &'a Variable) -> Self {
        Self { name: &own.name, node: own.node, bounds: (own.min, own.max), soft: own.soft }
    }
}

impl<'a> From<&'a Constraint> for Limit<'a> {
    fn from(own: &'a Constraint) -> Self {
        Self { name: &own.text, node: own.node, bounds: (own.lower, own.upper), soft: own.soft }
    }
}

/// An input's changes through these `values`, from its `previous` one on.
pub fn moves(input: &Variable, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let values: Vec<f64> = input.previous.into_iter().chain(values).collect();
    values.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// What an answer is compared with, as the subject of a sentence. A guess that is a course counts if they `may_vary`.
pub fn holding(inputs: &[Variable], may_vary: bool) -> String {
    let held = inputs.iter().map(|own| match own.course {
        Some(_) if may_vary => format!("`{}` as it varies", own.name),
        _ => format!("`{}` at {}", own.name, amount(own.resting(), own.unit.as_deref())),
    });
    let held = (1..=3).contains(&inputs.len()).then(|| format!(" ({})", listed(&held.collect::<Vec<_>>())));
    format!("Holding the inputs at their guesses{}", held.unwrap_or_default())
}

impl Account {
    /// Of a program or a steady state, at a `point` as [`Checked::values_at_rest`] takes it.
    pub fn at_rest(
        file: &Checked,
        (summands, sign): (&[Summand], f64),
        limits: &[Limit],
        point: &[f64],
        time: f64,
    ) -> Self {
        let nodes: Vec<_> = summands.iter().map(|own| own.node).chain(limits.iter().map(|own| own.node)).collect();
        let values = file.values_at_rest(&nodes, point, time);
        let terms = summands.iter().zip(&values).map(|(own, value)| (format!("`{}`", own.text), own.sign * value));
        let mut account = Self { terms: terms.collect(), breaches: Vec::new() };
        account.hold(limits.iter().zip(values[summands.len()..].iter().map(std::slice::from_ref)), sign);
        account
    }

    /// Holds each limit against its values. A soft one adds a term, and a hard one may be broken.
    pub fn hold<'a>(&mut self, limits: impl Iterator<Item = (&'a Limit<'a>, &'a [f64])>, sign: f64) {
        let mut penalties = Vec::new();
        for (Limit { name, bounds: (lower, upper), soft, .. }, values) in limits {
            let violations = values.iter().map(|value| (lower - value).max(value - upper).max(0.0));
            let size = values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
            match soft {
                Some(soft) => penalties.push((
                    *name,
                    sign * violations.map(|by| by * (soft.linear + 0.5 * soft.quadratic * by)).sum::<f64>(),
                )),
                None => self.breaches.extend(
                    violations.reduce(f64::max).filter(|&by| by > NEGLIGIBLE * size).map(|by| (name.to_string(), by)),
                ),
            }
        }
        self.add("penalty on", &penalties);
    }

    /// Holds an input's `values` against its largest move and the values that it may take.
    pub fn hold_input(&mut self, input: &Variable, values: impl Iterator<Item = f64> + Clone) {
        let largest = range(moves(input, values.clone()).into_iter().map(f64::abs)).1;
        let distance = |value: f64| input.values.iter().map(|own| (value - own).abs()).reduce(f64::min);
        let excesses = [
            ("moves", input.max_step.map(|most| largest - most)),
            ("values", values.filter_map(distance).reduce(f64::max)),
        ];
        for (what, by) in excesses {
            self.breaches.extend(by.filter(|&by| by > 0.0).map(|by| (input.name_of(what), by)));
        }
    }

    /// Adds the tracking cost, from the integral of each error's square, and the rate terms, from each input's [`moves`].
    pub fn add_tracking_and_moves(&mut self, spec: &Spec, squares: &[f64], moves: impl Fn(usize) -> Vec<f64>) {
        let term = |weight: f64, squares: f64| spec.sign() * 0.5 * weight * squares;
        let tracked = spec.cost.track.iter().zip(squares);
        let tracked = tracked.map(|(own, &square)| (own.output.name.as_str(), term(own.weight, square)));
        self.add("missing the target of", &tracked.collect::<Vec<_>>());
        let moved = spec.inputs.iter().enumerate().filter_map(|(k, own)| {
            Some((own.name.as_str(), term(own.rate_weight?, moves(k).iter().map(|by| by * by).sum())))
        });
        self.add("moving", &moved.collect::<Vec<_>>());
    }

    /// Adds terms of one kind, with those of an indexed name as one.
    fn add(&mut self, kind: &str, terms: &[(&str, f64)]) {
        let (names, values): (Vec<&str>, Vec<f64>) = terms.iter().copied().unzip();
        let rows = indexed::rows(&names).into_iter();
        self.terms.extend(rows.map(|own| (format!("{kind} `{}`", own.name), own.values(&values).iter().sum())));
    }

    pub fn total(&self) -> f64 {
        self.terms.iter().map(|own| own.1).sum()
    }

    /// Such as "the limits on `T` (by 3.2) and `x >= 0` (by 1)".
    pub fn broken(&self) -> Option<String> {
        let (names, amounts): (Vec<&str>, Vec<f64>) = self.breaches.iter().map(|own| (own.0.as_str(), own.1)).unzip();
        let mut groups = indexed::rows(&names);
        groups.dedup_by(|a, b| a.name == b.name);
        let one = |own: &indexed::Group| {
            format!("`{}` (by {})", own.name, number(own.values(&amounts).into_iter().fold(0.0, f64::max), 3))
        };
        let named: Vec<String> =
            groups.iter().take(NAMED).map(one).chain((groups.len() > NAMED).then(|| "others".into())).collect();
        (!named.is_empty())
            .then(|| format!("the limit{} on {}", if named.len() > 1 { "s" } else { "" }, listed(&named)))
    }
}

/// The objective of an answer.
pub struct Objective {
    pub value: f64,
    pub is_maximised: bool,
    unit: Option<String>,
    /// What turns its values into that unit.
    factor: f64,
    /// Whose it is, and what to do if the guesses are better.
    owner: &'static str,
    advice: &'static str,
}

impl Objective {
    /// Its unit is that of its terms. A rate such as EUR/h is integrated over the model's `time_unit`, which comes with its seconds.
    pub fn new(value: f64, is_maximised: bool, summands: &[Summand], time_unit: Option<(&str, f64)>) -> Self {
        let unit = |own: &Summand| {
            let unit = own.unit.as_deref()?;
            if own.key != "integral" {
                return Some((unit.to_owned(), 1.0));
            }
            let (time, seconds) = time_unit?;
            let per = |&(name, own): &(&str, f64)| {
                Some((unit.strip_suffix(name)?.strip_suffix('/')?.to_owned(), seconds / own))
            };
            Some(Calendar::UNITS.iter().find_map(per).unwrap_or((format!("{unit}·{time}"), 1.0)))
        };
        let units: Vec<Option<(String, f64)>> = summands.iter().map(unit).collect();
        let (unit, factor) =
            units.first().filter(|&first| units.iter().all(|own| own == first)).cloned().flatten().unzip();
        let (owner, advice) = ("the answer", "So the answer may be only a local optimum: try several starts.");
        Self { value, is_maximised, unit, factor: factor.unwrap_or(1.0), owner, advice }
    }

    /// That of something else than an optimum.
    pub fn of(self, owner: &'static str, advice: &'static str) -> Self {
        Self { owner, advice, ..self }
    }

    pub fn noun(&self) -> &'static str {
        if self.is_maximised { "objective" } else { "cost" }
    }

    pub fn shown(&self, value: f64) -> String {
        amount(self.factor * value, self.unit.as_deref())
    }

    /// Adds its value, how it compares with the guesses, and the terms of both. `guesses` says what was done instead, and gives
    /// the account of that or the reason why there is none.
    pub fn draw(
        &self,
        page: Page,
        answer: Option<Account>,
        (guessing, guesses): (&str, Result<Account, String>),
    ) -> Page {
        let guesses = guesses.and_then(|own| {
            if own.total().is_finite() { Ok(own) } else { Err(format!("the {} is undefined there", self.noun())) }
        });
        let opening = format!(
            "The {} is {}.",
            if self.is_maximised { "objective, which is maximised," } else { "cost" },
            self.shown(self.value)
        );
        let comparison = match &guesses {
            Ok(own) => format!("{guessing} would give {}{}", self.shown(own.total()), self.verdict(own)),
            Err(why) => format!("{guessing} gives nothing to compare with: {why}."),
        };
        let page = page
            .subheading(if self.is_maximised { "What it gives" } else { "What it costs" })
            .paragraph(&format!("{opening} {comparison}{}", self.conversion()));
        let Some(answer) = answer.filter(|own| own.total().is_finite()) else { return page };
        let (guesses, rest) = (guesses.ok(), self.value - answer.total());
        let size: f64 = [&answer].into_iter().chain(&guesses).flat_map(|own| &own.terms).map(|own| own.1.abs()).sum();
        let cell = |value: f64| Cell::rounded(if value.abs() < 1e-9 * size { 0.0 } else { self.factor * value }, 5);
        let headings = [titled("term", self.unit.as_deref()), self.owner.into()];
        let mut table = Table::new(headings.into_iter().chain(guesses.iter().map(|_| "the guesses".into())));
        for (k, (name, value)) in answer.terms.iter().enumerate().take(ROWS) {
            table.push([name.into(), cell(*value)].into_iter().chain(guesses.iter().map(|own| cell(own.terms[k].1))));
        }
        let has_rest = rest.abs() > AGREEMENT * answer.terms.iter().map(|own| own.1.abs()).sum::<f64>() + 1e-9 * size;
        if has_rest {
            table.push(["the solver's error of integration".into(), cell(rest)]);
        }
        table.push(["in all".into(), cell(self.value)].into_iter().chain(guesses.iter().map(|own| cell(own.total()))));
        if answer.terms.len() > 1 || has_rest { page.table(&table) } else { page }
    }

    /// A further sentence, if its figures are converted.
    pub fn conversion(&self) -> String {
        let (factor, why) = (number(self.factor.recip(), 6), "the rate's unit of time is not the model's");
        if self.factor == 1.0 {
            String::new()
        } else {
            format!(" Figures without a unit, as in the files, are {factor} times as large: {why}.")
        }
    }

    fn verdict(&self, guesses: &Account) -> String {
        let gain = (guesses.total() - self.value) * if self.is_maximised { -1.0 } else { 1.0 };
        let share = (guesses.total() * self.value > 0.0)
            .then(|| format!(" ({}%)", number((100.0 * gain / guesses.total()).abs(), 3)));
        let difference = format!("{}{}", self.shown(gain.abs()), share.unwrap_or_default());
        match guesses.broken() {
            Some(limits) => format!(", but would break {limits}."),
            None if gain.abs() <= AGREEMENT * self.value.abs() => ", which is as good.".into(),
            None if gain > 0.0 => {
                format!(", so {} {} {difference}.", self.owner, if self.is_maximised { "gains" } else { "saves" })
            }
            None => format!(", which is better by {difference}. {}", self.advice),
        }
    }
}
