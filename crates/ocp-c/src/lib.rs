//! The predictive controller for C and C++. `include/esdirk.h` is made from this file.
// A C interface takes raw pointers. Each is made a reference here, and all else is safe code.
#![allow(unsafe_code)]

mod handle;

use std::ffi::{CStr, c_char};
use std::ptr::{null, null_mut};

pub use handle::Controller;
use ocp_jobs::Signal;

/// The most conditions that the message of an infeasible step names.
const CONFLICTS: usize = 8;

/// How a call ended. A step gives inputs within their limits unless its status is negative.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// A call other than a step has succeeded.
    EsdirkOk = 0,
    /// The inputs are from a solve that converged.
    EsdirkConverged = 1,
    /// They are from a real-time iteration.
    EsdirkStepped = 2,
    /// They are from a solve that was stopped after at least one iteration.
    EsdirkUnconverged = 3,
    /// They are from the last good plan, since a state was not finite.
    EsdirkBadMeasurement = 4,
    /// They are from the last good plan, since the hard constraints cannot be kept.
    EsdirkInfeasible = 5,
    /// They are from the last good plan, since the solve failed.
    EsdirkFailed = 6,
    /// They are from the last good plan, since no iteration ended in time.
    EsdirkMissedDeadline = 7,
    /// An argument was refused, and nothing has changed.
    EsdirkBadInput = -1,
    /// A fault in the library itself has made the controller unusable.
    EsdirkBroken = -2,
}

impl From<nmpc::Status> for Status {
    fn from(status: nmpc::Status) -> Self {
        match status {
            nmpc::Status::Converged => Self::EsdirkConverged,
            nmpc::Status::Stepped => Self::EsdirkStepped,
            nmpc::Status::Unconverged => Self::EsdirkUnconverged,
            nmpc::Status::BadMeasurement => Self::EsdirkBadMeasurement,
            nmpc::Status::Infeasible => Self::EsdirkInfeasible,
            nmpc::Status::MissedDeadline => Self::EsdirkMissedDeadline,
            _ => Self::EsdirkFailed,
        }
    }
}

/// # Safety
/// `text` is null, or ends in a zero.
unsafe fn text_at<'a>(text: *const c_char, what: &str) -> Result<&'a str, String> {
    if text.is_null() {
        return Err(format!("{what} is a null pointer"));
    }
    // SAFETY: it is not null, and the caller vouches for the rest.
    unsafe { CStr::from_ptr(text) }.to_str().map_err(|_| format!("{what} is not UTF-8"))
}

/// # Safety
/// `numbers` is null, or points to `count` of them.
unsafe fn numbers_at<'a>(numbers: *const f64, count: usize, what: &str) -> Result<&'a [f64], String> {
    match count {
        0 => Ok(&[]),
        _ if numbers.is_null() => Err(format!("{what} are a null pointer")),
        // SAFETY: it is not null, and the caller vouches for the rest.
        _ => Ok(unsafe { std::slice::from_raw_parts(numbers, count) }),
    }
}

fn attempt(
    controller: Option<&mut Controller>,
    work: impl FnOnce(&mut Controller) -> Result<Status, String>,
) -> Status {
    controller.map_or(Status::EsdirkBadInput, |controller| controller.attempt(work))
}

fn done(outcome: Result<(), ocp_jobs::Error>) -> Result<Status, String> {
    outcome.map(|()| Status::EsdirkOk).map_err(|error| error.to_string())
}

/// Makes the controller of a problem file's text, and solves once for its first plan. If it cannot, it returns null and writes
/// why into `message`, cut to fit.
///
/// # Safety
/// `text` ends in a zero. `message` is null, or has room for `capacity` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_new(text: *const c_char, message: *mut c_char, capacity: usize) -> *mut Controller {
    // SAFETY: as the caller vouches.
    let made = unsafe { text_at(text, "the problem's text") }.and_then(Controller::new);
    if !message.is_null() && capacity > 0 {
        let why = made.as_ref().err().map_or("", String::as_str);
        let length = (0..capacity.min(why.len() + 1)).rfind(|&end| why.is_char_boundary(end)).unwrap_or(0);
        // SAFETY: `length` is below `capacity`, and at most that of `why`.
        unsafe {
            message.copy_from_nonoverlapping(why.as_ptr().cast(), length);
            message.add(length).write(0);
        }
    }
    made.map_or(null_mut(), |controller| Box::into_raw(Box::new(controller)))
}

/// Frees a controller, and all text that it has given out. Null is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_free(controller: Option<Box<Controller>>) {
    drop(controller);
}

/// How many measurements a step takes: those of `[measurements]`, or else the states.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_measurement_count(controller: Option<&Controller>) -> usize {
    controller.map_or(0, |own| own.measured.len())
}

/// The name of one, or null if there is no such.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_measurement_name(controller: Option<&Controller>, index: usize) -> *const c_char {
    controller.and_then(|own| own.measured.get(index)).map_or(null(), |name| name.as_ptr())
}

/// How many inputs a step gives.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_input_count(controller: Option<&Controller>) -> usize {
    controller.map_or(0, |own| own.inputs.len())
}

/// The name of one, or null if there is no such.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_input_name(controller: Option<&Controller>, index: usize) -> *const c_char {
    controller.and_then(|own| own.inputs.get(index)).map_or(null(), |name| name.as_ptr())
}

/// The time between two steps, in the model's unit.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_sample_time(controller: Option<&Controller>) -> f64 {
    controller.map_or(f64::NAN, |own| own.live.controller().sample_time())
}

