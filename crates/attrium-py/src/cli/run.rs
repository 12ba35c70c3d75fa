//! The arguments of `attrium run`. The program itself is started from Python, so that no frame of ours lies under it.

use std::ffi::OsString;
use std::path::Path;

use clap::Args;
use pyo3::prelude::*;

#[derive(Args, IntoPyObject)]
pub struct Run {
    /// The packages or modules whose classes are checked
    #[arg(long = "package", value_name = "NAME", required = true, value_delimiter = ',', value_parser = module_name)]
    packages: Vec<String>,
    /// Raise nothing, and list the mismatches at exit
    #[arg(long)]
    report: bool,
    /// `-m MODULE` or a script, then its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    program: Vec<OsString>,
}

fn module_name(text: &str) -> Result<String, &'static str> {
    let is_name = |part: &str| !part.is_empty() && part.chars().all(|it| it == '_' || it.is_alphanumeric());
    if text.split('.').all(is_name) { Ok(text.to_owned()) } else { Err("give the name that `import` takes") }
}

/// Marks where the names of packages end and the program begins, which clap cannot tell.
pub fn delimit(arguments: Vec<OsString>) -> Vec<OsString> {
    if arguments.first().is_none_or(|first| first != "run") {
        return arguments;
    }
    let mut rest = arguments.into_iter().peekable();
    let mut marked = Vec::from_iter(rest.next());
    let mut takes_names = false;
    while let Some(argument) = rest.next() {
        let text = argument.to_string_lossy();
        let is_file =
            || Path::new(&argument).is_file() || Path::new(&argument).extension().is_some_and(|it| it == "py");
        if text.starts_with('-') && !text.starts_with("-m") && text != "--" {
            takes_names = text == "--package";
            marked.push(argument);
            marked.extend(rest.next_if(|_| takes_names));
        } else if takes_names && rest.peek().is_some() && module_name(&text).is_ok() && !is_file() {
            marked.extend(["--package".into(), argument]);
        } else {
            marked.extend((text != "--").then(|| "--".into()));
            marked.push(argument);
            break;
        }
    }
    marked.into_iter().chain(rest).collect()
}
