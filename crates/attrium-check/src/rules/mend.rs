//! The changes that rules can ask for. `fix` turns them into edits.

use ruff_text_size::TextRange;

/// Unless it has a range of its own, it applies where the finding is. In code, a tab stands for one level of indentation.
#[derive(Clone, PartialEq)]
pub enum Mend {
    /// Makes these the first statements of the function whose name is there.
    Prepend(TextRange, String),
    /// Puts these statements after the function.
    Append(String),
    /// Turns the `KeyError` of this statement into an `AttributeError` with that argument.
    TranslateKeyError(String),
    /// Changes the class of a `raise`.
    RaiseAttributeError,
    /// Replaces a `super(...)` that stands directly in a method.
    Super(String),
    /// Renames the attribute that is read, or the function that is defined.
    Rename(String),
    /// Adds a name to the `__slots__` that is assigned there.
    AddSlot(TextRange, String),
    /// Turns a read or write of `self` into a call of the base's hook.
    BypassHook,
}
