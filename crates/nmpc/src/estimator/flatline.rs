//! The flatline test of a sensor: a noisy one that repeats its reading to the last digit may be frozen.
//!
//! The filter cannot notice that by itself, since its estimates follow the frozen reading until the innovations are small again.

/// A flatline is suspect if it is this many times as long as the sensor's longest earlier rest, or as one sample.
const PATIENCE: u64 = 10;
/// A reading rests if it changes by less than this share of the noise.
const REST: f64 = 1e-3;
/// A sensor has shown its noise after this many zigzags: three changes in a row that alternate in sign.
const ZIGZAGS: u32 = 5;
/// The least change that counts for those, as a share of the noise.
const JITTER: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct Flatline {
    last: Option<f64>,
    /// The readings in a row that have rested, and whether any of those has changed at all.
    rest: u64,
    has_crept: bool,
    /// Whether only one change lies between this rest and the last.
    follows_rest: bool,
    /// A sensor with few digits, or one that is read more often than it measures, rests long by its nature.
    longest_rest: u64,
    /// The last two changes, the latest first.
    changes: [f64; 2],
    zigzags: u32,
}

impl Flatline {
    /// Takes the next reading. A missing one tells nothing.
    pub fn note(&mut self, reading: f64, noise: f64) {
        let Some(last) = reading.is_finite().then(|| self.last.replace(reading)).flatten() else { return };
        let change = reading - last;
        if change.abs() <= REST * noise {
            (self.rest, self.has_crept) = (self.rest + 1, self.has_crept || change != 0.0);
            return;
        }
        // One long rest is a fault, and several in a row are the sensor's pace.
        if !self.has_crept && (self.follows_rest || !self.is_suspect()) {
            self.longest_rest = self.longest_rest.max(self.rest);
        }
        (self.follows_rest, self.rest, self.has_crept) = (self.rest >= PATIENCE, 0, false);
        let (change, [previous, earlier]) = (if change.abs() > JITTER * noise { change } else { 0.0 }, self.changes);
        self.zigzags = self.zigzags.saturating_add(u32::from(change * previous < 0.0 && previous * earlier < 0.0));
        self.changes = [change, previous];
    }

    /// A reading that has never been noisy, and has crept to its value, is from a simulation that has settled.
    pub fn is_suspect(&self) -> bool {
        (self.zigzags >= ZIGZAGS || !self.has_crept) && self.rest >= PATIENCE * self.longest_rest.max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    /// The samples at which a sensor with a noise of 0.1 is suspect.
    fn suspect(readings: impl Iterator<Item = f64>) -> Vec<usize> {
        let mut test = Flatline::default();
        let is_suspect = |&(_, reading): &(usize, f64)| {
            test.note(reading, 0.1);
            test.is_suspect()
        };
        readings.enumerate().filter(is_suspect).map(|own| own.0).collect()
    }

    #[test]
    fn each_freeze_is_found_after_ten_repeats_until_it_ends() {
        let mut random = Random::new(1, 0);
        let readings = (0..300).map(|k| match k % 100 {
            25 => f64::NAN,
            20..60 => 70.0,
            _ => 70.0 + 0.1 * random.normal(),
        });
        assert_eq!(suspect(readings), Vec::from_iter((31..60).chain(131..160).chain(231..260)));
    }

    #[test]
    fn a_filter_may_settle_on_the_frozen_value() {
        let mut random = Random::new(3, 0);
        let readings = (0..100).map(|k| 70.0 + if k < 50 { 0.1 * random.normal() } else { 0.5_f64.powi(k - 50) });
        assert_eq!(suspect(readings), Vec::from_iter(73..100));
    }

    #[test]
    fn a_slow_analyser_is_learnt_in_two_cycles() {
        let readings = (0..1000).map(|k| f64::from(k.min(500) / 20));
        assert_eq!(suspect(readings), Vec::from_iter((10..20).chain(30..40).chain(690..1000)));
    }

    #[test]
    fn sound_sensors_are_not_suspect() {
        let mut random = Random::new(2, 0);
        let noisy: Vec<f64> = (0..20_000).map(|_| 70.0 + 0.1 * random.normal()).collect();
        assert_eq!(suspect(noisy.iter().copied()), []);
        assert_eq!(suspect(noisy.iter().map(|reading| (4.0 * reading).round() / 4.0)), []);
        assert_eq!(suspect((0..2000).map(|k| noisy[k / 8])), []);
        assert_eq!(suspect((0..2000).map(|k| 70.0 + 0.5_f64.powi(k))), []);
    }
}
