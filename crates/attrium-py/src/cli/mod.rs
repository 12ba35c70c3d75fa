//! The `attrium` command.

mod check;
mod console;
mod explain;
mod run;

use std::ffi::OsString;

use self::console::{Console, Failure};
use clap::{Parser, Subcommand};
use pyo3::prelude::*;

/// Explain and check Python attributes.
#[derive(Parser)]
#[command(name = "attrium", bin_name = "attrium", version, no_binary_name = true)]
struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Say how Python resolves an attribute of an object, or describe all of them
    #[command(after_help = "Example: attrium explain fractions:Fraction numerator")]
    Explain(explain::Attribute),
    /// Say in which order Python searches a class and its bases
    #[command(after_help = "Example: attrium mro collections:Counter --format mermaid")]
    Mro(explain::Order),
    /// Find broken descriptors, hooks and slots without running the code
    #[command(
        after_help = "select, ignore, exclude, fail-on and python can also be set under [tool.attrium] in pyproject.toml.\nA comment `# attrium: ignore[rule]` silences a rule on its line.\nExit status: 0 when clean, 1 on findings, 2 when something could not be checked."
    )]
    Check(check::Check),
    /// Describe a rule of `attrium check`, or list them all
    Rule(check::Page),
    /// Run a program with the annotations of its classes checked
    #[command(
        override_usage = "attrium run --package NAME... [--report] (-m MODULE | SCRIPT) [ARGS...]",
        after_help = "Example: attrium run --package shop --report -m pytest"
    )]
    Run(run::Run),
}

#[derive(IntoPyObject)]
pub enum Outcome {
    Status(u8),
    Program(run::Run),
}

/// Runs the command and returns its exit status or, for `run`, the options of the program to start.
#[pyfunction(signature = (arguments, /))]
pub fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<Outcome> {
    match Command::try_parse_from(run::delimit(arguments)) {
        Ok(Command { action: Action::Run(it) }) => Ok(Outcome::Program(it)),
        command => finish(py, command).map(Outcome::Status),
    }
}

fn finish(py: Python<'_>, command: Result<Command, clap::Error>) -> PyResult<u8> {
    let console = Console::new(py)?;
    let outcome = match command {
        Ok(Command { action: Action::Run(_) }) => Ok(0),
        Ok(Command { action: Action::Explain(it) }) => it.run(&console),
        Ok(Command { action: Action::Mro(it) }) => it.run(&console),
        Ok(Command { action: Action::Check(it) }) => it.run(&console),
        Ok(Command { action: Action::Rule(it) }) => it.run(&console),
        Err(usage) if usage.use_stderr() => return console.complain(usage.to_string().trim_end()).map(|()| 2),
        Err(help) => return console.print(help.to_string().trim_end()).map(|()| 0),
    };
    match outcome {
        Ok(status) => Ok(status),
        Err(Failure::Said(message)) => console.error(&message).map(|()| 2),
        Err(Failure::Raised(error)) => Err(error),
    }
}
