//! The end of a closed loop that is a batch: when and why it came, and what it has missed.

use nmpc::{ClosedLoop, Sample};
use ocp_report::number;
use problem_file::backend::Model;
use problem_file::backend::spec::{Id, Spec};

use crate::Error;

/// A final condition is met within this share of how far its formula has moved in the batch.
const NEGLIGIBLE: f64 = 1e-4;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct BatchEnd {
    pub time: f64,
    /// The event that brought it. Without one, the horizon has run out.
    pub event: Option<String>,
    /// The `final` cost at the plant's end, unless there is none or it has a whole-horizon term.
    pub final_cost: Option<f64>,
    /// Each final value and final constraint that the plant does not meet, and by how much.
    pub misses: Vec<(String, f64)>,
}

/// The least and the largest values that the states and algebraics have had.
pub struct Hull([Vec<f64>; 2]);

impl Hull {
    pub fn new(model: &Model) -> Self {
        Self([f64::INFINITY, f64::NEG_INFINITY].map(|value| vec![value; model.sizes().unknowns()]))
    }

    pub fn add(&mut self, sample: &Sample) {
        let [least, largest] = &mut self.0;
        for (k, &value) in sample.states.iter().chain(&sample.algebraics).enumerate() {
            (least[k], largest[k]) = (least[k].min(value), largest[k].max(value));
        }
    }
}

pub fn is_batch(spec: &Spec) -> bool {
    spec.control.shrinks || !spec.control.endings.is_empty()
}

impl BatchEnd {
    /// If it has come.
    pub fn of(closed_loop: &ClosedLoop, model: &Model, Hull(hull): &Hull) -> Result<Option<Self>, Error> {
        let (spec, time) = (model.spec(), closed_loop.time());
        if !closed_loop.is_finished() {
            return Ok(None);
        }
        let event = closed_loop.ending().and_then(|own| spec.resets().chain(spec.endings()).nth(own.event));
        let values = spec
            .states
            .iter()
            .filter_map(|own| Some((format!("the final value of `{}`", own.name), own.node, own.final_value?)));
        let rows =
            spec.final_constraints.iter().map(|row| (format!("`{}`", row.text), row.node, (row.lower, row.upper)));
        let conditions = values.map(|(name, node, value)| (name, node, (value, value))).chain(rows);
        // Under a receding horizon they are about each plan's end, and not the plant's.
        let conditions: Vec<_> = conditions.filter(|_| spec.control.shrinks).collect();
        let mut sampler =
            model.sampler(&conditions.iter().map(|own| own.1).chain(spec.cost.final_cost).collect::<Vec<Id>>())?;
        let (inputs, last) = (vec![0.0; spec.inputs.len()], [closed_loop.states(), closed_loop.algebraics()].concat());
        let [least, largest, after] = [&hull[0], &hull[1], &last]
            .map(|own| sampler.at(time, time.next_down(), &[&own[..], &inputs].concat()).to_vec());
        let miss = |(k, (name, _, (lower, upper))): (usize, &(String, Id, (f64, f64)))| {
            let amount = (lower - after[k]).max(after[k] - upper);
            let size = (after[k] - least[k]).abs().max((after[k] - largest[k]).abs());
            (amount > NEGLIGIBLE * size).then(|| (name.clone(), amount))
        };
        Ok(Some(Self {
            time,
            final_cost: after.get(conditions.len()).map(|cost| spec.sign() * cost).filter(|cost| cost.is_finite()),
            event: event.map(|own| own.name.clone()),
            misses: conditions.iter().enumerate().filter_map(miss).collect(),
        }))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.misses.iter().map(|(name, amount)| format!("the batch misses {name} by {}", number(*amount, 3)))
    }

    pub fn line(&self, spec: &Spec) -> String {
        let what = if spec.is_maximised { "final value" } else { "final cost" };
        let cause = self.event.as_ref().map_or("the horizon's end".into(), |name| format!("the event `{name}`"));
        let cost = self.final_cost.map(|cost| format!("{what} {}\n", number(cost, 8))).unwrap_or_default();
        format!("{cost}batch time {}, to {cause}\n", number(self.time, 8))
    }
}
