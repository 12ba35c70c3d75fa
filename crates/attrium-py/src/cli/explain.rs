//! `attrium explain` and `attrium mro`.

use clap::{Args, ValueEnum};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple, PyType};

use super::console::{Console, Failure, Status};
use crate::inspect::{Explanation, Graph, Overview, explain_mro};
use crate::support::errors::{class_name, printable};
use crate::support::imports::LOAD_TARGET;

#[derive(Args)]
pub struct Attribute {
    #[arg(help = "The object, as pkg.mod:name or path/file.py:name. Its module is imported")]
    target: String,
    /// The attribute. Without one, all are described
    name: Option<String>,
    /// Only the names that match this pattern, such as "get_*"
    #[arg(long, conflicts_with = "name")]
    pattern: Option<String>,
    /// Also the names with double underscores
    #[arg(long, conflicts_with = "name")]
    dunder: bool,
    /// Draw what the object's values depend on, in place of the table
    #[arg(long, value_enum, default_value_t, conflicts_with_all = ["name", "json"])]
    format: Format,
    /// The operation; "special" is syntax such as len(obj)
    #[arg(long, default_value = "get", value_parser = ["get", "set", "delete", "special"], requires = "name")]
    op: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct Order {
    #[arg(
        required = true,
        help = "A class, as pkg.mod:Class or path/file.py:Class, or several bases. Modules are imported"
    )]
    targets: Vec<String>,
    /// How to draw it
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Print JSON
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Text,
    Mermaid,
    Dot,
}

fn load<'py>(py: Python<'py>, target: &str) -> Result<Bound<'py, PyAny>, Failure> {
    LOAD_TARGET.get(py)?.call1((target,)).map_err(|error| {
        if error.is_instance_of::<PyKeyboardInterrupt>(py) {
            error.into()
        } else {
            Failure::Said(format!(
                "cannot load {target}: {}: {}",
                class_name(error.value(py)),
                printable(error.value(py))
            ))
        }
    })
}

impl Attribute {
    pub fn run(&self, console: &Console<'_>) -> Status {
        let py = console.py();
        let obj = load(py, &self.target)?;
        let Some(name) = &self.name else {
            let overview = Overview::of(&obj, self.pattern.as_deref(), self.dunder)?;
            console.print(&match self.format {
                Format::Mermaid => overview.graph.mermaid(),
                Format::Dot => overview.graph.dot(),
                Format::Text if self.json => format!("{:#}", overview.json()),
                Format::Text => overview.text(console.is_coloured),
            })?;
            return Ok(0);
        };
        let explanation = Explanation::of(&obj, &PyString::new(py, name), &self.op)?;
        console.print(&if self.json {
            format!("{:#}", explanation.json(py))
        } else {
            explanation.report(py).text(console.is_coloured)
        })?;
        Ok(0)
    }
}

impl Order {
    pub fn run(&self, console: &Console<'_>) -> Status {
        let py = console.py();
        let class = |target: &String| {
            load(py, target)?.cast_into::<PyType>().map_err(|_| Failure::Said(format!("{target} is not a class")))
        };
        let explanation =
            explain_mro(&PyTuple::new(py, self.targets.iter().map(class).collect::<Result<Vec<_>, _>>()?)?)?;
        let has_order = explanation.order(py)?.is_some();
        console.print(&match self.format {
            _ if self.json => format!("{:#}", explanation.json(py)),
            Format::Mermaid if has_order => Graph::mermaid(&explanation.graph(py)),
            Format::Dot if has_order => Graph::dot(&explanation.graph(py)),
            _ => explanation.report(py).text(console.is_coloured),
        })?;
        Ok(u8::from(!has_order))
    }
}
