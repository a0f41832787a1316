//! Checks a document, and turns its formulas into a graph. Problems from TOML and from calls both come this way.
//!
//! Names are declared first, so that formulas may come in any order. Then each group of tables is read by its own
//! module. A new table needs its key in [`DYNAMIC_KEYS`], a module, and a call in [`Reader::dynamic_problem`].

mod constraints;
mod control;
mod data;
mod delays;
mod design;
mod events;
mod experiments;
mod files;
mod fit;
mod horizon;
mod lower;
mod names;
mod runs;
mod summands;
mod system;
mod tableau;
mod terms;
mod value;
mod variables;

use std::path::Path;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use lower::function_name;

use crate::backend::Checked;
use crate::backend::spec::{Named, Program, Spec, Summand};
use crate::document::{Document, Override, Sources};
use crate::error::{Diagnostic, Error, Fault, Span};
use crate::formula::Expr;
use crate::{ErrorKind, ParameterInfo, ReadOptions, limits};
use formula_graph::{Graph, Id, Op};
use names::{Keys, Meaning, Symbol};
use value::{Fields, Indices};

/// The number of the time among the variables of a file's graph. The others count up from the first state.
pub(crate) const TIME: usize = u32::MAX as usize;
/// The number of the first whole-horizon term among them.
pub(crate) const FIRST_TERM: usize = 1 << 31;

const SHARED_KEYS: &[&str] = &["source", "include", "parameters", "definitions", "tables", "reference"];
const PROGRAM_KEYS: &[&str] = &["minimize", "maximize", "subject_to", "variables"];
const DYNAMIC_KEYS: &[&str] = &[
    "design",
    "initial",
    "final",
    "states",
    "algebraics",
    "inputs",
    "signals",
    "dynamics",
    "equations",
    "events",
    "simulate",
    "steady",
    "horizon",
    "cost",
    "constraints",
    "report",
    "control",
    "measurements",
    "estimator",
    "plant",
    "time",
    "fit",
    "experiments",
    "covariance",
];

struct Reader<'a> {
    sources: &'a Sources,
    root: Fields<'a>,
    /// Where the paths of CSV files start.
    folder: &'a Path,
    options: &'a ReadOptions,
    /// Where those have replaced the document's values.
    overrides: Vec<Override>,
    graph: Graph,
    spec: Spec,
    /// The node of `t`, which a nonlinear program lacks.
    time: Option<Id>,
    variable_count: usize,

    symbols: Vec<Symbol<'a>>,
    names: FxHashMap<String, usize>,
    /// The symbols that are parameters.
    parameters: Vec<usize>,
    /// The symbols being read, each waiting for the next.
    reading: Vec<usize>,
    /// The unread symbols that the last formula asked for.
    wanted: Vec<usize>,
    parsed: FxHashMap<Span, Option<Rc<Expr<'a>>>>,
    /// Nodes whose values have shaped the problem.
    structural: FxHashSet<Id>,
    /// The formulas of dead times.
    dead_times: Vec<Id>,
    /// Formulas of parameters that were taken as numbers, and so cannot follow a design parameter.
    frozen: Vec<(Id, Span)>,
    /// Clashes between the values of these formulas, which are faults unless a design parameter can resolve them.
    clashes: Vec<(Vec<Id>, Fault)>,
    /// Where each whole-horizon term is first written.
    term_spans: Vec<Span>,
    delays: Vec<delays::Call>,
    terms: usize,
    /// Whether the formula being lowered is an argument of a function that rounds.
    is_rounded: bool,
    /// The entries of `[initial]` and `[final]`, by the name and the key that each sets.
    ends: FxHashMap<(String, &'static str), names::Entry<'a>>,
    files: files::Files,

    faults: Vec<Fault>,
    faulty_places: FxHashSet<Span>,
    /// Faults in CSV files.
    foreign_faults: Vec<Diagnostic>,
    /// Whether a range could not be written out.
    incomplete: bool,
    /// Whether a limit was passed, after which nothing more is read.
    abandoned: bool,
}

/// Checks a document whose items have their places in `text`.
pub(crate) fn problem(
    document: &Document,
    text: &str,
    options: &ReadOptions,
) -> Result<(Checked, Vec<Override>), Error> {
    let gathered = document.root.contains_key("include").then(|| document.gathered(text)).transpose()?;
    let own = Sources::of(&document.name, if gathered.is_none() { text } else { "" });
    let (document, sources) = gathered.as_ref().map_or((document, &own), |(whole, sources)| (whole, sources));
    read(document, sources, options, |reader| {
        reader.file();
        reader.spec.files.extend(sources.included().map(crate::document::absolute));
        let graph = std::mem::replace(&mut reader.graph, Graph::new(Vec::new()));
        let checked = Checked { name: document.name.clone(), graph, spec: std::mem::take(&mut reader.spec) };
        Some((checked, std::mem::take(&mut reader.overrides)))
    })
}

