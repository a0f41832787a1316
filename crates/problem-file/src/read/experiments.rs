//! `[[experiments]]`.

use std::sync::Arc;

use formula_graph::{Class, Op};

use super::Reader;
use super::files::{FILE_KEYS, Loaded};
use super::names::Entry;
use super::value::{Allowed, Fields, Indices, Value, shown};
use crate::backend::spec::{Experiment, Measured, Named, Target};
use crate::document::Content;
use crate::error::{Fault, Span};
use crate::limits;
use crate::text::Batch;

const KEYS: [&str; 10] = ["data", "time", "start", "inputs", "measured", "set", "previous", "fit", "split", "validate"];
const OWNER: &str = "an experiment";

/// A number, or the place of a column among those that are read.
#[derive(Clone, Copy)]
enum Source {
    Number(f64),
    Column(usize),
}

/// An entry of `measured`.
struct Sensor {
    output: usize,
    column: usize,
    noise: Source,
    fits_noise: bool,
    is_huber: bool,
}

/// What an entry of `[[experiments]]` says, before its file is read.
#[derive(Default)]
struct Plan<'a> {
    columns: Vec<&'a str>,
    inputs: Vec<(Target, usize)>,
    sensors: Vec<Sensor>,
    values: Vec<(Target, Source)>,
    previous: Vec<(Target, Source)>,
}

impl<'a> Plan<'a> {
    fn column(&mut self, name: &'a str) -> usize {
        self.columns.iter().position(|&own| own == name).unwrap_or_else(|| {
            self.columns.push(name);
            self.columns.len() - 1
        })
    }
}

impl<'a> Reader<'a> {
    pub(super) fn experiment(&mut self, value: Value<'a>) -> Option<()> {
        let fields = self.fields(Some(value), OWNER, &[&FILE_KEYS[..], &KEYS].concat());
        let faults = self.faults.len();
        let (plan, estimates) = (self.plan(fields), self.entries_in(fields.get("fit"), "fit"));
        let needs_time = !self.spec.states.is_empty() || !self.spec.delays.is_empty();
        let time = if needs_time {
            self.required(fields, "an experiment of a model with states or dead times", "time")
        } else {
            fields.get("time")
        };
        let time = time.map_or(Some(Vec::new()), |value| self.time_columns(value))?;
        let label = fields.get("split").and_then(|value| self.string(value));
        if fields.table.is_none() || plan.sensors.is_empty() || self.faults.len() > faults {
            return None;
        }
        let (loaded, inline) = match (fields.get("file").or(fields.get("csv")), fields.get("data")) {
            (Some(_), None) => (Some(self.read_file(fields, &time, &plan.columns, label)?), None),
            (None, Some(data)) if label.is_none() => (None, Some(self.inline(data, &time, &plan.columns)?)),
            _ => {
                return self
                    .fail(Fault::new(fields.span, "an experiment needs a `file`, or else `data` and no `split`"));
            }
        };
        let batches = loaded.as_ref().map_or(inline.as_slice(), |own| &own.readings.batches);
        if self.spec.fit.experiments.len() + batches.len() > limits::EXPERIMENTS {
            let fault = Fault::limit(
                fields.span_of("split"),
                format!("there are more experiments than the limit of {}", limits::EXPERIMENTS),
            );
            return self.fail(fault);
        }
        let held_out = self.held_out(fields, batches);
        for (batch, is_held_out) in batches.iter().zip(held_out) {
            let start = self.start(fields.get("start"), batch, loaded.as_ref());
            let mut experiment = match self.batch(&plan, batch, loaded.as_ref(), !time.is_empty()) {
                Ok(experiment) => Experiment { start, is_held_out, ..experiment },
                Err(fault) => {
                    if let Some(loaded) = &loaded {
                        self.report_in(loaded, fault)
                    } else {
                        self.report(fault)
                    }
                    return None;
                }
            };
            let names = [fields.get("file"), fields.get("sheet")].into_iter().flatten().filter_map(Value::as_str);
            let names: Vec<String> =
                names.map(String::from).chain(label.map(|label| format!("{label} {}", batch.label))).collect();
            (experiment.label, experiment.estimates) =
                (names.join(", "), self.estimates(&estimates, &experiment.values));
            self.spec.fit.experiments.push(experiment);
        }
        let warnings = loaded.into_iter().flat_map(|own| own.readings.warnings);
        let news: Vec<String> = warnings.filter(|warning| !self.spec.fit.warnings.contains(warning)).collect();
        self.spec.fit.warnings.extend(news);
        Some(())
    }

