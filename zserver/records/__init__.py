"""Rendering a record as a client asked for it. What may be shown has been decided before."""

from zserver.records.rendering import Rendered, render
from zserver.records.shown import Holder, Shown
from zserver.records.wishes import Syntax, Wish, schema_named, syntax_named

__all__ = ["Holder", "Rendered", "Shown", "Syntax", "Wish", "render", "schema_named", "syntax_named"]
