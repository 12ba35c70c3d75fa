//! Works out the edits for a mend, or declines where the code has a shape that they might harm.

use ruff_python_ast::visitor::source_order::{SourceOrderVisitor, TraversalSignal};
use ruff_python_ast::{self as ast, AnyNodeRef, Expr, Stmt};
use ruff_source_file::LineRanges;
use ruff_text_size::{Ranged, TextRange, TextSize};

use crate::rules::Mend;

/// Lines of its text end in `\n`.
#[derive(Clone, PartialEq)]
pub struct Edit {
    pub range: TextRange,
    pub text: String,
}

pub struct Editor<'a> {
    pub code: &'a str,
    pub body: &'a [Stmt],
}

/// Collects the nodes that a test picks, and goes into those alone.
struct Nodes<'a, F>(Vec<AnyNodeRef<'a>>, F);

impl<'a, F: Fn(TextRange) -> bool> SourceOrderVisitor<'a> for Nodes<'a, F> {
    fn enter_node(&mut self, node: AnyNodeRef<'a>) -> TraversalSignal {
        let is_wanted = (self.1)(node.range());
        self.0.extend(is_wanted.then_some(node));
        if is_wanted { TraversalSignal::Traverse } else { TraversalSignal::Skip }
    }
}

fn insert(at: TextSize, text: String) -> Edit {
    Edit { range: TextRange::empty(at), text }
}

fn replace(node: impl Ranged, text: impl Into<String>) -> Edit {
    Edit { range: node.range(), text: text.into() }
}

