//! Drives someone else's plant. Every line that comes in is one sample, and gets one line back.

use std::io::{BufRead, ErrorKind, Read, Write};

use nmpc::Signal;
use serde_json::{Map, Value, json};

use super::live::{Changes, LiveController};
use crate::Error;
use crate::view::by_name;

const MAX_LINE_BYTES: u64 = 1 << 20;
const KEYS: [&str; 4] = ["measurements", "signals", "bounds", "applied"];
/// How much of a user's text a message repeats.
const QUOTED: usize = 60;

impl LiveController {
    /// Answers each JSON line of measurements in `input` with a JSON line of inputs in `output`, until either is closed or a batch has ended, as
    /// `ocp control --stdio` does. A bad line changes nothing and still counts as a sample; its reply has an `error`.
    ///
    /// # Errors
    /// If reading or writing fails.
    pub fn serve(&mut self, mut input: impl BufRead, mut output: impl Write) -> Result<(), Error> {
        let mut line = Vec::new();
        while !self.controller().is_finished() {
            self.prepare();
            line.clear();
            if input.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            let request = if line.len() as u64 > MAX_LINE_BYTES && !line.ends_with(b"\n") {
                input.skip_until(b'\n')?;
                Err(format!("the line is longer than the limit of {} MB", MAX_LINE_BYTES >> 20))
            } else {
                self.read(&line)
            };
            match writeln!(output, "{}", self.reply(request)).and_then(|()| output.flush()) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(()),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn reply(&mut self, request: Result<(Vec<f64>, Changes), String>) -> Value {
        let measurements = request.and_then(|(measurements, changes)| {
            self.change(&changes).map(|()| measurements).map_err(|error| error.to_string())
        });
        let action = self.step(measurements.as_deref().unwrap_or_default()).clone();
        let mut reply = json!({
            "time": action.time,
            "inputs": by_name(self.inputs(), &action.inputs),
            "status": action.status,
            "missing": action.missing,
            "iterations": action.iterations,
            "seconds": action.latency.as_secs_f64(),
        });
        if self.controller().estimator().is_some() {
            reply["restarts"] = self.controller().estimator().map(nmpc::Estimator::restarts).into();
            reply["estimates"] = self.estimates().map(|(name, value, _)| (name, value)).collect();
        }
        if self.control.model().spec().control.shrinks {
            (reply["until"], reply["finished"]) = (action.until.into(), self.controller().is_finished().into());
        }
        if self.frozen().next().is_some() {
            reply["frozen"] = self.frozen().collect();
        }
        if !action.conflicts.is_empty() {
            reply["conflicts"] = json!(action.conflicts);
        }
        if let Err(message) = measurements {
            reply["error"] = message.into();
        }
        reply
    }

    /// The measurements and the changes in a line, checked in full so that a bad one changes nothing.
    fn read(&self, line: &[u8]) -> Result<(Vec<f64>, Changes), String> {
        let text =
            str::from_utf8(line).map_err(|_| "the line is not UTF-8 text")?.trim_start_matches('\u{feff}').trim();
        let line = serde_json::from_str(&with_nulls(text)).map_err(|error| format!("the line is not JSON: {error}"))?;
        let Value::Object(line) = line else { return Err("the line must be a JSON object".into()) };
        line.keys().try_for_each(|key| find(key, &KEYS, "a line").map(drop))?;
        if !line.contains_key("measurements") {
            return Err("the line has no `measurements`".into());
        }
        let (measured, has_estimator) = (self.measured(), self.controller().estimator().is_some());
        let mut measurements = vec![f64::NAN; measured.len()];
        let reading = |value: &Value| value.as_f64().or(value.is_null().then_some(f64::NAN));
        for (index, value) in entries(&line, "measurements", &measured, "a number or null", reading)? {
            measurements[index] = value;
        }
        if let Some(index) = measurements.iter().position(|value| value.is_nan() && !has_estimator) {
            let name = measured[index];
            return Err(format!("`{name}` has no finite value, and a file without [measurements] needs every state"));
        }
        let form = "a number, or [time, value] pairs with rising times";
        let signals = entries(&line, "signals", &self.signals(), form, signal)?;
        for (index, _) in &signals {
            self.control.check_signal(*index).map_err(|error| error.to_string())?;
        }
        let bounds = entries(&line, "bounds", &self.bounded(), "[min, max] in order, with null for none", bounds)?;
        let applied = entries(&line, "applied", &self.inputs(), "a number", Value::as_f64)?;
        Ok((measurements, Changes { signals, bounds, applied }))
    }
}

/// The values in the object under `key`, each with the place of its name.
fn entries<T>(
    line: &Map<String, Value>,
    key: &str,
    known: &[&str],
    form: &str,
    read: impl Fn(&Value) -> Option<T>,
) -> Result<Vec<(usize, T)>, String> {
    let Some(object) = line.get(key) else { return Ok(Vec::new()) };
    let object = object.as_object().ok_or_else(|| format!("`{key}` must be an object of names and values"))?;
    let entry = |(name, value): (&String, &Value)| {
        let index = find(name, known, &format!("`{key}`"))?;
        let wrong = || format!("`{name}` in `{key}` is {:.QUOTED$}, but must be {form}", value.to_string());
        Ok((index, read(value).ok_or_else(wrong)?))
    };
    object.iter().map(entry).collect()
}

fn find(name: &str, known: &[&str], owner: &str) -> Result<usize, String> {
    known.iter().position(|&own| own == name).ok_or_else(|| {
        let choices = if known.is_empty() { "nothing".into() } else { known.join(", ") };
        format!("`{name:.QUOTED$}` has no place in {owner}, which takes {choices:.200}")
    })
}

fn signal(value: &Value) -> Option<Signal> {
    let pairs = || serde_json::from_value::<Vec<(f64, f64)>>(value.clone()).ok();
    value.as_f64().map(Signal::from).or_else(|| Signal::steps(pairs()?).ok())
}

fn bounds(value: &Value) -> Option<(f64, f64)> {
    let (min, max): (Option<f64>, Option<f64>) = serde_json::from_value(value.clone()).ok()?;
    Some((min.unwrap_or(f64::NEG_INFINITY), max.unwrap_or(f64::INFINITY))).filter(|(min, max)| min <= max)
}

/// Python writes `NaN` and `Infinity`, which JSON lacks. Outside strings they become `null`.
fn with_nulls(text: &str) -> String {
    let (mut result, mut rest, mut quoted, mut escaped) = (String::new(), text, false, false);
    while let Some(next) = rest.chars().next() {
        let word = ["NaN", "Infinity", "-Infinity"].into_iter().find(|word| !quoted && rest.starts_with(word));
        let (taken, after) = rest.split_at(word.map_or(next.len_utf8(), str::len));
        result.push_str(if word.is_some() { "null" } else { taken });
        (quoted, escaped, rest) = (quoted != (next == '"' && !escaped), quoted && next == '\\' && !escaped, after);
    }
    result
}