    fn plan(&mut self, fields: Fields<'a>) -> Plan<'a> {
        let mut plan = Plan::default();
        for entry in self.entries_in(fields.get("inputs"), "inputs") {
            let (target, column) =
                (self.target(&entry, &["inputs", "signals"]), self.column_name(entry.value, &entry.indices));
            let input = target.zip(column.map(|name| plan.column(name)));
            plan.inputs.extend(input);
        }
        let measured = self.required(fields, OWNER, "measured");
        let entries = self.entries_in(measured, "measured");
        if let Some(empty) = measured.filter(|_| entries.is_empty()) {
            self.report(
                Fault::new(empty.span(), "`measured` is empty").help("write `measured = { name = \"column\" }`"),
            );
        }
        for entry in entries {
            let sensor = self.sensor(&entry, &mut plan);
            plan.sensors.extend(sensor);
        }
        for entry in self.entries_in(fields.get("set"), "set") {
            let target = self.target(&entry, &["parameters", "states", "algebraics", "inputs", "signals"]);
            if plan.inputs.iter().any(|own| Some(own.0) == target) {
                self.report(Fault::new(entry.span, format!("`{}` has a column in `inputs` already", entry.name)));
            }
            let source = self.setting(&entry, &mut plan);
            plan.values.extend(target.zip(source));
        }
        for entry in self.entries_in(fields.get("previous"), "previous") {
            let (target, source) = (self.target(&entry, &["inputs"]), self.setting(&entry, &mut plan));
            plan.previous.extend(target.zip(source));
        }
        plan
    }

    /// Under a key with a range, a list gives each element its own.
    fn column_name(&mut self, value: Value<'a>, indices: &Indices<'a>) -> Option<&'a str> {
        match (value.as_list(), indices.element) {
            (Some(items), Some((element, count))) if items.len() == count => self.string(Value(&items[element])),
            (_, Some((_, count @ 2..))) => {
                self.fail(Fault::new(value.span(), format!("give a list of {count} columns, one for each element")))
            }
            _ => value
                .as_str()
                .or_else(|| self.fail(Fault::new(value.span(), "expected the name of a column in quotation marks"))),
        }
    }

    fn sensor(&mut self, entry: &Entry<'a>, plan: &mut Plan<'a>) -> Option<Sensor> {
        let (name, owner) = (&entry.name, format!("the measured `{}`", entry.name));
        let table = Some(entry.value).filter(|value| value.as_table().is_some());
        let fields = self.fields(table, &owner, &["column", "noise", "fit_noise", "loss"]);
        let column = if table.is_some() { self.required(fields, &owner, "column") } else { Some(entry.value) };
        let column = column.and_then(|value| self.column_name(value, &entry.indices)).map(|name| plan.column(name));
        let noise = match fields.get("noise") {
            Some(value) if value.items().all(|item| item.as_str().is_some()) => {
                Source::Column(plan.column(self.column_name(value, &entry.indices)?))
            }
            _ => Source::Number(self.element(fields, entry, "noise", Allowed::Positive).unwrap_or(1.0)),
        };
        let (fits_noise, is_huber) =
            (self.flag(fields, "fit_noise"), self.one_of(fields, "loss", &[("squares", false), ("huber", true)]));
        let node = self.settled(|reader| reader.look_up(name, entry.span))?;
        if self.graph.class(node) == Class::Constant || !self.terms_in(&[node]).is_empty() {
            return self.fail(Fault::new(
                entry.span,
                format!("{owner} is a constant or a whole-horizon term, which no row can show"),
            ));
        }
        let outputs = &mut self.spec.fit.outputs;
        let output = outputs.iter().position(|own| own.name == *name).unwrap_or_else(|| {
            outputs.push(Named { name: name.clone(), node });
            outputs.len() - 1
        });
        Some(Sensor { output, column: column?, noise, fits_noise, is_huber: is_huber.unwrap_or(false) })
    }

