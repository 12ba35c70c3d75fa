//! `explain` for a whole object.

use std::fmt::Write as _;

use anstyle::{AnsiColor, Style};
use attrium_lookup::{Descriptor, Dunder, Host, Outcome, Write};
use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use serde_json::{Value, json};

use super::graph::Graph;
use super::host::{Live, Same, is_compiled, own_dict, peek, super_parts};
use super::lookup::{Continuation, Found, LookupTrace, MAX_HOPS, Op, field_of};
use super::report::escape_controls;
use super::{dependencies, secrets, show};
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{object, reflect};
use crate::schema::{Computed, Delegate, Field};
use crate::support::imports::MATCHES_PATTERN;

/// Every attribute of an object, as things stood when `explain` was called. It prints as a table.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Overview {
    subject: String,
    hooks: Vec<String>,
    /// By what supplies them, nearest first.
    groups: Vec<(String, Vec<Attribute>)>,
    pub graph: Graph,
}

struct Attribute {
    name: String,
    kind: String,
    /// "writable", "read-only", "up to a hook" or "up to a descriptor".
    access: &'static str,
    shadows: Vec<String>,
}

/// The classes that a read searches, in order.
fn classes_of<'py>(obj: &Bound<'py, PyAny>) -> Vec<Bound<'py, PyType>> {
    let own = obj.cast::<PyType>().ok().cloned().or_else(|| Some(super_parts(obj)?.1));
    own.into_iter().chain([obj.get_type()]).flat_map(|class| class::mro(&class)).collect()
}

fn names_of<'py>(obj: &Bound<'py, PyAny>) -> Vec<Bound<'py, PyString>> {
    let stored = own_dict(obj).into_iter().flatten().filter_map(|(name, _)| name.cast_into().ok());
    let declared = classes_of(obj).into_iter().flat_map(|class| Namespace::of(&class).items()).map(|(name, _)| name);
    stored.collect::<Vec<_>>().into_iter().chain(declared).collect()
}

/// The lookup that decides, if each hook and proxy hands over.
fn last(lookup: &LookupTrace) -> &LookupTrace {
    lookup.continuation.as_ref().map_or(lookup, |(_, next)| last(next))
}

