//! `explain`, `explain_mro` and `trace`: the rules of `attrium-lookup`, applied to live objects.

mod dependencies;
mod event;
mod explanation;
mod graph;
mod hooks;
mod host;
mod lookup;
mod mro;
mod narrate;
mod notes;
mod overview;
mod report;
mod secrets;
mod show;
mod trace;

use pyo3::prelude::*;

pub use explanation::Explanation;
pub use graph::Graph;
pub use mro::explain_mro;
pub use overview::Overview;
pub use report::escape_controls;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<explanation::Explanation>()?;
    module.add_class::<mro::MroExplanation>()?;
    module.add_class::<Overview>()?;
    module.add_class::<trace::Trace>()?;
    crate::proxy::ON_SPECIAL_METHOD.get_or_init(|| trace::report_special);
    module.add_class::<event::Event>()?;
    crate::proxy::ON_NEW_CLASS.get_or_init(|| trace::follow_proxy);
    crate::add_functions!(module, explanation::explain, mro::explain_mro, trace::trace);
    Ok(())
}
