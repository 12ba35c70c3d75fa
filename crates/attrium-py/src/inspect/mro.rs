//! `explain_mro`, and what it returns.

use attrium_lookup::{Conflict, Precedence, linearize};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};
use serde_json::{Value, json};

use super::graph::Graph;
use super::host::Same;
use super::report::{Report, Role};
use super::show;
use crate::ffi::class;
use crate::support::imports::RESOLVE_BASES;

type Class<'py> = Same<'py, PyType>;

/// The order in which Python searches some classes, and why.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct MroExplanation {
    /// One class, or the bases of a class that does not exist yet.
    given: Vec<Py<PyType>>,
}

/// Say in which order Python searches a class, or would search a new class with these bases.
///
/// >>> explain_mro(bool).order
/// (<class 'bool'>, <class 'int'>, <class 'object'>)
/// >>> explain_mro(int, bool).order is None
/// True
#[pyfunction(signature = (*classes))]
pub fn explain_mro(classes: &Bound<'_, PyTuple>) -> PyResult<MroExplanation> {
    // `Generic[T]` and its like stand for a class.
    let is_alias = |it: Bound<'_, PyAny>| !it.is_instance_of::<PyType>();
    let classes = &if classes.iter().any(is_alias) {
        RESOLVE_BASES.get(classes.py())?.call1((classes,))?.cast_into()?
    } else {
        classes.clone()
    };
    if let Some(wrong) = classes.iter().find(|given| !given.is_instance_of::<PyType>()) {
        return Err(PyTypeError::new_err(format!("explain_mro() needs classes, got {}", show::subject(&wrong))));
    }
    if classes.is_empty() {
        return Err(PyTypeError::new_err("explain_mro() needs a class, or several bases"));
    }
    Ok(MroExplanation { given: classes.extract()? })
}

fn name(class: &Class<'_>) -> String {
    class::name(&class.0)
}

fn names(classes: &[Class<'_>]) -> Vec<String> {
    classes.iter().map(name).collect()
}

fn bases<'py>(class: &Class<'py>) -> Vec<Class<'py>> {
    class::bases(&class.0).into_iter().map(Same).collect()
}

fn merge<'py>(bases: &[Class<'py>]) -> Result<Vec<Class<'py>>, Conflict<Class<'py>>> {
    linearize(&bases.iter().map(|base| class::each_in_mro(&base.0).map(Same).collect()).collect::<Vec<_>>())
}

fn demand(Precedence { earlier, later, source }: &Precedence<Class<'_>>) -> String {
    let (first, second) = (name(earlier), name(later));
    match source {
        None => format!("{first} must come before {second}, because the bases are listed in that order"),
        Some(_) if class::derives_from(&earlier.0, &later.0) => {
            format!("{first} must come before {second}, because it derives from it")
        }
        Some(source) => format!("{first} must come before {second}, because {} has them in that order", name(source)),
    }
}

impl MroExplanation {
    fn given<'py>(&self, py: Python<'py>) -> Vec<Class<'py>> {
        self.given.iter().map(|class| Same(class.bind(py).clone())).collect()
    }

    pub fn report(&self, py: Python<'_>) -> Report {
        let (given, mut report) = (self.given(py), Report::default());
        let listed = names(&given).join(", ");
        report.say(
            Role::Heading,
            if given.len() == 1 {
                format!("the order of {listed}")
            } else {
                format!("the order after a class with bases {listed}")
            },
        );
        match merge(&given) {
            Ok(order) => {
                for (index, class) in order.iter().enumerate() {
                    let place = show::place(py, Some(class.0.as_unbound()), None, None);
                    report.say_at(
                        Role::Step,
                        format!("{}{}", name(class), Self::reason(&given, class, &order[..index])),
                        place,
                    );
                }
                report.say(Role::Result, names(&order).join(", "));
                if let [class] = &given[..]
                    && merge(&bases(class)).ok().as_deref() != order.get(1..)
                {
                    report.say(Role::Note, "its metaclass overrides mro(), so this is not the usual order");
                }
            }
            Err(Conflict::Duplicate(base)) => {
                report.say(Role::Result, format!("no order: {} is a duplicate base", name(&base)));
            }
            Err(Conflict::Cycle(demands)) => {
                report.say(Role::Result, "no order: these demands conflict");
                demands.iter().for_each(|it| report.say(Role::Note, demand(it)));
            }
        }
        report
    }

    fn reason<'py>(given: &[Class<'py>], class: &Class<'py>, earlier: &[Class<'py>]) -> String {
        let children: Vec<_> = earlier.iter().filter(|other| bases(other).contains(class)).map(name).collect();
        match children.as_slice() {
            [] if given.len() > 1 => ": listed as a base".to_owned(),
            [] => String::new(),
            [child] => format!(": a base of {child}"),
            _ => format!(": a shared base, so it waits for {}", children.join(", ")),
        }
    }

    pub fn graph(&self, py: Python<'_>) -> Graph {
        let order = merge(&self.given(py)).unwrap_or_default();
        let label = |(index, class)| format!("{}. {}", index + 1, name(class));
        let positions = |class| bases(class).iter().filter_map(|base| order.iter().position(|it| it == base)).collect();
        Graph {
            name: "mro",
            labels: order.iter().enumerate().map(label).collect(),
            bases: order.iter().map(positions).collect(),
        }
    }

    pub fn json(&self, py: Python<'_>) -> Value {
        let report = self.report(py);
        let order = merge(&self.given(py)).ok().as_deref().map(names);
        json!({"order": order, "steps": report.texts(Role::Step), "notes": report.texts(Role::Note)})
    }
}

#[pymethods]
impl MroExplanation {
    /// The classes in the order in which they are searched, or `None` on a conflict.
    #[getter]
    pub fn order<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        merge(&self.given(py)).ok().map(|order| PyTuple::new(py, order.into_iter().map(|class| class.0))).transpose()
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        self.report(py).text(false)
    }

    fn _repr_html_(&self, py: Python<'_>) -> String {
        self.report(py).html()
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.given.iter().try_for_each(|class| visit.call(class))
    }
}
