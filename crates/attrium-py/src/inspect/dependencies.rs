//! The dependency graph round one object, in words and as a drawing.

use attrium_graph::NodeId;
use indexmap::{IndexMap, IndexSet};
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::graph::Graph;
use crate::ffi::model::Instance;
use crate::ffi::proxy::Proxy;
use crate::ffi::{class, object};
use crate::schema::Computed;
use crate::state::{GRAPH, Payload, State, node};
use crate::support::errors::class_name;

/// A drawing has at most this many boxes.
const MOST_NODES: usize = 300;

/// What a node stands for. `serial` tells objects of one class apart, and is zero for an effect or an observer.
struct Label {
    serial: u64,
    class: String,
    member: String,
}

impl Label {
    fn of(py: Python<'_>, id: NodeId) -> Option<Self> {
        let owner = node::owner_of(py, id);
        let state = owner.as_ref().and_then(State::of);
        let of_owner = |member| Self {
            serial: state.as_ref().map_or(0, |it| it.get().serial),
            class: owner.as_ref().map(class_name).unwrap_or_default(),
            member,
        };
        let invariant = state.as_ref().and_then(|it| {
            it.get().peek(py, |it| Some(it.deep_invariants.iter().find(|it| it.1 == id)?.0.clone_ref(py)))
        });
        let text = |name: &Py<PyString>| name.bind(py).to_string_lossy().into_owned();
        let (serial, class, name) = match GRAPH.peek(py, |graph| Part::of(py, graph.payload(id)?))? {
            Part::Field(serial, class, name) => (serial, class, name),
            Part::Computed(name) => return Some(of_owner(text(&name))),
            Part::Invariant => return Some(of_owner(text(&invariant?))),
            Part::Other(words) => return Some(Self { serial: 0, class: String::new(), member: words.to_owned() }),
        };
        Some(Self { serial, class: text(&class), member: name.as_ref().map_or_else(|| "*".to_owned(), text) })
    }

    fn spelt(&self, number: &str) -> String {
        if self.class.is_empty() { self.member.clone() } else { format!("{}{number}.{}", self.class, self.member) }
    }
}

/// What is taken out of a payload while the graph is open.
enum Part {
    Field(u64, Py<PyString>, Option<Py<PyString>>),
    Computed(Py<PyString>),
    Invariant,
    Other(&'static str),
}

impl Part {
    fn of(py: Python<'_>, payload: &Payload) -> Option<Self> {
        Some(match payload {
            Payload::Field { serial, class, name } => {
                Self::Field(*serial, class.clone_ref(py), name.as_ref().map(|it| it.clone_ref(py)))
            }
            Payload::Cache { name, .. } => Self::Computed(name.clone_ref(py)),
            Payload::Invariant { .. } => Self::Invariant,
            Payload::Effect(_) => Self::Other("an effect"),
            Payload::Link(_) => Self::Other("an observer"),
            Payload::Source => return None,
        })
    }
}

fn state_of<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, State>> {
    let obj = Proxy::held_behind(obj);
    match Instance::of(&obj) {
        Some(instance) => instance.state(),
        // Only a plain dict is searched without running the code of its keys.
        None => class::lookup(&obj.get_type(), crate::schema::schema_attribute(obj.py())).and_then(|_| State::of(&obj)),
    }
}

fn sources(py: Python<'_>, id: NodeId) -> Vec<NodeId> {
    GRAPH.with(py, |graph| graph.sources(id).collect())
}

fn readers(py: Python<'_>, id: NodeId) -> Vec<NodeId> {
    GRAPH.with(py, |graph| graph.readers(id).collect())
}

/// `Order.lines, Line.qty (3 times)`.
fn listing(py: Python<'_>, nodes: Vec<NodeId>) -> Option<String> {
    const SHOWN: usize = 12;
    let mut counts = IndexMap::<String, usize>::new();
    for label in nodes.into_iter().collect::<IndexSet<_>>().into_iter().filter_map(|id| Label::of(py, id)) {
        let words = if label.member == "*" { format!("any field of {}", label.class) } else { label.spelt("") };
        *counts.entry(words).or_default() += 1;
    }
    let spell =
        |(words, count): (&String, &usize)| if *count > 1 { format!("{words} ({count} times)") } else { words.clone() };
    let more = (counts.len() > SHOWN).then(|| format!("and {} more", counts.len() - SHOWN));
    (!counts.is_empty()).then(|| counts.iter().take(SHOWN).map(spell).chain(more).collect::<Vec<_>>().join(", "))
}

/// What a field or computed value now depends on, and what depends on it. `name` is interned.
pub fn notes<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, is_field: bool) -> Vec<String> {
    let (py, Some(state)) = (obj.py(), state_of(obj)) else { return Vec::new() };
    let computed = class::lookup(&obj.get_type(), name).and_then(|found| found.cast_into_exact::<Computed>().ok());
    let nodes = state.get().peek(py, |state| {
        Some(match &computed {
            Some(computed) => [state.caches.get(&computed.get().serial).map(|cache| cache.node), None],
            None => [state.field_nodes.get(object::address(name)), state.any_node.filter(|_| is_field)],
        })
    });
    let gather = |step: fn(Python<'_>, NodeId) -> Vec<NodeId>| {
        listing(py, nodes.into_iter().flatten().flatten().flat_map(|id| step(py, id)).collect())
    };
    let below = gather(sources).map(|list| format!("it now depends on {list}"));
    below.into_iter().chain(gather(readers).map(|list| format!("what depends on it: {list}"))).collect()
}

/// All that the object's values depend on, and all that depends on them. Each arrow leads to what is read.
pub fn graph(obj: &Bound<'_, PyAny>) -> Graph {
    let py = obj.py();
    let own = |state: Bound<'_, State>| {
        state.get().peek(py, |it| Some(it.readable_nodes().chain(it.deep_invariants.iter().map(|it| it.1)).collect()))
    };
    let own: IndexSet<NodeId> = state_of(obj).and_then(own).unwrap_or_default();
    let mut all = own.clone();
    for step in [sources, readers] {
        let (mut reached, mut next) = (own.clone(), 0);
        while let Some(id) = reached.get_index(next).copied().filter(|_| reached.len() <= MOST_NODES) {
            reached.extend(step(py, id));
            next += 1;
        }
        all.extend(reached);
    }
    let is_cut = all.len() > MOST_NODES;
    let labels: IndexMap<_, _> =
        all.into_iter().take(MOST_NODES).filter_map(|id| Some((id, Label::of(py, id)?))).collect();
    let mut objects = IndexMap::<&str, IndexSet<u64>>::new();
    for label in labels.values() {
        objects.entry(&label.class).or_default().insert(label.serial);
    }
    let spell = |label: &Label| {
        let peers = &objects[&*label.class];
        label.spelt(
            &peers
                .get_index_of(&label.serial)
                .filter(|_| peers.len() > 1)
                .map(|at| format!(" {}", at + 1))
                .unwrap_or_default(),
        )
    };
    let edges = |id: &NodeId| sources(py, *id).iter().filter_map(|source| labels.get_index_of(source)).collect();
    Graph {
        name: "dependencies",
        labels: labels.values().map(spell).chain(is_cut.then(|| "and more that is not drawn".to_owned())).collect(),
        bases: labels.keys().map(edges).collect(),
    }
}