pub(crate) fn tableau(document: &Document, text: &str, name: Option<&str>) -> Result<esdirk_core::Tableau, Error> {
    read(document, &Sources::of(&document.name, text), &ReadOptions::default(), |reader| reader.tableau(name))
}

/// Reading recurses as deep as a formula nests. Unoptimised, the deepest needs more stack than a caller may have.
pub(crate) fn with_large_stack<T: Send>(work: impl Fn() -> T + Sync) -> T {
    std::thread::scope(|scope| match std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => work(),
    })
}

fn read<T>(
    document: &Document,
    sources: &Sources,
    options: &ReadOptions,
    content: impl FnOnce(&mut Reader) -> Option<T>,
) -> Result<T, Error> {
    let mut reader = Reader {
        sources,
        root: Fields { table: Some(&document.root), span: Span::NOWHERE },
        folder: &document.folder,
        options,
        overrides: Vec::new(),
        graph: Graph::new(Vec::new()),
        spec: Spec::default(),
        time: None,
        variable_count: 0,
        symbols: Vec::new(),
        names: FxHashMap::default(),
        parameters: Vec::new(),
        reading: Vec::new(),
        wanted: Vec::new(),
        parsed: FxHashMap::default(),
        structural: FxHashSet::default(),
        dead_times: Vec::new(),
        frozen: Vec::new(),
        clashes: Vec::new(),
        term_spans: Vec::new(),
        delays: Vec::new(),
        terms: 0,
        is_rounded: false,
        ends: FxHashMap::default(),
        files: files::Files::default(),
        faults: Vec::new(),
        faulty_places: FxHashSet::default(),
        foreign_faults: Vec::new(),
        incomplete: false,
        abandoned: false,
    };
    if let Some(content) = content(&mut reader).filter(|_| reader.faults.is_empty() && reader.foreign_faults.is_empty())
    {
        return Ok(content);
    }
    reader.faults.sort_by_key(|fault| fault.span);
    let faults = reader.faults.into_iter().map(|fault| sources.locate(fault, document));
    Err(Error { diagnostics: faults.chain(reader.foreign_faults).collect() })
}

impl<'a> Reader<'a> {
    fn file(&mut self) {
        self.check_keys(self.root, "the file", &[SHARED_KEYS, DYNAMIC_KEYS, PROGRAM_KEYS].concat());
        self.spec.source = self.root.get("source").and_then(|value| self.string(value)).map(String::from);
        let is_program =
            self.root.get("states").is_none() && PROGRAM_KEYS.iter().any(|key| self.root.get(key).is_some());
        let (foreign, kind) = if is_program { (DYNAMIC_KEYS, "without") } else { (PROGRAM_KEYS, "with") };
        for (key, value) in foreign.iter().filter_map({
            let root = self.root;
            move |key| Some((key, root.get(key)?))
        }) {
            self.report(Fault::new(value.span(), format!("`{key}` has no place in a file {kind} [states]"))
                .help("a file holds either a model with [states] and [dynamics], or a program with `minimize` and [variables]"));
        }
        self.time = (!is_program).then(|| self.graph.variable(TIME));

        self.declare_formulas("parameters", Keys::Plain);
        self.declare_formulas("definitions", Keys::Plain);
        self.declare_formulas("parameters", Keys::Indexed);
        self.declare_formulas("definitions", Keys::Indexed);
        self.calendar();
        self.lookup_tables();
        if is_program {
            self.program()
        } else {
            self.dynamic_problem()
        }
        self.list_parameters();
        if !is_program {
            self.following(Self::fit);
            self.design();
        }
        self.report_clashes();
        self.check_terms();
    }

    fn declare_formulas(&mut self, table: &'static str, keys: Keys) {
        for entry in self.entries(table, keys) {
            self.declare(&entry, table, Meaning::Unread);
        }
    }

