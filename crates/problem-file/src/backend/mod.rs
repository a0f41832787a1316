//! A checked problem with its formulas as nodes, which the public handles and `ocp-jobs` build on. None of it is stable.

mod best_steady;
mod control;
mod coverage;
pub mod diagnosis;
mod fit;
pub(crate) mod guess;
mod kinks;
mod lifting;
mod model;
mod problem;
mod program_functions;
mod simulation;
mod smooth_program;
pub mod spec;
mod stated;
mod steady;
mod time_sheet;

use std::fmt::Display;

pub use control::Control;
pub use coverage::Lookups;
pub use fit::Fit;
use formula_graph::Graph;
pub use lifting::{Extras, Origins};
pub use model::Model;
pub(crate) use program_functions::Matrices;
pub use program_functions::ProgramFunctions;
pub use simulation::{Runs, Sampler};
pub use smooth_program::SmoothProgram;
use spec::Spec;
pub use stated::Stated;
pub use steady::SteadyRequest;
pub use time_sheet::{Courses, TimeSheet, read_cases};

use crate::error::{Fault, Span};
pub use crate::text::{Calendar, DataFile, load};
use crate::{Error, ErrorKind, ProblemFile, ReadOptions};

pub mod limits {
    pub use crate::limits::{DATA_BYTES, FILE_BYTES, MEMORY, OUTPUT_TIMES};
}

#[derive(Clone, Debug)]
pub struct Checked {
    /// What messages call the problem.
    pub name: String,
    pub spec: Spec,
    pub(crate) graph: Graph,
}

impl Checked {
    pub fn of(problem: &ProblemFile) -> &Self {
        &problem.checked
    }

    /// The `problem` with other values of some parameters, and then of some initial states.
    pub fn variant(
        problem: &ProblemFile,
        parameters: &[(&str, f64)],
        initial: &[(String, f64)],
    ) -> Result<ProblemFile, Error> {
        let options = parameters
            .iter()
            .fold(ReadOptions::default(), |options, &(name, value)| options.with_parameter(name, value));
        let problem = if parameters.is_empty() {
            problem.clone()
        } else {
            problem.to_builder().build_with(&options)?.having_read(problem.files_read())
        };
        if initial.is_empty() {
            return Ok(problem);
        }
        let mut file = Self::of(&problem).clone();
        for (name, value) in initial {
            let state =
                file.find(name, &Vec::from_iter(file.spec.states.iter().map(|state| state.name.as_str())), "a state")?;
            (file.spec.states[state].initial, file.spec.states[state].start_node) =
                (Some(*value), file.graph.constant(*value));
        }
        Ok(problem.derived(file))
    }

    /// The variant with a chosen `design`, which bounds and formulas may follow. A solve that failed may have left one at which the file
    /// has no meaning, and then it is the `problem` itself.
    pub fn designed(problem: &ProblemFile, design: &[f64], initial: &[(String, f64)]) -> ProblemFile {
        let names = Self::of(problem).spec.design.iter().map(|own| own.variable.name.as_str());
        let design: Vec<_> = names.zip(design.iter().copied()).collect();
        Self::variant(problem, &design, initial).unwrap_or_else(|_| problem.clone())
    }

    /// A fault of the problem as a whole.
    pub fn error(&self, message: impl Display) -> Error {
        Error::in_file(ErrorKind::Problem, &self.name, message.to_string())
    }

    /// A fault in what was asked of the problem.
    pub fn refusal(&self, message: impl Display) -> Error {
        Error::in_file(ErrorKind::Request, &self.name, message.to_string())
    }

    /// The place of `name` among `known`, which are each `what`.
    pub fn find(&self, name: &str, known: &[&str], what: &str) -> Result<usize, Error> {
        known.iter().position(|&other| other == name).ok_or_else(|| self.unknown(name, known.iter().copied(), what))
    }

    fn unknown<'a>(&self, name: &str, known: impl Iterator<Item = &'a str>, what: &str) -> Error {
        let fault = Fault::new(Span::NOWHERE, format!("`{name}` is not {what}")).of_kind(ErrorKind::Request);
        fault.suggest(name, known).locate(&self.name, "").into()
    }

    fn too_much(&self, message: impl Display) -> Error {
        Error::in_file(ErrorKind::Limit, &self.name, message.to_string())
    }

    fn too_large(&self) -> Error {
        self.too_much(format_args!(
            "the derivatives need more than the limit of {} operations",
            crate::limits::OPERATIONS
        ))
    }
}
