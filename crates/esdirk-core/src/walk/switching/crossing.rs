//! Takes a lane across a switch of its states: into the next band, into or out of sliding, or through an event.

use formula_graph::Interval;

use super::{Departure, Switching};
use crate::backend::{Batch, Visitor};
use crate::walk::jump::Jump;
use crate::{Cause, Failure};

/// How far rounding moves a function, relative to the size of its terms.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// A switch that keeps crossing within the tolerance gets this share of it as a dead band, from so many crossings on.
const DEAD_BAND: (f64, u32) = (0.1, 2);
/// So many such crossings in a row are a pile-up, if the last took less than this share of the time so far, or if
/// the end is out of reach at that pace.
const PILE_UP: (u32, f64) = (20, 1e-6);
/// The steps that a crossing takes, with those that are discarded.
const STEPS_PER_CROSSING: f64 = 8.0;
/// The most events that may set each other off at one time.
const MAX_CASCADE: usize = 1000;
/// The most moves by which a lane that ends at an event is put on its far side.
const MAX_NUDGES: i32 = 60;

impl Switching {
    pub fn has_stopped(&self, batch: &Batch, lane: usize) -> bool {
        self.lanes[lane].ended.is_some() || batch.failure(lane).is_some()
    }

    /// Evaluates the functions and the rates where a lane stands. Returns a switch's value and rate.
    fn measure(&mut self, batch: &Batch, lane: usize, switch: usize, jump: &mut Jump) -> (f64, f64) {
        self.load(batch, lane, batch.time(lane));
        jump.measure(batch, lane);
        self.functions.evaluate(&self.curve.point);
        (self.functions.values[switch], self.functions.rate(switch, &jump.rates))
    }

    /// How far rounding moves a function as last measured, and how far the tolerances do.
    fn uncertainty(&self, batch: &Batch, lane: usize, switch: usize) -> (f64, f64) {
        let (setup, slopes) = (batch.setup(), self.functions.row(switch));
        let mut rounding = (self.functions.by_time(switch) * batch.time(lane)).abs();
        let mut tolerance = 0.0;
        for ((slope, value), abs_tol) in
            slopes.iter().zip(&self.curve.point).zip(&setup.abs_tol).filter(|((slope, _), _)| slope.is_finite())
        {
            rounding += (slope * value).abs();
            tolerance += slope.abs() * (abs_tol + setup.level_tol * value.abs());
        }
        let rounding = ROUNDING * rounding + f64::MIN_POSITIVE;
        (rounding, tolerance + 1e3 * rounding)
    }

    /// Returns whether it did, which it does not if the switch was only expected and is too far away.
    pub(super) fn cross(
        &mut self,
        batch: &mut Batch,
        lane: usize,
        departure: Departure,
        jump: &mut Jump,
        visitor: &mut impl Visitor,
    ) -> bool {
        let (Departure { switch, is_rising, reach, is_sure }, time) = (departure, batch.time(lane));
        let (value, rate) = self.measure(batch, lane, switch, jump);
        let ((mode, slides), sign) = (self.mode(switch), if is_rising { 1.0 } else { -1.0 });
        let (Interval(low, high), slack) =
            (self.hybrid.frozen.band(switch, mode), self.lanes[lane].memories[switch].slack);
        let edge = if is_rising { high } else { low };
        let delays = [edge, edge + sign * slack].map(|edge| (edge - value) / rate);
        let delay = delays.into_iter().find(|delay| !slides && sign * rate > 0.0 && delay.abs() <= reach);
        let room = self.lanes[lane].latest - time..=batch.target(lane).max(self.lanes[lane].end.min(time)) - time;
        // No step can close a gap that is lost in rounding.
        let is_there =
            || !slides && sign * rate > 0.0 && (edge - value).abs() <= self.uncertainty(batch, lane, switch).0;
        if !is_sure && delay.is_none_or(|delay| delay > *room.end()) && !is_there() {
            return false;
        }
        if let Some(delay) = delay.map(|delay| delay.min(*room.end()).max(*room.start())) {
            jump.advance(batch, lane, delay, time + delay);
        }
        (self.lanes[lane].expected, self.lanes[lane].latest) = (None, batch.time(lane));
        self.lanes[lane].has_closed_in = false;
        let (is_event, is_tie) = (switch >= self.hybrid.first_event, low == high);
        let fires = is_event && !is_tie && batch.is_set_off(switch - self.hybrid.first_event, is_rising);
        // Motion is continuous where sliding ends, and a start on a switch has no side that it comes from.
        jump.follow(batch, lane, &self.functions, switch, if slides || is_event && !fires { 0.0 } else { rate });
        let next = if slides && !is_rising { mode } else { self.hybrid.frozen.neighbour(switch, mode, is_rising) };
        if is_event {
            self.set_mode(batch, lane, switch, next, false);
            self.cross_event(batch, lane, (switch, is_rising, fires), jump, visitor);
        } else {
            self.cross_switch(batch, lane, (switch, is_rising, is_tie), next, jump);
        }
        self.fire_due(batch, lane, jump, visitor);
        true
    }