    /// A number, a formula of parameters that are not estimated, or `{ column = "…" }`.
    fn setting(&mut self, entry: &Entry<'a>, plan: &mut Plan<'a>) -> Option<Source> {
        let owner = format!("the value of `{}`", entry.name);
        if entry.value.as_table().is_some() {
            let fields = self.fields(Some(entry.value), &owner, &["column"]);
            let column = self.required(fields, &owner, "column")?;
            return Some(Source::Column(plan.column(self.column_name(column, &entry.indices)?)));
        }
        let (value, node) = self.constant(entry.value, &entry.indices, &owner, Allowed::Finite)?;
        let is_read = |target: Target| {
            self.graph.needed(&[node]).any(|(_, own)| matches!(own.op, Op::Parameter(k) | Op::Derived(k) if target == Target::Parameter(k as usize)))
        };
        let followed =
            self.spec.fit.estimates.iter().find(|own| self.graph.class(node) != Class::Constant && is_read(own.target));
        if let Some(name) = followed.map(|own| own.name.clone()) {
            let fault = Fault::new(entry.value.span(), format!("{owner} cannot follow the estimate `{name}`"));
            return self
                .fail(fault.help("write the formula in [parameters] or [states], and set a parameter that it has"));
        }
        Some(Source::Number(value))
    }

    /// `data = { t = […], y = […] }`
    fn inline(&mut self, data: Value<'a>, time: &[&str], columns: &[&str]) -> Option<Batch> {
        let (fields, mut rows) = (Fields { table: data.as_table(), span: data.span() }, None);
        let mut lists = Vec::new();
        for (place, name) in time.iter().take(1).chain(columns).enumerate() {
            let number = |item: &crate::document::Item| match item.content {
                Content::Number(number) if number.is_finite() || number.is_nan() && place >= time.len() => Some(number),
                _ => None,
            };
            let list = fields
                .get(name)
                .and_then(Value::as_list)
                .and_then(|items| items.iter().map(number).collect::<Option<Vec<f64>>>());
            let list = list.filter(|list| !list.is_empty() && *rows.get_or_insert(list.len()) == list.len());
            let fault = Fault::new(
                fields.span_of(name),
                format!("`data` needs `{name}` as a list of numbers, as long as the others"),
            );
            lists.push(list.or_else(|| self.fail(fault.help("write `nan` for a missing reading")))?);
        }
        let times = if time.is_empty() { Vec::new() } else { lists.remove(0) };
        Some(Batch::of(times, lists, rows?, data.span()))
    }

    /// `true`, or a list of batches.
    fn held_out(&mut self, fields: Fields<'a>, batches: &[Batch]) -> Vec<bool> {
        let Some(list) = fields.get("validate").filter(|value| value.as_list().is_some()) else {
            return vec![self.flag(fields, "validate"); batches.len()];
        };
        let mut held_out = vec![false; batches.len()];
        for item in list.items() {
            let is_named = |batch: &Batch| match &item.0.content {
                Content::Number(number) => batch.label.parse() == Ok(*number),
                _ => item.as_str() == Some(&batch.label),
            };
            match batches.iter().position(is_named) {
                Some(place) => held_out[place] = true,
                None => self.report(
                    Fault::new(item.span(), "no row is of this batch").help("list values of the column under `split`"),
                ),
            }
        }
        held_out
    }

