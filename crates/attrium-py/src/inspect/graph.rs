//! A class hierarchy or a dependency graph, for Mermaid and Graphviz.

use super::report::escape_controls;

pub struct Graph {
    pub name: &'static str,
    pub labels: Vec<String>,
    /// For each box, the indexes of those that it rests on.
    pub bases: Vec<Vec<usize>>,
}

impl Graph {
    fn lines(&self, node: impl Fn(usize, String) -> String, arrow: &str) -> String {
        let nodes = self.labels.iter().enumerate().map(|(index, label)| node(index, escape_controls(label)));
        let edges = self
            .bases
            .iter()
            .enumerate()
            .flat_map(|(from, bases)| bases.iter().map(move |to| format!("c{from} {arrow} c{to}")));
        nodes.chain(edges).collect::<Vec<_>>().join("\n    ")
    }

    pub fn mermaid(&self) -> String {
        // A label is Markdown and HTML to Mermaid, where "1. " starts a list.
        let entity =
            |it: char| if it.is_alphanumeric() || it == ' ' { it.to_string() } else { format!("#{};", u32::from(it)) };
        let node = |index, label: String| {
            let label = if self.name == "mro" { label.replacen('.', "", 1) } else { label };
            format!("c{index}[\"{}\"]", label.chars().map(entity).collect::<String>())
        };
        format!("flowchart BT\n    {}", self.lines(node, "-->"))
    }

    pub fn dot(&self) -> String {
        let quote = |label: String| label.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        let lines = self.lines(|index, label| format!("c{index} [label=\"{}\"]", quote(label)), "->");
        format!("digraph {} {{\n    rankdir=BT\n    node [shape=box]\n    {lines}\n}}", self.name)
    }
}