    fn cross_switch(
        &mut self,
        batch: &mut Batch,
        lane: usize,
        (switch, is_rising, is_tie): (usize, bool, bool),
        next: f64,
        jump: &mut Jump,
    ) {
        let (time, (mode, slid)) = (batch.time(lane), self.mode(switch));
        self.remember(batch, lane, time);
        // A function that has come over a pole was heading the other way already.
        let rate_before = self.functions.rate(switch, &jump.rates);
        let has_leapt =
            std::mem::take(&mut self.lanes[lane].leaping) == Some(switch) && (rate_before > 0.0) != is_rising;
        let mut is_carried = !is_tie;
        if is_carried {
            jump.carry(batch, lane, 1.0);
        }
        self.enter(batch, lane, switch, next, false);
        let (_, rate) = self.measure(batch, lane, switch, jump);
        let turns_back = if is_rising { rate < 0.0 } else { rate > 0.0 };
        if turns_back && !slid && !has_leapt && self.hybrid.shares[switch].is_some() {
            if !is_carried {
                self.enter(batch, lane, switch, mode, false);
                jump.measure(batch, lane);
                jump.carry(batch, lane, 1.0);
                is_carried = true;
            }
            let lower = if is_rising { self.hybrid.frozen.neighbour(switch, next, false) } else { next };
            self.enter(batch, lane, switch, lower, true);
        }
        self.has_moved |= is_carried;
        if is_carried {
            jump.land(batch, lane);
        }
        self.note_crossing(batch, lane, switch, (rate, slid));
    }

    /// Puts a lane into a mode of the switch that it stands on, whichever side rounding has left it on.
    fn enter(&mut self, batch: &mut Batch, lane: usize, switch: usize, mode: f64, slides: bool) {
        self.set_mode(batch, lane, switch, mode, slides);
        self.lanes[lane].memories[switch].slack = if slides { 0.0 } else { f64::INFINITY };
        self.restart(batch, lane, batch.time(lane), Some(switch));
    }

    /// Sets a switch's slack after a crossing, and notices a pile-up. The functions must have been measured since.
    fn note_crossing(&mut self, batch: &mut Batch, lane: usize, switch: usize, (rate, has_slid): (f64, bool)) {
        let ((rounding, tolerance), (mode, slides)) = (self.uncertainty(batch, lane, switch), self.mode(switch));
        let (Interval(low, high), value) = (self.hybrid.frozen.band(switch, mode), self.functions.values[switch]);
        let (time, own) = (batch.time(lane), &mut self.lanes[lane]);
        let memory = &mut own.memories[switch];
        let (since, speed) =
            memory.last.replace((time, rate)).map_or((f64::INFINITY, 1.0), |(last, rate)| (time - last, rate.abs()));
        memory.unresolved = if since * speed <= tolerance { memory.unresolved + 1 } else { 0 };
        let is_noisy = switch < self.hybrid.first_event && (has_slid || memory.unresolved >= DEAD_BAND.1);
        let margin = if is_noisy { DEAD_BAND.0 * tolerance } else { rounding };
        memory.slack = if slides { ROUNDING } else { (low - value).max(value - high).max(0.0) + margin };
        let is_out_of_reach = since * batch.setup().options.max_steps as f64 <= STEPS_PER_CROSSING * (own.end - time);
        if memory.unresolved >= PILE_UP.0 && (since <= PILE_UP.1 * (time - own.start) || is_out_of_reach) {
            self.pile_up(batch, lane, Some(switch));
        }
    }

    pub(super) fn pile_up(&self, batch: &mut Batch, lane: usize, switch: Option<usize>) {
        let event = switch.and_then(|switch| switch.checked_sub(self.hybrid.first_event));
        let name =
            event.zip(batch.setup().companions.events.as_ref()).map(|(event, events)| events.names[event].clone());
        batch.abandon(lane, Failure { name, ..Failure::new(Cause::PileUp, batch.time(lane)) });
    }