    /// A number, or a date and time.
    fn start(&mut self, value: Option<Value<'a>>, batch: &Batch, loaded: Option<&Loaded>) -> Option<f64> {
        let value = value?;
        let is_date =
            matches!(&value.0.content, Content::Other(_)) || value.as_str().is_some_and(|text| text.contains(':'));
        match (loaded, batch.first_instant()) {
            (Some(Loaded { calendar, .. }), Some(first)) if is_date => {
                let instant = self.instant(value, calendar)?;
                calendar
                    .time(instant, calendar.origin.unwrap_or(first), value.span())
                    .map_err(|fault| self.report(fault))
                    .ok()
            }
            _ => Some(self.constant(value, &Indices::default(), "`start`", Allowed::Finite)?.0),
        }
    }

    fn batch(
        &self,
        plan: &Plan<'a>,
        batch: &Batch,
        loaded: Option<&Loaded>,
        is_timed: bool,
    ) -> Result<Experiment, Fault> {
        let calendar = loaded.map_or(&self.spec.calendar, |own| &own.calendar);
        let times = batch.times(calendar)?;
        if let Some(row) = (1..times.len()).find(|&row| times[row] < times[row - 1]) {
            let (fault, is_split) = (batch.disorder(row, times[row], times[row - 1]), !batch.label.is_empty());
            return Err(if is_split { fault } else { fault.help(SORT_OR_SPLIT) });
        }
        let columns: Vec<Arc<[f64]>> = batch.columns.iter().map(|column| column[..].into()).collect();
        let empty = |column: usize| {
            Fault::new(batch.spans[0], format!("this batch has no number in column `{}`", plan.columns[column]))
        };
        let first =
            |column: usize| columns[column].iter().copied().find(|value| !value.is_nan()).ok_or_else(|| empty(column));
        let value = |&(target, source): &(Target, Source)| match source {
            Source::Number(value) => Ok((target, value)),
            Source::Column(column) => Ok((target, first(column)?)),
        };
        let measured = |&Sensor { output, column, noise, fits_noise, is_huber }: &Sensor| {
            let values = Arc::clone(&columns[column]);
            let noise = match noise {
                Source::Number(noise) => [noise].into(),
                Source::Column(own) => {
                    match (0..values.len()).find(|&row| columns[own][row] <= 0.0 && !values[row].is_nan()) {
                        None => Arc::clone(&columns[own]),
                        Some(row) => {
                            let message = format!(
                                "the noise in column `{}` is {}, but must be positive",
                                plan.columns[own],
                                shown(columns[own][row])
                            );
                            return Err(Fault::new(batch.spans[row], message));
                        }
                    }
                }
            };
            Ok(Measured { output, values, noise, fits_noise, is_huber })
        };
        let shift = match batch.first_instant().zip(self.spec.time_axis.origin).filter(|_| calendar.origin.is_none()) {
            Some((own, origin)) => calendar.time(own, origin, batch.spans.first().copied().unwrap_or(Span::NOWHERE))?,
            None => 0.0,
        };
        let input = |&(target, column): &(Target, usize)| first(column).map(|_| (target, Arc::clone(&columns[column])));
        let previous: Vec<(Target, f64)> = plan.previous.iter().map(value).collect::<Result<_, Fault>>()?;
        let of_input = |(target, value)| if let Target::Input(input) = target { Some((input, value)) } else { None };
        Ok(Experiment {
            label: String::new(),
            rows: batch.spans.len(),
            times: is_timed.then(|| times.into()),
            shift,
            time_axis: crate::text::Calendar { origin: calendar.origin.or(batch.first_instant()), ..calendar.clone() },
            start: None,
            columns: plan.inputs.iter().map(input).collect::<Result<_, _>>()?,
            values: plan.values.iter().map(value).collect::<Result<_, _>>()?,
            previous: previous.into_iter().filter_map(of_input).collect(),
            measured: plan.sensors.iter().map(measured).collect::<Result<_, _>>()?,
            estimates: Vec::new(),
            is_held_out: false,
        })
    }
}

const SORT_OR_SPLIT: &str =
    "sort the rows. If the file has several batches, name the column that tells them apart with `split`";
