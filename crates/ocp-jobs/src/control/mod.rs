//! A predictive controller: against a simulated plant, against many, or against the caller's own.

mod account;
mod assumptions;
mod batch;
mod live;
mod log;
mod options;
mod protocol;
mod report;
mod run;
mod single;
mod sketch;
mod study;
mod tally;

pub use live::LiveController;
pub use options::ControlOptions;
pub use single::{ControlResult, control, control_with};
pub use study::{ControlStudyResult, control_study, control_study_with};
