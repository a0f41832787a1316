/* A nonlinear model predictive controller. cbindgen makes this header from src/lib.rs. */

#ifndef ESDIRK_H
#define ESDIRK_H

#include <stdbool.h>
#include <stddef.h>

// How a call ended. A step gives inputs within their limits unless its status is negative.
typedef enum EsdirkStatus {
  // A call other than a step has succeeded.
  ESDIRK_OK = 0,
  // The inputs are from a solve that converged.
  ESDIRK_CONVERGED = 1,
  // They are from a real-time iteration.
  ESDIRK_STEPPED = 2,
  // They are from a solve that was stopped after at least one iteration.
  ESDIRK_UNCONVERGED = 3,
  // They are from the last good plan, since a state was not finite.
  ESDIRK_BAD_MEASUREMENT = 4,
  // They are from the last good plan, since the hard constraints cannot be kept.
  ESDIRK_INFEASIBLE = 5,
  // They are from the last good plan, since the solve failed.
  ESDIRK_FAILED = 6,
  // They are from the last good plan, since no iteration ended in time.
  ESDIRK_MISSED_DEADLINE = 7,
  // An argument was refused, and nothing has changed.
  ESDIRK_BAD_INPUT = -1,
  // A fault in the library itself has made the controller unusable.
  ESDIRK_BROKEN = -2,
} EsdirkStatus;

// A controller. One thread at a time may use it.
typedef struct EsdirkController EsdirkController;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Makes the controller of a problem file's text, and solves once for its first plan. If it cannot, it returns null and writes
// why into `message`, cut to fit.
//
// # Safety
// `text` ends in a zero. `message` is null, or has room for `capacity` bytes.
struct EsdirkController *esdirk_new(const char *text,
                                    char *message,
                                    size_t capacity);

// Frees a controller, and all text that it has given out. Null is ignored.
void esdirk_free(struct EsdirkController *controller);

// How many measurements a step takes: those of `[measurements]`, or else the states.
size_t esdirk_measurement_count(const struct EsdirkController *controller);

// The name of one, or null if there is no such.
const char *esdirk_measurement_name(const struct EsdirkController *controller, size_t index);

// How many inputs a step gives.
size_t esdirk_input_count(const struct EsdirkController *controller);

// The name of one, or null if there is no such.
const char *esdirk_input_name(const struct EsdirkController *controller, size_t index);

// The time between two steps, in the model's unit.
double esdirk_sample_time(const struct EsdirkController *controller);

// The model's time at the next step. The first is at 0.
double esdirk_time(const struct EsdirkController *controller);

// Whether a shrinking horizon has run out.
bool esdirk_is_finished(const struct EsdirkController *controller);

// Does the part of the next step that needs no measurement. The call is optional, and allocates nothing.
enum EsdirkStatus esdirk_prepare(struct EsdirkController *controller);

// One sample: from the measurements to the next inputs. To an estimator, a NaN is a missing measurement. It allocates nothing,
// unless it refuses its arguments or an input takes only certain `values`.
//
// # Safety
// Each array has as many numbers as its count says.
enum EsdirkStatus esdirk_step(struct EsdirkController *controller,
                              const double *measurements,
                              size_t measurement_count,
                              double *inputs,
                              size_t input_count);

// Gives a signal, such as a setpoint, a new value from now on.
//
// # Safety
// `name` ends in a zero.
enum EsdirkStatus esdirk_set_signal(struct EsdirkController *controller,
                                    const char *name,
                                    double value);

// Gives a signal a value from each of some rising times on, on the clock of `esdirk_time`.
//
// # Safety
// `name` ends in a zero, and each array has `count` numbers.
enum EsdirkStatus esdirk_set_forecast(struct EsdirkController *controller,
                                      const char *name,
                                      const double *times,
                                      const double *values,
                                      size_t count);

// Replaces the bounds of an input or a state. Either may be infinite.
//
// # Safety
// `name` ends in a zero.
enum EsdirkStatus esdirk_set_bounds(struct EsdirkController *controller,
                                    const char *name,
                                    double min,
                                    double max);

// Says which value of an input was really applied, in place of the last step's.
//
// # Safety
// `name` ends in a zero.
enum EsdirkStatus esdirk_set_applied(struct EsdirkController *controller,
                                     const char *name,
                                     double value);

// The estimate of a state, a parameter or a signal, or NaN if there is none of that name.
//
// # Safety
// `name` ends in a zero.
double esdirk_estimate(const struct EsdirkController *controller, const char *name);

// Whether a measurement keeps repeating one reading, so that its sensor may be frozen. The steps still act on it.
bool esdirk_is_frozen(const struct EsdirkController *controller,
                      size_t index);

// The status of the last call that returned one.
enum EsdirkStatus esdirk_status(const struct EsdirkController *controller);

// That status in words, with its cause. The text lasts until the next call of this function.
const char *esdirk_message(struct EsdirkController *controller);

// What to know before relying on the controller, with a line for each warning. It is empty if there is none.
const char *esdirk_warnings(const struct EsdirkController *controller);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* ESDIRK_H */
