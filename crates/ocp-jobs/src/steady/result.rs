//! A steady state with its linear models, and how they are shown.

use std::sync::OnceLock;

use esdirk_core::ndarray::Array2;
use esdirk_core::steady::{Eigenvalue, Linearisation, OperatingPoint, Stability};
use ocp_report::{Cell, Page, Table, duration, number};
use problem_file::ProblemFile;
use problem_file::backend::spec::Spec;
use serde_json::{Value, json};

use super::best::Best;
use crate::Price;
use crate::outcome::{Content, Outcome};
use crate::solve::prices;
use crate::view::{by_name, matrix_table, names, rows, snake_case, spec, toml_key, value_list};

/// The summary shows no matrix with more rows or columns than this.
const SHOWN: usize = 12;

/// A model with more states is large: its matrices are made only when they are read, and by default not all its eigenvalues are found.
const LARGE: usize = 200;

/// The JSON and the CSV files give no matrices of a model with more states, or where memory lacks.
const MOST_WRITTEN: usize = 5000;

/// About the bytes that an entry of A takes until both models are written.
const BYTES_WRITTEN: f64 = 250.0;

/// A matrix's name, its entries, and the names of its rows and columns.
type NamedMatrix<'a> = (String, &'a Array2<f64>, [Vec<&'a str>; 2]);

/// Where the search for a steady state ended.
#[derive(Clone, Debug)]
pub struct SteadyResult {
    problem: ProblemFile,
    status: String,
    pub(super) outputs: Vec<String>,
    point: OperatingPoint,
    pub(super) message: String,
    /// The continuous model and the sampled one, as far as they exist, and the eigenvalues of each.
    models: [OnceLock<Option<Linearisation>>; 2],
    spectra: Vec<Vec<Eigenvalue>>,
    stability: Option<Stability>,
    sample_time: Option<f64>,
    pub(super) best: Option<Best>,
    pub(super) warnings: Vec<String>,
    pub(super) seconds: f64,
}

impl SteadyResult {
    /// The objective of `[steady]`, if the steady state was optimised.
    pub fn objective(&self) -> Option<f64> {
        self.best.as_ref().map(|best| best.objective)
    }

    /// The limits that bind at the best steady state, and what each is worth.
    pub fn prices(&self) -> &[Price] {
        self.best.as_ref().map_or(&[], |best| &best.prices)
    }

    /// A state, algebraic, input or output there, or a design parameter that was chosen.
    pub fn value(&self, name: &str) -> Option<f64> {
        self.all_values().find_map(|(_, names, values)| Some(values[names.iter().position(|&own| own == name)?]))
    }

    /// The linear model there, in continuous time. Its matrices are dense, so for a large model they are made by the first call.
    pub fn continuous(&self) -> Option<&Linearisation> {
        self.stability?;
        self.models[0].get_or_init(|| self.point.linearise().ok()).as_ref()
    }

    /// The sampled one, if there is a sample time.
    pub fn sampled(&self) -> Option<&Linearisation> {
        self.models[1].get_or_init(|| self.continuous()?.sampled(self.sample_time?).ok()).as_ref()
    }

    /// Those of the continuous model, by falling real part. Of a model with over 200 states they are those that decide stability,
    /// unless [all were asked for](crate::SteadyOptions::with_all_eigenvalues).
    pub fn eigenvalues(&self) -> Option<&[Eigenvalue]> {
        self.spectra.first().map(Vec::as_slice)
    }

    /// Whether every mode decays.
    pub fn stability(&self) -> Option<Stability> {
        self.stability
    }

    /// All that the search found, with its residual and its work.
    pub fn point(&self) -> &OperatingPoint {
        &self.point
    }

    pub(super) fn new(problem: &ProblemFile, point: OperatingPoint, outputs: Vec<String>, message: String) -> Self {
        let (problem, status) = (problem.clone(), snake_case(point.status()));
        Self {
            problem,
            status,
            outputs,
            point,
            message,
            models: Default::default(),
            spectra: Vec::new(),
            stability: None,
            sample_time: None,
            best: None,
            warnings: Vec::new(),
            seconds: 0.0,
        }
    }

    /// Notes that the point is what an optimisation has led to.
    pub(super) fn set_best(&mut self, best: Best) {
        if best.status != sqp_solver::Status::Solved {
            self.status = best.status.name().into();
            self.message = format!("The best steady state was not found: {}", best.message);
        } else if self.point.is_solved() {
            self.message = "Found the best steady state near the guesses".into();
        }
        self.warnings.extend(best.warnings.iter().cloned());
        self.best = Some(best);
    }

    /// Adds the linear models of a steady state, and what the user should know of it.
    pub(super) fn examine(&mut self, sample_time: Option<f64>, all_eigenvalues: bool) {
        let is_large = self.point.states().len() > LARGE;
        let found = if is_large && !all_eigenvalues {
            self.find_deciding_modes(sample_time)
        } else {
            self.linearise(sample_time)
        };
        if let Err(error) = found {
            self.warnings.push(error.to_string());
        }
        self.add_cautions();
    }

    fn spec(&self) -> &Spec {
        spec(&self.problem)
    }

    fn linearise(&mut self, sample_time: Option<f64>) -> Result<(), esdirk_core::Error> {
        let continuous = self.point.linearise()?;
        let eigenvalues = continuous.eigenvalues()?;
        let sampled = sample_time.map(|time| continuous.sampled(time));
        (self.stability, self.models[0]) = (Some(Stability::of(&eigenvalues)), Some(continuous).into());
        self.spectra.push(eigenvalues);
        if let Some(sampled) = sampled.transpose()? {
            self.spectra.push(sampled.eigenvalues()?);
            (self.sample_time, self.models[1]) = (sample_time, Some(sampled).into());
        }
        Ok(())
    }

    fn find_deciding_modes(&mut self, sample_time: Option<f64>) -> Result<(), esdirk_core::Error> {
        let modes = self.point.deciding_modes()?;
        let sampled = sample_time.map(|time| modes.eigenvalues.iter().map(|value| value.sampled(time)).collect());
        (self.stability, self.sample_time) = (Some(modes.stability), sample_time);
        self.spectra = [modes.eigenvalues].into_iter().chain(sampled).collect();
        Ok(())
    }

    fn writes_matrices(&self) -> bool {
        let states = self.point.states().len();
        states <= MOST_WRITTEN && esdirk_core::backend::memory::fits(BYTES_WRITTEN * (states * states) as f64)
    }

    /// The models that are written out.
    fn written_models(&self) -> [Option<&Linearisation>; 2] {
        if self.writes_matrices() { [self.continuous(), self.sampled()] } else { [None; 2] }
    }

    fn add_cautions(&mut self) {
        if !self.spec().delays.is_empty() {
            self.warnings.push("the linear model leaves out the dead times".into());
        }
        if !self.point.is_isolated() {
            self.warnings.push("the Jacobian is singular, so other steady states may lie next to this one; conserved totals are those of the guess, unless no steady state was found with them".into());
        }
        let spec = spec(self.best.as_ref().map_or(&self.problem, |best| &best.designed));
        let variables = spec.states.iter().chain(&spec.algebraics).chain(&spec.inputs);
        for (variable, value) in
            variables.zip([self.point.states(), self.point.algebraics(), self.point.inputs()].concat())
        {
            // An optimum keeps the hard bounds.
            let may_cross = self.best.is_none() || variable.soft.is_some();
            if may_cross && (variable.min - value).max(value - variable.max) > 1e-9 * value.abs().max(1e-3) {
                self.warnings.push(format!("`{}` is {}, outside its bounds", variable.name, number(value, 6)));
            }
        }
    }

    fn values(&self) -> [(&'static str, Vec<&str>, &[f64]); 4] {
        let (spec, point) = (self.spec(), &self.point);
        [
            ("states", names(&spec.states), point.states()),
            ("algebraics", names(&spec.algebraics), point.algebraics()),
            ("inputs", names(&spec.inputs), point.inputs()),
            ("outputs", self.outputs.iter().map(String::as_str).collect(), point.outputs()),
        ]
    }

    /// The same after the design parameters, if any were chosen.
    fn all_values(&self) -> impl Iterator<Item = (&'static str, Vec<&str>, &[f64])> {
        let names = || self.spec().design.iter().map(|own| own.variable.name.as_str()).collect();
        let design = self
            .best
            .iter()
            .filter(|best| !best.design.is_empty())
            .map(move |best| ("design", names(), &best.design[..]));
        design.chain(self.values())
    }

    /// The matrices that have entries, with names for rows and columns. Sampling changes only A, B and E.
    fn matrices(&self) -> Vec<NamedMatrix<'_>> {
        let [(_, x, _), _, (_, u, _), (_, y, _)] = self.values();
        let d: Vec<&str> = self.spec().signals.iter().map(|signal| signal.name.as_str()).collect();
        let mut all = Vec::new();
        for model in self.written_models().into_iter().flatten() {
            let parts = [
                ("A", &model.a, &x, &x),
                ("B", &model.b, &x, &u),
                ("E", &model.e, &x, &d),
                ("C", &model.c, &y, &x),
                ("D", &model.d, &y, &u),
                ("F", &model.f, &y, &d),
            ];
            let (count, suffix) = if model.sample_time.is_some() { (3, " sampled") } else { (6, "") };
            let parts = parts.into_iter().take(count).filter(|(_, matrix, ..)| !matrix.is_empty());
            all.extend(parts.map(|(name, matrix, rows, columns)| {
                (format!("{name}{suffix}"), matrix, [rows.clone(), columns.clone()])
            }));
        }
        all
    }

    fn eigenvalue_table(&self, rows: usize) -> Table {
        let mut table = Table::new(["real part", "imaginary part", "time constant"]);
        for value in self.eigenvalues().unwrap_or_default().iter().take(rows) {
            table.push([value.real, value.imaginary, 1.0 / value.real.abs()].map(|number| Cell::rounded(number, 6)));
        }
        table
    }
}

impl Outcome for SteadyResult {
    fn problem(&self) -> &ProblemFile {
        &self.problem
    }

    fn status(&self) -> &str {
        &self.status
    }

    fn run_warnings(&self) -> Vec<String> {
        let events = crate::view::spec(self.problem()).named_resets();
        let ignored = events.map(|events| format!("the steady state and its stability take no account of {events}"));
        self.warnings.iter().cloned().chain(ignored).collect()
    }

    fn summary(&self) -> String {
        let stability = self.stability().map_or(String::new(), |word| format!(" It is {word}."));
        let mut text = format!("{} ({}).{stability}\n", self.message, duration(self.seconds));
        text.extend(
            self.objective()
                .filter(|_| self.is_solved())
                .map(|objective| format!("objective {}\n", number(objective, 10))),
        );
        text.extend(self.all_values().map(|(title, names, values)| value_list(title, &names, values)));
        text += &prices::summary(self.prices());
        if self.spectra.is_empty() {
            return text;
        }
        if !self.point().states().is_empty() {
            text += &format!("\nEigenvalues, from the right\n{}", self.eigenvalue_table(SHOWN).to_text());
        }
        let states = self.point.states().len();
        if states > LARGE {
            if self.spectra[0].len() < states {
                text += "\nOnly the slowest and the least damped modes were sought, which decide stability.\n";
            }
            return text
                + if self.writes_matrices() { "The JSON and the CSV files give the linear model.\n" } else { "" };
        }
        text += "\nDeviations from this point follow x' = A x + B u + E d and y = C x + D u + F d.\n";
        if let Some(time) = self.sample_time {
            text += &format!("The sampled matrices hold u and d for {}.\n", number(time, 6));
        }
        let (small, large): (Vec<_>, Vec<_>) =
            self.matrices().into_iter().partition(|(_, matrix, _)| matrix.nrows().max(matrix.ncols()) <= SHOWN);
        text.extend(small.iter().map(|(name, matrix, names)| {
            format!("\n{}", matrix_table(name, &names[0], &names[1], rows(matrix).into_iter()).to_text())
        }));
        if !large.is_empty() {
            text += "\nThe JSON and the CSV files give the larger matrices, and all eigenvalues.\n";
        }
        text
    }
}

impl Content for SteadyResult {
    fn command(&self) -> &'static str {
        "steady"
    }

    fn json(&self) -> Value {
        let mut result = json!({
            "seconds": self.seconds, "counters": self.point.counters(), "message": self.message,
            "residual": self.point.residual(), "isolated": self.point.is_isolated(), "stability": self.stability(),
        });
        for (key, names, values) in self.all_values() {
            result[key] = by_name(names, values);
        }
        if let Some(best) = &self.best {
            (result["objective"], result["prices"]) = (json!(best.objective), json!(best.prices));
        }
        for (k, (model, eigenvalues)) in self.written_models().into_iter().zip(&self.spectra).enumerate() {
            let own = &mut result[["continuous", "sampled"][k]];
            own["sample_time"] = json!(self.sample_time.filter(|_| k > 0));
            if let Some(model) = model {
                for (name, matrix) in [
                    ("A", &model.a),
                    ("B", &model.b),
                    ("C", &model.c),
                    ("D", &model.d),
                    ("E", &model.e),
                    ("F", &model.f),
                ] {
                    own[name] = json!(rows(matrix));
                }
            }
            own["eigenvalues"] = json!(eigenvalues);
        }
        result
    }

    fn tables(&self) -> Vec<(&'static str, Table)> {
        let mut values = Table::new(["kind", "name", "value"]);
        for (kind, names, numbers) in self.all_values() {
            names.iter().zip(numbers).for_each(|(&name, &value)| values.push([kind.into(), name.into(), value.into()]));
        }
        let mut entries = Table::new(["matrix", "row", "column", "value"]);
        for (name, matrix, [rows, columns]) in self.matrices() {
            for ((row, column), &value) in matrix.indexed_iter().filter(|(_, value)| **value != 0.0) {
                entries.push([name.as_str().into(), rows[row].into(), columns[column].into(), value.into()]);
            }
        }
        let prices = self.best.as_ref().map(|best| ("prices.csv", prices::table(&best.prices, Cell::from)));
        let tables = [
            ("steady.csv", values),
            ("eigenvalues.csv", self.eigenvalue_table(usize::MAX)),
            ("linearisation.csv", entries),
        ];
        tables.into_iter().chain(prices).collect()
    }

    /// The steady state as the start and as the end of another problem.
    fn files(&self) -> Vec<(&'static str, String)> {
        let lines = |(_, names, values): (&str, Vec<&str>, &[f64])| -> String {
            names.iter().zip(values).map(|(name, value)| format!("{} = {value:?}\n", toml_key(name))).collect()
        };
        let [states, _, inputs, _] = self.values().map(lines);
        let design = self.all_values().find(|own| own.0 == "design").map(lines);
        let design =
            design.map(|entries| format!("\n# It holds for this design.\n[parameters]\n{entries}")).unwrap_or_default();
        let text = |table: &str, entries: &str| {
            format!("# A steady state. Name this file after the model's, in `include`.\n[{table}]\n{entries}{design}")
        };
        let files =
            [("initial.toml", text("initial", &(states.clone() + &inputs))), ("final.toml", text("final", &states))];
        if self.is_solved() { files.into() } else { Vec::new() }
    }

    fn certain_tables(_: &ProblemFile) -> &'static [&'static str] {
        &["steady.csv", "eigenvalues.csv", "linearisation.csv"]
    }

    fn subject(&self) -> &'static str {
        if self.best.is_some() { "The best steady state" } else { "Steady state" }
    }

    fn answer(&self, page: Page) -> Page {
        super::report::answer(self, page)
    }

    fn draw(&self, page: Page) -> Page {
        super::report::draw(self, page)
    }
}