/// The model's time at the next step. The first is at 0.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_time(controller: Option<&Controller>) -> f64 {
    controller.map_or(f64::NAN, |own| own.live.controller().time())
}

/// Whether a shrinking horizon has run out.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_is_finished(controller: Option<&Controller>) -> bool {
    controller.is_some_and(|own| own.live.controller().is_finished())
}

/// Does the part of the next step that needs no measurement. The call is optional, and allocates nothing.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_prepare(controller: Option<&mut Controller>) -> Status {
    attempt(controller, |own| {
        own.live.prepare();
        Ok(Status::EsdirkOk)
    })
}

/// One sample: from the measurements to the next inputs. To an estimator, a NaN is a missing measurement. It allocates nothing,
/// unless it refuses its arguments or an input takes only certain `values`.
///
/// # Safety
/// Each array has as many numbers as its count says.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_step(
    controller: Option<&mut Controller>,
    measurements: *const f64,
    measurement_count: usize,
    inputs: *mut f64,
    input_count: usize,
) -> Status {
    attempt(controller, |own| {
        let (takes, gives) = (own.measured.len(), own.inputs.len());
        if (measurement_count, input_count) != (takes, gives) {
            return Err(format!(
                "a step takes {takes} measurements and gives {gives} inputs, not {measurement_count} and {input_count}"
            ));
        } else if inputs.is_null() && gives > 0 {
            return Err("the inputs are a null pointer".into());
        }
        // SAFETY: as the caller vouches.
        let action = own.live.step(unsafe { numbers_at(measurements, takes, "the measurements") }?);
        for (index, &input) in action.inputs.iter().enumerate() {
            // SAFETY: there is room for `gives` of them, and the measurements are no longer read.
            unsafe { inputs.add(index).write(input) };
        }
        own.conflicts.clear();
        own.conflicts.extend(action.conflicts.iter().take(CONFLICTS).cloned());
        Ok(action.status.into())
    })
}

/// Gives a signal, such as a setpoint, a new value from now on.
///
/// # Safety
/// `name` ends in a zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_set_signal(
    controller: Option<&mut Controller>,
    name: *const c_char,
    value: f64,
) -> Status {
    // SAFETY: as the caller vouches.
    attempt(controller, |own| done(own.live.set_signal(unsafe { text_at(name, "the name") }?, value)))
}

/// Gives a signal a value from each of some rising times on, on the clock of `esdirk_time`.
///
/// # Safety
/// `name` ends in a zero, and each array has `count` numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_set_forecast(
    controller: Option<&mut Controller>,
    name: *const c_char,
    times: *const f64,
    values: *const f64,
    count: usize,
) -> Status {
    attempt(controller, |own| {
        // SAFETY: as the caller vouches.
        let (name, times, values) = unsafe {
            (
                text_at(name, "the name")?,
                numbers_at(times, count, "the times")?,
                numbers_at(values, count, "the values")?,
            )
        };
        let forecast =
            Signal::steps(times.iter().copied().zip(values.iter().copied())).map_err(|error| error.to_string())?;
        done(own.live.set_signal(name, forecast))
    })
}

/// Replaces the bounds of an input or a state. Either may be infinite.
///
/// # Safety
/// `name` ends in a zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_set_bounds(
    controller: Option<&mut Controller>,
    name: *const c_char,
    min: f64,
    max: f64,
) -> Status {
    // SAFETY: as the caller vouches.
    attempt(controller, |own| done(own.live.set_bounds(unsafe { text_at(name, "the name") }?, min, max)))
}

/// Says which value of an input was really applied, in place of the last step's.
///
/// # Safety
/// `name` ends in a zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_set_applied(
    controller: Option<&mut Controller>,
    name: *const c_char,
    value: f64,
) -> Status {
    // SAFETY: as the caller vouches.
    attempt(controller, |own| done(own.live.set_applied(unsafe { text_at(name, "the name") }?, value)))
}

/// The estimate of a state, a parameter or a signal, or NaN if there is none of that name.
///
/// # Safety
/// `name` ends in a zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn esdirk_estimate(controller: Option<&Controller>, name: *const c_char) -> f64 {
    // SAFETY: as the caller vouches.
    let (name, usable) =
        (unsafe { text_at(name, "the name") }.ok(), controller.filter(|own| own.status != Status::EsdirkBroken));
    usable
        .and_then(|own| own.live.estimates().find(|estimate| Some(estimate.0) == name))
        .map_or(f64::NAN, |estimate| estimate.1)
}

/// Whether a measurement keeps repeating one reading, so that its sensor may be frozen. The steps still act on it.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_is_frozen(controller: Option<&Controller>, index: usize) -> bool {
    let estimator = controller.and_then(|own| own.live.controller().estimator());
    estimator.is_some_and(|own| own.frozen().any(|sensor| sensor == index))
}

/// The status of the last call that returned one.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_status(controller: Option<&Controller>) -> Status {
    controller.map_or(Status::EsdirkBadInput, |own| own.status)
}

/// That status in words, with its cause. The text lasts until the next call of this function.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_message(controller: Option<&mut Controller>) -> *const c_char {
    controller.map_or(c"the controller is a null pointer".as_ptr(), |own| own.message().as_ptr())
}

/// What to know before relying on the controller, with a line for each warning. It is empty if there is none.
#[unsafe(no_mangle)]
pub extern "C" fn esdirk_warnings(controller: Option<&Controller>) -> *const c_char {
    controller.map_or(c"".as_ptr(), |own| own.warnings.as_ptr())
}
