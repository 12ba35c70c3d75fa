"""The signature of a model's generated constructor."""

from inspect import Parameter, Signature

from attrium._core import MISSING, Field, fields


class _Factory:
    def __repr__(self) -> str:
        return "<factory>"


def _parameter(field: Field) -> Parameter:
    default = field.default
    if default is MISSING:
        default = _Factory() if field.default_factory or field.given.get("derive") else Parameter.empty
    kind = Parameter.KEYWORD_ONLY if field.kw_only else Parameter.POSITIONAL_OR_KEYWORD
    return Parameter(field.name, kind, default=default, annotation=field.type)


def signature_of(cls: type) -> Signature:
    parameters = sorted((_parameter(field) for field in fields(cls).values() if field.init), key=lambda it: it.kind)
    # A mixin may have a required field after one with a default.
    return Signature(parameters, return_annotation=None, __validate_parameters__=False)
