//! `[signals]` and `[tables]`: pairs of numbers, written in the file or read from a CSV file.

use std::sync::Arc;

use super::Reader;
use super::files::{FILE_KEYS, Loaded};
use super::lower::FUNCTIONS;
use super::names::{Entry, Keys, Meaning};
use super::value::{Allowed, Fields, Indices, Value, shown};
use crate::backend::spec::Signal;
use crate::error::{Fault, Span};
use crate::limits;
use crate::text::Calendar;
use formula_graph::{Id, Interpolation, Lookup};

#[derive(Default)]
pub(super) struct Pairs {
    pub(super) x: Vec<f64>,
    pub(super) y: Vec<f64>,
    /// The nodes of `y`, where the problem file gives it.
    nodes: Vec<Id>,
    /// Whether `x` is from dates.
    is_dated: bool,
}

impl Pairs {
    fn push(&mut self, x: f64, y: f64, span: Span) -> Result<(), Fault> {
        if let Some(&last) = self.x.last().filter(|&&last| x <= last) {
            return Err(Fault::new(span, format!("{} follows {}, but these values must rise", shown(x), shown(last)))
                .help("sort the rows, and keep one for each time or argument"));
        }
        self.x.push(x);
        self.y.push(y);
        Ok(())
    }
}

impl<'a> Reader<'a> {
    /// Comes after `[simulate]` and `[horizon]`, whose starts the signals must cover.
    pub(super) fn signals(&mut self, entries: &[Entry<'a>]) {
        let starts = [self.spec.simulate.as_ref().map(|run| run.start), self.spec.horizon.as_ref().map(|_| 0.0)];
        let start = starts.into_iter().flatten().reduce(f64::min);
        let free_length = self.spec.horizon.as_ref().is_some_and(|horizon| horizon.free.is_some());
        let files: Vec<Option<Loaded>> = entries.iter().map(|entry| self.signal_file(entry)).collect();
        let earliest = files.iter().flatten().filter_map(|own| own.readings.batches[0].first_instant()).min();
        let dated = files
            .iter()
            .flatten()
            .find(|own| own.readings.batches[0].first_instant() == earliest && earliest.is_some());
        let zone = self.spec.calendar.zone.clone().or(dated.and_then(|own| own.calendar.zone.clone()));
        self.spec.time_axis =
            Calendar { origin: self.spec.calendar.origin.or(earliest), zone, ..self.spec.calendar.clone() };
        for (entry, file) in entries.iter().zip(files) {
            let Some(Pairs { x: times, y: values, nodes, is_dated }) =
                self.signal_from(entry, file, start.unwrap_or(0.0))
            else {
                continue;
            };
            let (name, span) = (entry.name.clone(), entry.value.span());
            if let Some(start) = start.filter(|&start| times[0] > start) {
                let (first, start) = (shown(times[0]), shown(start));
                self.report(
                    Fault::new(span, format!("the signal `{name}` has no value before t = {first}"))
                        .help(format!("give its value from t = {start}, where the run starts")),
                );
            } else if free_length && (1..times.len()).any(|k| times[k] > 0.0 && values[k] != values[k - 1]) {
                self.report(
                    Fault::new(span, format!("the signal `{name}` changes, but the horizon's length is free"))
                        .help("fix the length, or write the signal as a smooth formula of `t`"),
                );
            }
            self.spec.signals.push(Signal { name, node: self.node_of(entry), times, values, nodes, is_dated });
        }
    }

    pub(super) fn signal(&mut self, entry: &Entry<'a>, start: f64) -> Option<Pairs> {
        let file = self.signal_file(entry);
        self.signal_from(entry, file, start)
    }

    /// What a signal has in its file, if it has one.
    fn signal_file(&mut self, entry: &Entry<'a>) -> Option<Loaded> {
        let owner = format!("the signal `{}`", entry.name);
        let fields = self.fields(
            entry.value.as_table().map(|_| entry.value),
            &owner,
            &[&FILE_KEYS[..], &["time", "column"]].concat(),
        );
        self.sheet(fields, &owner, ["time", "column"])
    }

    fn signal_from(&mut self, entry: &Entry<'a>, file: Option<Loaded>, start: f64) -> Option<Pairs> {
        let owner = format!("the signal `{}`", entry.name);
        if entry.value.as_table().is_some() {
            let mut file = file?;
            file.calendar.origin = self.spec.time_axis.origin;
            let mut pairs = self.pairs_in(&file)?;
            // The first value that there is holds from the first row.
            pairs.x[0] = file.readings.batches[0].times(&file.calendar).ok()?[0].min(pairs.x[0]);
            Some(pairs)
        } else if entry.value.as_list().is_some() {
            self.pairs(entry.value, &entry.indices, &owner, "[time, value]")
        } else {
            let (value, node) = self.constant(entry.value, &entry.indices, &owner, Allowed::Finite)?;
            Some(Pairs { x: vec![start], y: vec![value], nodes: vec![node], is_dated: false })
        }
    }

    pub(super) fn lookup_tables(&mut self) {
        for entry in self.entries("tables", Keys::All) {
            let meaning = self.lookup_table(&entry).map_or(Meaning::Faulty, |table| {
                let knots = table.knots();
                self.spec.tables.push((entry.name.clone(), knots[0], knots[knots.len() - 1]));
                self.graph.tables.push(Arc::new(table));
                Meaning::Lookup(self.graph.tables.len() as u16 - 1)
            });
            self.declare(&entry, "tables", meaning);
        }
    }

    fn lookup_table(&mut self, entry: &Entry<'a>) -> Option<Lookup> {
        let owner = format!("the table `{}`", entry.name);
        if self.graph.tables.len() == limits::TABLES {
            return self
                .fail(Fault::limit(entry.span, format!("there are more tables than the limit of {}", limits::TABLES)));
        } else if entry.name.contains('[')
            || entry.name == "sum"
            || FUNCTIONS.iter().any(|(name, _)| *name == entry.name)
        {
            return self.fail(Fault::new(entry.span, "a table cannot have an index, or the name of a function"));
        }
        let table = Some(entry.value).filter(|value| value.as_table().is_some());
        let from_file = table.and_then(Value::as_table).is_some_and(|table| table.contains_key("file"));
        let keys: &[&str] = if from_file {
            &["file", "x", "y", "sheet", "decimal", "interpolation"]
        } else {
            &["points", "file", "interpolation"]
        };
        let fields = self.fields(table, &owner, keys);
        let kinds = [
            ("monotone", Interpolation::Monotone),
            ("spline", Interpolation::Spline),
            ("linear", Interpolation::Linear),
        ];
        let interpolation = self.one_of(fields, "interpolation", &kinds).unwrap_or(Interpolation::Monotone);
        let Pairs { x, y, nodes, .. } = if from_file {
            let file = self.sheet(fields, &owner, ["x", "y"])?;
            self.pairs_in(&file)?
        } else {
            let points = if table.is_some() { self.required(fields, &owner, "points")? } else { entry.value };
            self.pairs(points, &entry.indices, &owner, "[x, y]")?
        };
        self.structural.extend(nodes);
        if x.len() < 2 {
            return self.fail(Fault::new(entry.value.span(), format!("{owner} needs at least two points")));
        }
        Some(Lookup::new(x, &y, interpolation))
    }

    pub(super) fn one_of<T: Copy>(&mut self, fields: Fields<'a>, key: &str, choices: &[(&str, T)]) -> Option<T> {
        let word = self.string(fields.get(key)?)?;
        let names = choices.iter().map(|(name, _)| format!("\"{name}\"")).collect::<Vec<_>>().join(" or ");
        let chosen = choices.iter().find(|(name, _)| *name == word).map(|&(_, choice)| choice);
        chosen.or_else(|| self.fail(Fault::new(fields.span_of(key), format!("`{key}` must be {names}"))))
    }

    /// At least one pair, with rising first numbers.
    pub(super) fn pairs(&mut self, list: Value<'a>, indices: &Indices<'a>, owner: &str, form: &str) -> Option<Pairs> {
        let misshapen = |span| {
            Fault::new(span, format!("{owner} must be a list of {form} pairs")).help("write `[[0, 20], [200, 30]]`")
        };
        let Some(items) = list.as_list().filter(|items| !items.is_empty()) else {
            return self.fail(misshapen(list.span()));
        };
        self.spend(items.len(), list.span())?;
        let (mut pairs, what) = (Pairs::default(), format!("a number of {owner}"));
        for item in list.items() {
            let Some([x, y]) = item.as_list() else { return self.fail(misshapen(item.span())) };
            let at = self.structural(Value(x), indices, &what);
            if let (Some(at), Some((value, node))) = (at, self.constant(Value(y), indices, &what, Allowed::Finite)) {
                pairs.nodes.push(node);
                pairs.push(at, value, Value(x).span()).unwrap_or_else(|fault| self.report(fault));
            }
        }
        (pairs.x.len() == items.len()).then_some(pairs)
    }

    /// The two columns that the fields `keys` name.
    fn sheet(&mut self, fields: Fields<'a>, owner: &str, keys: [&str; 2]) -> Option<Loaded> {
        let source = if fields.get("csv").is_some() { "csv" } else { "file" };
        let [_, x, y] = [source, keys[0], keys[1]].map(|key| self.required(fields, owner, key));
        let (x, y) = (x.and_then(|value| self.time_columns(value)), y.and_then(|value| self.string(value)));
        self.read_file(fields, &x?, &[y?], None)
    }

    fn pairs_in(&mut self, file: &Loaded) -> Option<Pairs> {
        let batch = &file.readings.batches[0];
        let (x, y) =
            batch.pairs(&file.calendar, 0).map_err(|fault| self.report_in(file, fault)).ok()?.into_iter().unzip();
        let news: Vec<String> =
            file.readings.warnings.iter().filter(|own| !self.spec.warnings.contains(own)).cloned().collect();
        self.spec.warnings.extend(news);
        Some(Pairs { x, y, nodes: Vec::new(), is_dated: batch.first_instant().is_some() })
    }
}