/// `hops` counts the delegates so far, which may form a ring.
fn access(lookup: &LookupTrace, name: &Bound<'_, PyString>, hops: u32) -> &'static str {
    let py = name.py();
    let descriptor = lookup.winner.as_ref().filter(|it| matches!(it.descriptor, Descriptor::Custom { .. }));
    match (lookup.outcome, &lookup.continuation) {
        (Outcome::Refused(_), _) => "read-only",
        (_, Some((Continuation::Target, next))) => access(next, name, hops),
        (_, Some((Continuation::PastHook, next))) if access(next, name, hops) == "read-only" => "read-only",
        (Outcome::Hook(_) | Outcome::Native(_), _) => "up to a hook",
        (Outcome::DataDescriptor, _) if let Some(found) = descriptor.map(|it| it.value.bind(py)) => {
            let delegate = found.cast_exact::<Delegate>().ok().filter(|_| hops < MAX_HOPS);
            match delegate.and_then(|it| it.get().destination(lookup.obj.bind(py), name, peek)) {
                Some((inner, name)) => {
                    access(&LookupTrace::of(&inner, &name, Op::Write(Write::Set), 0), &name, hops + 1)
                }
                None if takes_writes(found) => "writable",
                None => "up to a descriptor",
            }
        }
        _ => "writable",
    }
}

/// Whether it is one of our descriptors, and has no option that may refuse a valid value.
fn takes_writes(descriptor: &Bound<'_, PyAny>) -> bool {
    let options = descriptor.cast_exact::<Field>().ok().map(|field| field.get().options());
    options.is_some_and(|it| !it.readonly && !it.key && !it.set_once) || descriptor.is_exact_instance_of::<Computed>()
}

fn hooks_of(obj: &Bound<'_, PyAny>) -> Vec<String> {
    let (py, live) = (obj.py(), Live(obj.py()));
    let hook = |dunder: Dunder| {
        let found = attrium_lookup::find(&live, &Same(obj.get_type()), &live.spell(dunder)).present()?;
        let owner = found.owner?.0;
        let module = Namespace::of(&owner).get(crate::ffi::intern!(py, "__module__"));
        let is_ours = module
            .and_then(|it| it.cast_into_exact::<PyString>().ok())
            .is_some_and(|it| it == "attrium" || it == "attrium._core");
        let is_stock = is_ours || reflect::wrapped_protocol(&obj.get_type(), &found.value).is_some();
        let compiled = if is_compiled(&found.value) { " (compiled)" } else { "" };
        (!is_stock).then(|| format!("{} in {}{compiled}", dunder.as_str(), class::name(&owner)))
    };
    let of_module = object::instance_dict(obj).ok().flatten().filter(|_| obj.is_instance_of::<pyo3::types::PyModule>());
    let of_module = of_module.and_then(|dict| reflect::quiet_get(&dict, crate::ffi::intern!(py, "__getattr__")));
    let all = [Dunder::GetAttribute, Dunder::GetAttr, Dunder::SetAttr, Dunder::DelAttr].into_iter().filter_map(hook);
    all.chain(of_module.map(|_| "__getattr__ in the module".to_owned())).collect()
}

impl Overview {
    pub fn of(obj: &Bound<'_, PyAny>, pattern: Option<&str>, shows_dunders: bool) -> PyResult<Self> {
        let (py, target) = (obj.py(), Proxy::held_behind(obj));
        let layers = if target.is(obj) { vec![obj] } else { vec![obj, &target] };
        let mut names = std::collections::BTreeMap::new();
        for name in layers.iter().flat_map(|layer| names_of(layer)) {
            let (name, text) = (object::interned(&name)?, name.to_string_lossy().into_owned());
            let is_hidden = text.starts_with("__")
                && text.ends_with("__")
                && !shows_dunders
                && !pattern.is_some_and(|it| it.starts_with("__"));
            if !is_hidden
                && pattern.map_or(Ok(true), |pattern| MATCHES_PATTERN.get(py)?.call1((&text, pattern))?.is_truthy())?
            {
                names.insert(text, name);
            }
        }
        let order: Vec<_> = layers.iter().flat_map(|layer| classes_of(layer)).collect();
        let home = |spot: &Found| {
            spot.owner.as_ref().map_or_else(|| "its own __dict__".to_owned(), |it| class::name(it.bind(py)))
        };
        let mut groups = IndexMap::<Option<usize>, (String, Vec<Attribute>)>::new();
        for (text, name) in names {
            let read = LookupTrace::of(obj, &name, Op::Get, 0);
            let read = last(&read);
            let is_supplied = !matches!(read.outcome, Outcome::Hook(_) | Outcome::Native(_));
            let unreached = || {
                class::lookup(&target.get_type(), &name).map(|value| Found::in_class(&target.get_type(), &name, value))
            };
            let unreached = (!is_supplied).then(unreached).flatten();
            let Some(winner) = read.winner.as_ref().filter(|_| is_supplied).or(unreached.as_ref()) else { continue };
            let holder = read.obj.bind(py);
            let field =
                field_of(holder, &name).filter(|_| winner.owner.is_some() && object::has_setter(winner.value.bind(py)));
            let kind = match field.as_ref().and_then(|it| it.get().binding_if_any()?.compiled_if_any()) {
                Some(compiled) => {
                    format!("a field: {}", crate::validate::Validator::describe(compiled.validator.bind(py)))
                }
                None => show::definition(py, winner, secrets::is_secret(holder, &name)),
            };
            let rank = winner
                .owner
                .as_ref()
                .map(|owner| order.iter().position(|class| class.is(owner)).unwrap_or(order.len()));
            let shadows =
                read.shadowed.iter().filter(|_| field.is_none()).map(|spot| escape_controls(&home(spot))).collect();
            let access = access(&LookupTrace::of(obj, &name, Op::Write(Write::Set), 0), &name, 0);
            let attribute = Attribute { name: escape_controls(&text), kind: escape_controls(&kind), access, shadows };
            groups.entry(rank).or_insert_with(|| (escape_controls(&home(winner)), Vec::new())).1.push(attribute);
        }
        groups.sort_keys();
        let subjects: Vec<_> = layers.iter().map(|layer| show::subject(layer)).collect();
        let has_no_target = Proxy::of(&target).map(|_| "nothing yet".to_owned());
        Ok(Self {
            subject: escape_controls(
                &subjects.into_iter().chain(has_no_target).collect::<Vec<_>>().join(", standing for "),
            ),
            hooks: layers.iter().flat_map(|layer| hooks_of(layer)).map(|hook| escape_controls(&hook)).collect(),
            groups: groups.into_values().collect(),
            graph: dependencies::graph(obj),
        })
    }

    fn hooks_line(&self) -> String {
        format!("hooks: {}", if self.hooks.is_empty() { "none".to_owned() } else { self.hooks.join(", ") })
    }

    pub fn text(&self, coloured: bool) -> String {
        const WIDEST: usize = 40;
        let paint =
            |style: Style, text: &str| if coloured { format!("{style}{text}{style:#}") } else { text.to_owned() };
        let all = || self.groups.iter().flat_map(|(_, attributes)| attributes);
        let width =
            |part: fn(&Attribute) -> &str| all().map(|it| part(it).chars().count()).max().unwrap_or(0).min(WIDEST);
        let (names, kinds) = (width(|it| &it.name), width(|it| &it.kind));
        let mut text = format!(
            "{}\n  {}",
            paint(Style::new().bold(), &format!("attributes of {}", self.subject)),
            self.hooks_line()
        );
        for (owner, attributes) in &self.groups {
            let _ = write!(text, "\n{}", paint(AnsiColor::Green.on_default().bold(), owner));
            for it @ Attribute { name, kind, access, .. } in attributes {
                let _ = write!(text, "\n  {name:<names$}  {kind:<kinds$}  {access}");
                if !it.shadows.is_empty() {
                    let _ = write!(text, "  {}", paint(AnsiColor::Yellow.on_default(), &it.shadowing()));
                }
            }
        }
        text
    }

    pub fn json(&self) -> Value {
        let describe = |owner: &String, it: &Attribute| json!({"name": it.name, "owner": owner, "kind": it.kind, "access": it.access, "shadows": it.shadows});
        let attributes: Vec<_> =
            self.groups.iter().flat_map(|(owner, all)| all.iter().map(move |it| describe(owner, it))).collect();
        json!({"subject": self.subject, "hooks": self.hooks, "attributes": attributes})
    }
}

impl Attribute {
    fn shadowing(&self) -> String {
        if self.shadows.is_empty() { String::new() } else { format!("shadows {}", self.shadows.join(", ")) }
    }
}

#[pymethods]
impl Overview {
    /// What the object's values now depend on, and what depends on them, for Mermaid.
    fn mermaid(&self) -> String {
        self.graph.mermaid()
    }

    /// The same for Graphviz.
    fn dot(&self) -> String {
        self.graph.dot()
    }

    fn __repr__(&self) -> String {
        self.text(false)
    }

    fn _repr_html_(&self) -> String {
        use super::report::{CELL, TABLE};
        let safe = html_escape::encode_safe::<str>;
        let mut html =
            format!(r#"{TABLE}<tr><th colspan="4" style="{CELL}">attributes of {}</th></tr>"#, safe(&self.subject));
        let _ = write!(html, r#"<tr><td colspan="4" style="{CELL};color:#888">{}</td></tr>"#, safe(&self.hooks_line()));
        for (owner, attributes) in &self.groups {
            let _ = write!(html, r#"<tr><th colspan="4" style="{CELL};color:#2a9d4f">{}</th></tr>"#, safe(owner));
            for it in attributes {
                let cells =
                    [(&*it.name, "inherit"), (&it.kind, "inherit"), (it.access, "#888"), (&it.shadowing(), "#c08400")]
                        .map(|(text, colour)| {
                            format!(
                                r#"<td style="{CELL};white-space:nowrap;color:{colour}">{}</td>"#,
                                html_escape::encode_safe(text)
                            )
                        });
                let _ = write!(html, "<tr>{}</tr>", cells.concat());
            }
        }
        html + "</table>"
    }
}
