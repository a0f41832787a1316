//! Taking in measurements: the filter's correction, its restart when it has lost the plant, and the moving horizon's answer.

use super::covariance::dot;
use super::recovery::{Restart, WILD};
use super::{Estimator, MEASURED, RATES, place};
use crate::Signal;

/// After this many outliers in a row, the estimate is what is wrong.
const MAX_OUTLIERS: u32 = 3;
/// How often a correction is halved before it is given up.
const MAX_HALVINGS: i32 = 20;

/// What one correction has done.
#[derive(Clone, Copy, Debug, Default)]
struct Corrected {
    used: usize,
    /// The largest innovation that it took in, in standard deviations. It is infinite if the model refused the result.
    surprise: f64,
    /// Whether the model accepted only a part of it.
    is_shortened: bool,
}

impl Estimator {
    /// Returns how many measurements were used.
    pub(crate) fn absorb(&mut self, measurements: &[f64], signals: &[Signal]) -> usize {
        self.take_readings(measurements);
        for ((flatline, &reading), &noise) in self.flatlines.iter_mut().zip(&self.readings).zip(&self.sensors.noise) {
            flatline.note(reading, noise);
        }
        if self.readings.iter().all(|reading| reading.is_nan()) {
            return 0;
        }
        let mut corrected = self.correct_filter(signals);
        if corrected.used > 0 || corrected.surprise > 0.0 {
            self.recovery.note(
                if std::mem::take(&mut self.has_failed) { f64::INFINITY } else { corrected.surprise },
                &self.estimates,
            );
        }
        if let Some(restart) = self.recovery.take_restart() {
            self.take_readings(measurements);
            self.restart(restart, signals);
            corrected = self.correct_filter(signals);
        }
        if corrected.is_shortened || corrected.surprise > WILD {
            // No course of the model explains these readings, and the search for one would be long.
            self.horizon.iter_mut().for_each(|horizon| horizon.restart(&self.flow, &self.estimates, &self.covariance));
        } else if let Some(horizon) = self.horizon.as_mut().filter(|_| corrected.used > 0)
            && let Some(found) = horizon.solve(&self.readings, signals, &self.bounds, &self.covariance)
        {
            self.correction
                .iter_mut()
                .zip(found)
                .zip(&self.estimates)
                .for_each(|((change, to), from)| *change = to - from);
            if !self.try_move(1.0, signals) {
                self.try_move(0.0, signals);
            }
        }
        corrected.used
    }

    /// Makes the estimator start afresh at its next correction.
    pub(crate) fn give_up(&mut self) {
        self.recovery.give_up();
    }

    fn take_readings(&mut self, measurements: &[f64]) {
        for ((reading, &value), (min, max)) in self.readings.iter_mut().zip(measurements).zip(&self.sensors.ranges) {
            *reading = if value.is_finite() && *min <= value && value <= *max { value } else { f64::NAN };
        }
    }

    fn probe_sensors(&mut self, signals: &[Signal]) -> bool {
        self.flow.settle(&|index| &signals[index]).and_then(|()| self.flow.probe(MEASURED)).is_ok()
    }

    /// One sensor after another, all linearised at the prediction. That equals one joint update, since their noises are
    /// independent, and it lets any of them be missing. The readings that it does not use become NaN.
    fn correct_filter(&mut self, signals: &[Signal]) -> Corrected {
        let failed = Corrected { used: 0, surprise: f64::INFINITY, is_shortened: false };
        self.correction.fill(0.0);
        if !self.probe_sensors(signals) {
            return failed;
        }
        self.prior.copy_from_slice(&self.covariance.entries);
        let mut corrected = Corrected::default();
        for sensor in 0..self.readings.len() {
            match self.absorb_one(sensor) {
                Some(surprise) => {
                    corrected =
                        Corrected { used: corrected.used + 1, surprise: surprise.max(corrected.surprise), ..corrected }
                }
                None => self.readings[sensor] = f64::NAN,
            }
        }
        if corrected.used == 0 || self.try_move(1.0, signals) {
            return corrected;
        }
        // A shortened correction has not earned the confidence of a whole one.
        self.covariance.entries.copy_from_slice(&self.prior);
        if (1..MAX_HALVINGS).any(|halvings| self.try_move(0.5_f64.powi(halvings), signals)) {
            return Corrected { is_shortened: true, ..corrected };
        }
        self.try_move(0.0, signals);
        Corrected { used: 0, ..corrected }
    }