    fn cross_event(
        &mut self,
        batch: &mut Batch,
        lane: usize,
        (switch, is_rising, fires): (usize, bool, bool),
        jump: &mut Jump,
        visitor: &mut impl Visitor,
    ) {
        let (sign, event) = (if is_rising { 1.0 } else { -1.0 }, switch - self.hybrid.first_event);
        if fires && self.resets[event].is_none() {
            self.pass_zero(batch, lane, switch, sign, jump);
        }
        batch.restart(lane);
        batch.settle();
        let (before, _) = self.measure(batch, lane, switch, jump);
        let (rounding, _) = self.uncertainty(batch, lane, switch);
        self.lanes[lane].memories[switch].slack = before.abs() + rounding;
        if fires {
            self.fire(batch, lane, switch, jump, visitor);
        }
        if self.has_stopped(batch, lane) {
            return;
        }
        let (after, rate) = self.measure(batch, lane, switch, jump);
        // A reset that turns the function back, as a bounce does, leaves it on the side that it came from.
        if fires && after.abs() <= before.abs() + rounding {
            // Resets that have shrunk to nothing must not let it through.
            if sign * rate > 0.0 && self.lanes[lane].memories[switch].unresolved >= DEAD_BAND.1 {
                return self.pile_up(batch, lane, Some(switch));
            }
            self.set_mode(batch, lane, switch, if sign * rate > 0.0 { sign } else { -sign }, false);
        }
        self.note_crossing(batch, lane, switch, (rate, false));
    }

    /// Moves a lane just beyond an event's zero, so that a walk from there does not meet the event again.
    fn pass_zero(&mut self, batch: &mut Batch, lane: usize, switch: usize, sign: f64, jump: &mut Jump) {
        for nudge in 0..MAX_NUDGES {
            let (value, rate) = self.measure(batch, lane, switch, jump);
            let (rounding, tolerance) = self.uncertainty(batch, lane, switch);
            let way = value.abs() + if nudge == 0 { 0.0 } else { rounding * 2f64.powi(nudge - 4) };
            if sign * value >= 0.0 || sign * rate <= 0.0 || way > tolerance {
                return;
            }
            jump.advance(
                batch,
                lane,
                way / rate.abs(),
                (batch.time(lane) + way / rate.abs()).min(self.lanes[lane].end),
            );
        }
    }

    /// Lets an event happen at the time that `jump` follows.
    fn fire(&mut self, batch: &mut Batch, lane: usize, switch: usize, jump: &mut Jump, visitor: &mut impl Visitor) {
        let (event, time) = (switch - self.hybrid.first_event, batch.time(lane));
        visitor.event(batch, lane, event);
        self.remember(batch, lane, time);
        let Some(reset) = &mut self.resets[event] else {
            batch.read_unknowns(lane, 0, &mut self.lanes[lane].unknowns);
            self.lanes[lane].ended = Some(event);
            return batch.stop(lane);
        };
        jump.measure(batch, lane);
        jump.carry(batch, lane, 1.0);
        if !jump.reset(batch, lane, reset) {
            return batch.abandon(lane, Failure::new(Cause::FormulaRefused, time));
        }
        self.restart(batch, lane, time, None);
        self.due.retain(|&other| other != switch);
        jump.land(batch, lane);
    }

    /// Lets the events happen that a jump has set off, and those that these set off in turn.
    pub fn fire_due(&mut self, batch: &mut Batch, lane: usize, jump: &mut Jump, visitor: &mut impl Visitor) {
        for count in 0.. {
            if self.due.is_empty() || self.has_stopped(batch, lane) {
                break;
            }
            match self.due.remove(0) {
                switch if count < MAX_CASCADE => self.fire(batch, lane, switch, jump, visitor),
                switch => self.pile_up(batch, lane, Some(switch)),
            }
        }
        self.due.clear();
    }

    /// Updates a lane's modes after its inputs or signals have jumped, or a breakpoint has passed.
    pub fn follow_signals(&mut self, batch: &mut Batch, lane: usize, change: impl FnOnce(&mut Batch)) {
        let time = batch.time(lane);
        self.remember(batch, lane, time);
        change(batch);
        self.lanes[lane].latest = time;
        self.restart(batch, lane, time, None);
    }
}
