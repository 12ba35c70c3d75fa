"""Reads annotations, and compiles them into the extension's validators."""

from attrium._annotations.annotation import (
    Annotation,
    annotation_of,
    forget_annotation,
    own_annotations,
    read_fields,
    written_annotations,
)

__all__ = ["Annotation", "annotation_of", "forget_annotation", "own_annotations", "read_fields", "written_annotations"]
