//! The command's output, which goes through Python's streams.

use pyo3::prelude::*;

use crate::inspect::escape_controls;

pub enum Failure {
    /// For the user, with no traceback.
    Said(String),
    Raised(PyErr),
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self::Raised(error)
    }
}

pub type Status = Result<u8, Failure>;

pub struct Console<'py> {
    stdout: Bound<'py, PyAny>,
    stderr: Bound<'py, PyAny>,
    pub is_coloured: bool,
}

impl<'py> Console<'py> {
    pub fn new(py: Python<'py>) -> PyResult<Self> {
        let sys = py.import("sys")?;
        let stdout = sys.getattr("stdout")?;
        let is_coloured = stdout.call_method0("isatty")?.is_truthy()?
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Ok(Self { stdout, stderr: sys.getattr("stderr")?, is_coloured })
    }

    pub fn py(&self) -> Python<'py> {
        self.stdout.py()
    }

    pub fn print(&self, text: &str) -> PyResult<()> {
        self.stdout.call_method1("write", (format!("{text}\n"),)).map(drop)
    }

    pub fn write(&self, bytes: &[u8]) -> PyResult<()> {
        self.stdout.getattr("buffer")?.call_method1("write", (bytes,)).map(drop)
    }

    /// Standard input, up to a little more than any file that can be checked.
    pub fn read(&self) -> PyResult<Vec<u8>> {
        let input = self.py().import("sys")?.getattr("stdin")?.getattr("buffer")?;
        Ok(input.call_method1("read", (101 << 20,))?.cast::<pyo3::types::PyBytes>()?.as_bytes().to_vec())
    }

    pub fn complain(&self, text: &str) -> PyResult<()> {
        let lines: Vec<_> = text.lines().map(escape_controls).collect();
        self.stderr.call_method1("write", (lines.join("\n") + "\n",)).map(drop)
    }

    pub fn error(&self, message: &str) -> PyResult<()> {
        self.complain(&format!("error: {}", escape_controls(message)))
    }
}
