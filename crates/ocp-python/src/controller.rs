//! A controller that Python's own loop steps.

use std::sync::{Mutex, PoisonError};

use ocp_jobs::{LiveController, Signal};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString, PyTuple};

use crate::options::Keywords;
use crate::problem::Problem;
use crate::raise;
use crate::waiting::wait_for;

/// The fields of `esdirk.Action`.
type Action<'py> = (Bound<'py, PyDict>, Bound<'py, PyString>, f64, f64, usize, usize, f64, Texts<'py>, Texts<'py>);
type Texts<'py> = Bound<'py, PyTuple>;

/// A controller on one thread.
#[pyclass(module = "esdirk._native")]
pub struct Controller {
    /// PyO3 lets only one call in at a time, so it is never locked.
    live: Mutex<LiveController>,
    inputs: Vec<Py<PyString>>,
    /// The last step's measurements, and its status.
    readings: Vec<f64>,
    status: (&'static str, Py<PyString>),
    /// The names of what a step is given.
    #[pyo3(get)]
    measured: Vec<Py<PyString>>,
    /// The time between two steps.
    #[pyo3(get)]
    sample_time: f64,
    /// What the user should know before relying on it.
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl Controller {
    fn live(&mut self) -> &mut LiveController {
        self.live.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a list or a dictionary that has just a number for each measurement. Returns whether it is one.
    fn read(&mut self, given: &Bound<'_, PyAny>) -> bool {
        let number = |value: Bound<'_, PyAny>| value.extract::<f64>().ok();
        self.readings.clear();
        if let Ok(table) = given.cast_exact::<PyDict>()
            && table.len() == self.measured.len()
        {
            self.readings.extend(self.measured.iter().map_while(|name| number(table.get_item(name).ok()??)));
        } else if let Ok(list) = given.cast_exact::<PyList>()
            && list.len() == self.measured.len()
        {
            self.readings.extend(list.iter().map_while(number));
        } else {
            return false;
        }
        self.readings.len() == self.measured.len()
    }
}

#[pymethods]
impl Controller {
    #[new]
    fn new(problem: &Problem, options: &Bound<'_, PyDict>, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        let (keywords, problem) = (Keywords::new(options)?, problem.0.clone());
        let options = keywords.control()?.with_threads(false);
        keywords.finish("controller")?;
        let live = wait_for(watcher, move |_| LiveController::new(&problem, &options))?;
        let intern = |name: &str| PyString::intern(watcher.py(), name).unbind();
        Ok(Self {
            inputs: live.inputs().into_iter().map(intern).collect(),
            readings: Vec::new(),
            status: ("", intern("")),
            measured: live.measured().into_iter().map(intern).collect(),
            sample_time: live.controller().sample_time(),
            warnings: live.warnings(),
            live: Mutex::new(live),
        })
    }

    /// Does the part of the next step that needs no measurement.
    fn prepare(&mut self, py: Python<'_>) {
        let live = self.live();
        py.detach(|| live.prepare());
    }

    /// One sample, or nothing if the measurements must first be put in order.
    fn step<'py>(&mut self, measurements: &Bound<'py, PyAny>) -> PyResult<Option<Action<'py>>> {
        if !self.read(measurements) {
            return Ok(None);
        }
        let (py, live, readings) =
            (measurements.py(), self.live.get_mut().unwrap_or_else(PoisonError::into_inner), &self.readings);
        let (action, inputs) = (py.detach(|| live.step(readings)), PyDict::new(py));
        self.inputs.iter().zip(&action.inputs).try_for_each(|(name, value)| inputs.set_item(name, value))?;
        if self.status.0 != action.status.name() {
            self.status = (action.status.name(), PyString::intern(py, action.status.name()).unbind());
        }
        let (status, seconds) = (self.status.1.bind(py).clone(), action.latency.as_secs_f64());
        let conflicts = PyTuple::new(py, action.conflicts.iter().map(ToString::to_string))?;
        let (time, until, missing, iterations) = (action.time, action.until, action.missing, action.iterations);
        let frozen = PyTuple::new(py, live.frozen().collect::<Vec<_>>())?;
        Ok(Some((inputs, status, time, until, missing, iterations, seconds, conflicts, frozen)))
    }

    /// Replaces a setpoint.
    fn set_signal(&mut self, name: &str, value: f64) -> PyResult<()> {
        self.live().set_signal(name, value).map_err(raise)
    }

    /// Replaces a forecast.
    fn set_forecast(&mut self, name: &str, pairs: Vec<(f64, f64)>) -> PyResult<()> {
        self.live().set_signal(name, Signal::steps(pairs).map_err(raise)?).map_err(raise)
    }

    /// Replaces the bounds of an input or a state.
    fn set_bounds(&mut self, name: &str, min: f64, max: f64) -> PyResult<()> {
        self.live().set_bounds(name, min, max).map_err(raise)
    }

    /// Says which value of an input was really applied.
    fn set_applied(&mut self, name: &str, value: f64) -> PyResult<()> {
        self.live().set_applied(name, value).map_err(raise)
    }

    /// The name, the value and the standard deviation of each estimate.
    fn estimates(&mut self) -> Vec<(&str, f64, f64)> {
        self.live().estimates().collect()
    }

    /// How often the estimator has started again.
    fn restarts(&mut self) -> usize {
        self.live().controller().estimator().map_or(0, |own| own.restarts())
    }

    /// The time of the next sample.
    fn time(&mut self) -> f64 {
        self.live().controller().time()
    }

    /// Whether a shrinking horizon has run out.
    fn is_finished(&mut self) -> bool {
        self.live().controller().is_finished()
    }
}