    /// Declares the names of a table as the next variables.
    fn declare_variables(&mut self, table: &'static str) -> Vec<names::Entry<'a>> {
        let entries = self.entries(table, Keys::All);
        for entry in &entries {
            if table != "signals" && self.variable_count == limits::VARIABLES {
                let message = format!("[{table}] passes the limit of {} variables in all", limits::VARIABLES);
                self.give_up(Fault::limit(entry.span, message));
                return Vec::new();
            }
            let node = self.graph.variable(self.variable_count);
            self.variable_count += 1;
            self.declare(entry, table, Meaning::Node(node));
        }
        entries
    }

    /// Reads every parameter and definition, also those that nothing uses.
    fn definitions(&mut self) {
        self.resolve((0..self.symbols.len()).rev().collect());
        let definitions = self.symbols.iter().filter_map(|symbol| match (symbol.table, symbol.meaning) {
            ("definitions", Meaning::Node(node)) => Some(Named { name: symbol.entry.name.clone(), node }),
            _ => None,
        });
        self.spec.definitions = definitions.collect();
    }

    fn program(&mut self) {
        let entries = self.declare_variables("variables");
        self.definitions();
        if entries.is_empty() && !self.incomplete {
            self.report(Fault::new(self.root.span_of("variables"), "a program needs at least one name in [variables]"));
        }
        let variables = self.variables(&entries, &variables::PROGRAM_VARIABLE);
        if self.root.get("minimize").or(self.root.get("maximize")).is_none() {
            let fault = Fault::new(Span::NOWHERE, "a program needs `minimize` or `maximize`");
            self.report(fault.help("it stands above the first [table]"));
        }
        let (objective, summands) = self.objective(self.root).unzip();
        let (objective, is_maximised) = objective.unzip();
        self.spec.summands = summands.unwrap_or_default();
        self.spec.is_maximised = is_maximised == Some(true);
        let constraints =
            self.constraint_list(self.root.get("subject_to"), false).into_iter().map(|(row, _)| row).collect();
        self.spec.program = objective.map(|objective| Program { variables, objective, constraints });
    }

    /// The formula under `minimize`, or the negative of the one under `maximize`, and whether it is that; and its terms.
    fn objective(&mut self, fields: Fields<'a>) -> Option<((Id, bool), Vec<Summand>)> {
        let (value, key) = match (fields.get("minimize"), fields.get("maximize")) {
            (Some(first), Some(second)) if self.sources.is_later(first.span(), second.span()) => (first, "`minimize`"),
            (Some(first), Some(second)) if !self.sources.is_later(second.span(), first.span()) => {
                return self.fail(Fault::new(second.span(), "give `minimize` or `maximize`, not both"));
            }
            (_, Some(value)) => (value, "`maximize`"),
            (value, None) => (value?, "`minimize`"),
        };
        let node = self.formula(value, &Indices::default(), key)?;
        let summands = self.summands(key.trim_matches('`'), value, node);
        Some((if key == "`maximize`" { (self.graph.neg(node), true) } else { (node, false) }, summands))
    }

    fn dynamic_problem(&mut self) {
        let [states, algebraics, inputs, signals] =
            ["states", "algebraics", "inputs", "signals"].map(|table| self.declare_variables(table));
        self.definitions();
        self.ends = self.ends();
        self.spec.states = self.variables(&states, &variables::STATE);
        self.spec.algebraics = self.variables(&algebraics, &variables::ALGEBRAIC);
        self.spec.inputs = self.variables(&inputs, &variables::INPUT);
        self.dynamics(&states);
        self.equations(&algebraics);
        self.events(&states);
        self.following(Self::simulate);
        self.following(Self::steady);
        self.horizon();
        self.following(|reader| reader.signals(&signals));
        self.cost();
        self.constraints();
        self.outputs();
        self.following(Self::closed_loop);
        self.delayed_signals();
    }

    fn list_parameters(&mut self) {
        let read_by = |roots: Vec<Id>| {
            let mut is_read = vec![false; self.parameters.len()];
            for (_, node) in self.graph.needed(&roots) {
                if let Op::Parameter(number) | Op::Derived(number) = node.op {
                    is_read[number as usize] = true;
                }
            }
            is_read
        };
        let (shapes, delays) = (read_by(self.structural.iter().copied().collect()), read_by(self.dead_times.clone()));
        for ((&symbol, shapes), delays) in self.parameters.iter().zip(shapes).zip(delays) {
            let structural = shapes || delays;
            if let Symbol { entry, meaning: Meaning::Node(node), .. } = &self.symbols[symbol] {
                let derived = matches!(self.graph.node(*node).op, Op::Derived(_));
                self.spec.only_delays.push(delays && !shapes);
                self.spec.parameter_nodes.push(*node);
                self.spec.parameters.push(ParameterInfo {
                    name: entry.name.clone(),
                    value: self.graph.value(*node),
                    derived,
                    structural,
                });
            }
        }
        for (name, _) in &self.options.overrides {
            let mut names = self.parameters.iter().map(|&symbol| self.symbols[symbol].entry.name.as_str());
            if !names.clone().any(|known| known == name) {
                let fault = Fault::new(Span::NOWHERE, format!("`{name}` cannot be set, as it is not in [parameters]"));
                let fault = fault.of_kind(ErrorKind::Request).suggest(name, &mut names);
                self.report(fault);
            }
        }
    }

    /// Whether a fault at `span` would be shown. One place gets one fault, however often a range repeats it.
    fn is_news(&self, span: Span) -> bool {
        !self.abandoned && !self.faulty_places.contains(&span)
    }

    fn report(&mut self, fault: Fault) {
        if !self.is_news(fault.span) {
            return;
        }
        if fault.span != Span::NOWHERE {
            self.faulty_places.insert(fault.span);
        }
        self.faults.push(fault);
        if self.faults.len() == limits::ERRORS {
            self.give_up(Fault::new(Span::NOWHERE, format!("stopped after {} errors", limits::ERRORS)));
        }
    }

    fn fail<T>(&mut self, fault: Fault) -> Option<T> {
        self.report(fault);
        None
    }

    fn give_up(&mut self, fault: Fault) {
        if !std::mem::replace(&mut self.abandoned, true) {
            self.faults.push(fault);
        }
    }
}