    /// Returns the innovation in standard deviations, if the reading is used.
    fn absorb_one(&mut self, sensor: usize) -> Option<f64> {
        let (batch, variance) = (&self.flow.walker.batch, self.sensors.noise[sensor].powi(2));
        batch.probe_derivatives(MEASURED, 0).copy_row(sensor, &mut self.gradient);
        let innovation =
            self.readings[sensor] - batch.probe_value(MEASURED, 0, sensor) - dot(&self.gradient, &self.correction);
        let deviation = self.covariance.weigh(&self.gradient, variance).sqrt();
        if !(innovation.is_finite() && deviation.is_finite()) {
            return None;
        }
        let surprise = innovation.abs() / deviation;
        self.outliers[sensor] =
            if surprise > self.sensors.outlier_limit { self.outliers[sensor].saturating_add(1) } else { 0 };
        if self.outliers[sensor] > MAX_OUTLIERS && surprise > WILD {
            self.recovery.give_up();
            return None;
        } else if (1..=MAX_OUTLIERS).contains(&self.outliers[sensor]) {
            return None;
        }
        self.covariance.absorb(&self.gradient, variance);
        self.correction.iter_mut().zip(&self.covariance.gain).for_each(|(sum, gain)| *sum += gain * innovation);
        Some(surprise)
    }

    /// Starts again, with the states that the sensors see so uncertain that those alone explain the readings.
    fn restart(&mut self, restart: Restart, signals: &[Signal]) {
        let states = self.flow.sizes.states();
        if restart != Restart::InPlace {
            self.estimates[states..].copy_from_slice(&self.recovery.first[states..]);
        }
        if restart == Restart::Afresh {
            let [first, trusted] = [false, true].map(|is_trusted| self.misfit_from(is_trusted, signals));
            if first < trusted {
                self.misfit_from(false, signals);
            }
        }
        self.move_by(0.0);
        self.covariance.reset(0.0);
        for sensor in 0..if self.probe_sensors(signals) { self.readings.len() } else { 0 } {
            let batch = &self.flow.walker.batch;
            batch.probe_derivatives(MEASURED, 0).copy_row(sensor, &mut self.gradient);
            let seen = if self.gradient[..states].iter().any(|&slope| slope != 0.0) {
                &self.gradient[..states]
            } else {
                &self.gradient
            };
            self.covariance.widen(seen, (self.readings[sensor] - batch.probe_value(MEASURED, 0, sensor)).powi(2));
        }
        self.outliers.fill(0);
        self.horizon.iter_mut().for_each(|horizon| horizon.restart(&self.flow, &self.estimates, &self.covariance));
    }

    /// Takes the last states that were trusted, or else the first ones. Returns the squared distance from the readings there.
    fn misfit_from(&mut self, is_trusted: bool, signals: &[Signal]) -> f64 {
        let (states, from) =
            (self.flow.sizes.states(), if is_trusted { &self.recovery.trusted } else { &self.recovery.first });
        self.estimates[..states].copy_from_slice(&from[..states]);
        self.flow.arguments[states..][..self.guesses.len()].copy_from_slice(&self.guesses);
        self.move_by(0.0);
        if !self.probe_sensors(signals) {
            return f64::INFINITY;
        }
        let distance =
            |k: usize| (self.readings[k] - self.flow.walker.batch.probe_value(MEASURED, 0, k)) / self.sensors.noise[k];
        (0..self.readings.len())
            .map(distance)
            .filter(|distance| !distance.is_nan())
            .map(|distance| distance * distance)
            .sum()
    }

    /// Puts the flow at the estimates plus this share of the correction, within the bounds.
    pub(super) fn move_by(&mut self, share: f64) {
        for (index, &variable) in self.variables.iter().enumerate() {
            let (estimate, (min, max)) = (self.estimates[index], self.bounds[index]);
            *place(&mut self.flow, variable) =
                if share > 0.0 { (estimate + share * self.correction[index]).clamp(min, max) } else { estimate };
        }
    }

    /// Moves by this share of the correction. The estimates follow if the model and the sensors are defined there.
    fn try_move(&mut self, share: f64, signals: &[Signal]) -> bool {
        self.move_by(share);
        let is_accepted = self.variables.iter().all(|&variable| place(&mut self.flow, variable).is_finite())
            && self.probe_sensors(signals)
            && self.flow.probe(RATES).is_ok();
        if is_accepted {
            self.read_estimates();
        }
        is_accepted
    }
}