impl<'a> Editor<'a> {
    fn nodes(&self, is_wanted: impl Fn(TextRange) -> bool) -> Vec<AnyNodeRef<'a>> {
        let mut nodes = Nodes(Vec::new(), is_wanted);
        nodes.visit_body(self.body);
        nodes.0
    }

    /// The nodes round the range, innermost first.
    fn around(&self, at: TextRange) -> impl Iterator<Item = AnyNodeRef<'a>> + use<'a> {
        self.nodes(|range| range.contains_range(at)).into_iter().rev()
    }

    fn function(&self, at: TextRange) -> Option<&'a ast::StmtFunctionDef> {
        self.around(at).find_map(|it| it.as_stmt_function_def().copied())
    }

    /// What comes before the node on its line, if that is only indentation.
    fn indent(&self, node: &impl Ranged) -> Option<&'a str> {
        let before = &self.code[TextRange::new(self.code.line_start(node.start()), node.start())];
        before.chars().all(|it| it == ' ' || it == '\t').then_some(before)
    }

    /// One level of indentation, as this function has it.
    fn step(&self, function: &ast::StmtFunctionDef) -> &'a str {
        let inner = function.body.first().and_then(|first| self.indent(first)?.strip_prefix(self.indent(function)?));
        inner.filter(|it| !it.is_empty()).unwrap_or("    ")
    }

    /// Each line with a line break before it.
    fn lines(code: &str, indent: &str, step: &str) -> String {
        code.lines().flat_map(|line| ["\n".to_owned(), indent.to_owned(), line.replace('\t', step)]).collect()
    }

    /// The name of the first parameter, if a bare `super()` would work there.
    fn receiver(&self, at: TextRange) -> Option<&'a str> {
        let is_scope = |it: &AnyNodeRef<'_>| {
            use AnyNodeRef::{
                ExprDictComp, ExprGenerator, ExprLambda, ExprListComp, ExprSetComp, StmtClassDef, StmtFunctionDef,
            };
            matches!(
                it,
                StmtFunctionDef(_)
                    | StmtClassDef(_)
                    | ExprLambda(_)
                    | ExprGenerator(_)
                    | ExprListComp(_)
                    | ExprSetComp(_)
                    | ExprDictComp(_)
            )
        };
        let mut scopes = self.around(at).filter(is_scope);
        let function = *scopes.next()?.as_stmt_function_def()?;
        scopes.next()?.as_stmt_class_def()?;
        Some(function.parameters.iter_non_variadic_params().next()?.name().as_str())
    }

    pub fn edits(&self, mend: &Mend, at: TextRange) -> Option<Vec<Edit>> {
        let edits = match mend {
            Mend::Prepend(name, code) => {
                self.prepend(self.function(*name).filter(|it| it.name.range == *name)?, code)?
            }
            Mend::Append(code) => {
                let function = self.function(at).filter(|it| it.name.range == at)?;
                let lines = Self::lines(code, self.indent(function)?, self.step(function));
                vec![insert(self.code.line_end(function.end()), format!("\n{lines}"))]
            }
            Mend::TranslateKeyError(argument) => self.translate(at, argument)?,
            Mend::RaiseAttributeError => {
                let raised = self.around(at).find_map(|it| it.as_stmt_raise().copied())?.exc.as_deref()?;
                let class = raised.as_call_expr().map_or(raised, |call| &call.func);
                let is_class = class.as_name_expr()?.id.starts_with(char::is_uppercase);
                let mut keywords = raised.as_call_expr().into_iter().flat_map(|call| &call.arguments.keywords);
                let takes_keywords = keywords.all(|it| it.arg.as_ref().is_some_and(|it| it == "name" || it == "obj"));
                (is_class && takes_keywords).then(|| vec![replace(class, "AttributeError")])?
            }
            Mend::Super(call) => self.receiver(at).map(|_| vec![replace(at, call)])?,
            Mend::Rename(name) => match self.around(at).find(|it| !matches!(it, AnyNodeRef::Identifier(_)))? {
                AnyNodeRef::ExprAttribute(it) => vec![replace(&it.attr, name)],
                AnyNodeRef::StmtFunctionDef(it) if self.code.matches(it.name.as_str()).count() == 1 => {
                    vec![replace(&it.name, name)]
                }
                _ => return None,
            },
            Mend::AddSlot(slots, name) => self.add_slot(*slots, name)?,
            Mend::BypassHook => self.bypass(at)?,
        };
        let loses_comment = |edit: &Edit| self.code[edit.range].contains('#');
        (!edits.iter().any(loses_comment)).then_some(edits)
    }

    fn prepend(&self, function: &ast::StmtFunctionDef, code: &str) -> Option<Vec<Edit>> {
        let is_docstring = |it: &&Stmt| it.as_expr_stmt().is_some_and(|it| it.value.is_string_literal_expr());
        let docstring = function.body.first().filter(is_docstring);
        let first = function.body.get(usize::from(docstring.is_some()))?;
        let step = self.step(function);
        let Some(indent) = self.indent(first) else {
            // The body is on the line of the `def`.
            let indent = format!("{}{step}", self.indent(function).filter(|_| docstring.is_none())?);
            let gap = TextSize::of(self.code[..first.start().into()].trim_end_matches([' ', '\t']));
            return Some(vec![replace(
                TextRange::new(gap, first.start()),
                format!("{}\n{indent}", Self::lines(code, &indent, step)),
            )]);
        };
        // Comments stay with the statement that they stand above.
        let mut end = self.code.line_start(first.start()) - TextSize::new(1);
        let floor = docstring.map_or(function.parameters.end(), Ranged::end);
        while self.code.line_start(end) > floor
            && self.code.line_str(end).trim_start().chars().next().is_none_or(|it| it == '#')
        {
            end = self.code.line_start(end) - TextSize::new(1);
        }
        Some(vec![insert(end, Self::lines(code, indent, step))])
    }

    fn translate(&self, at: TextRange, argument: &str) -> Option<Vec<Edit>> {
        let statement = self.around(at).find(|it| it.is_statement())?;
        let is_simple =
            matches!(statement, AnyNodeRef::StmtReturn(_) | AnyNodeRef::StmtAssign(_) | AnyNodeRef::StmtAnnAssign(_));
        let whole = TextRange::new(statement.start(), self.code.line_end(statement.end()));
        let rest = self.code[TextRange::new(statement.end(), whole.end())].trim_start();
        // Indenting would change a string that has several lines.
        let has_long_string = self.nodes(|it| it.intersect(whole).is_some()).iter().any(|it| {
            matches!(
                it,
                AnyNodeRef::ExprStringLiteral(_)
                    | AnyNodeRef::ExprBytesLiteral(_)
                    | AnyNodeRef::ExprFString(_)
                    | AnyNodeRef::ExprTString(_)
            ) && self.code[it.range()].contains('\n')
        });
        if !is_simple || has_long_string || !(rest.is_empty() || rest.starts_with('#')) {
            return None;
        }
        let (indent, step) = (self.indent(&statement)?, self.step(self.function(at)?));
        let handler =
            Self::lines(&format!("except KeyError:\n\traise AttributeError({argument}) from None"), indent, step);
        let later_lines =
            self.code[whole].match_indices('\n').filter_map(|(offset, _)| TextSize::try_from(offset + 1).ok());
        let mut edits = vec![insert(whole.start(), format!("try:\n{indent}{step}"))];
        edits.extend(later_lines.map(|offset| insert(whole.start() + offset, step.to_owned())));
        edits.push(insert(whole.end(), handler));
        Some(edits)
    }

    fn add_slot(&self, slots: TextRange, name: &str) -> Option<Vec<Edit>> {
        let value = match self.around(slots).find(|it| it.is_statement())? {
            AnyNodeRef::StmtAssign(it) if it.targets.len() == 1 && it.targets[0].range() == slots => &*it.value,
            AnyNodeRef::StmtAnnAssign(it) => it.value.as_deref()?,
            _ => return None,
        };
        let quoted = |like: &Expr| {
            if self.code[like.range()].starts_with('\'') { format!("'{name}'") } else { format!("\"{name}\"") }
        };
        let items = match value {
            Expr::Tuple(ast::ExprTuple { elts, .. }) | Expr::List(ast::ExprList { elts, .. }) => elts,
            Expr::StringLiteral(_) => {
                return Some(vec![replace(value, format!("({}, {})", &self.code[value.range()], quoted(value)))]);
            }
            _ => return None,
        };
        let Some(last) = items.last() else {
            return Some(vec![insert(value.start() + TextSize::new(1), format!("{},", quoted(value)))]);
        };
        let end = self.code.line_end(last.end());
        Some(vec![match self
            .indent(last)
            .filter(|_| self.code[last.end().into()..].starts_with(',') && end < value.end())
        {
            Some(indent) => insert(end, format!("\n{indent}{},", quoted(last))),
            None => insert(last.end(), format!(", {}", quoted(last))),
        }])
    }

    fn bypass(&self, at: TextRange) -> Option<Vec<Edit>> {
        let receiver = self.receiver(at)?;
        let is_receiver = |it: &Expr| it.as_name_expr().is_some_and(|it| it.id == receiver);
        let mut around = self.around(at);
        match (around.next()?, around.next()?) {
            (AnyNodeRef::ExprAttribute(it), _) if !is_receiver(&it.value) || crate::facts::is_private(&it.attr) => None,
            (AnyNodeRef::ExprAttribute(it), AnyNodeRef::StmtAssign(whole)) if it.ctx.is_store() => {
                let head = TextRange::new(whole.start(), whole.value.start());
                let is_bare_tuple = whole.value.as_tuple_expr().is_some_and(|it| !it.parenthesized);
                (whole.targets.len() == 1
                    && whole.end() == whole.value.end()
                    && !is_bare_tuple
                    && !self.code[head].contains('\\'))
                .then(|| {
                    vec![
                        replace(head, format!("super().__setattr__(\"{}\", ", it.attr)),
                        insert(whole.end(), ")".to_owned()),
                    ]
                })
            }
            (AnyNodeRef::ExprAttribute(it), _) if it.ctx.is_load() => {
                // Before Python 3.12 an f-string cannot hold its own kind of quote.
                let is_in_string = around.any(|it| matches!(it, AnyNodeRef::ExprFString(_)));
                (!is_in_string).then(|| vec![replace(it, format!("super().__getattribute__(\"{}\")", it.attr))])
            }
            (AnyNodeRef::ExprCall(call), _) => {
                let (hook, count) = match call.func.as_name_expr()?.id.as_str() {
                    "getattr" => ("__getattribute__", 2),
                    "setattr" => ("__setattr__", 3),
                    "delattr" => ("__delattr__", 2),
                    _ => return None,
                };
                let [first, second, ..] = &*call.arguments.args else { return None };
                let head = TextRange::new(call.start(), second.start());
                (call.arguments.len() == count && is_receiver(first) && self.code[head].matches('(').count() == 1)
                    .then(|| vec![replace(head, format!("super().{hook}("))])
            }
            _ => None,
        }
    }
}
