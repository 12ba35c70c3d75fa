"""`attrium run` and the pytest options: `@checked` on each class of some packages, as they are imported."""
