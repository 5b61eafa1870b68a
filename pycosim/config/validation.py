"""Checking a tree against a schema, with pydantic's complaints turned into messages that name the line."""

import re
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from pycosim.base.errors import Incomplete, InputError, suggestion
from pycosim.base.keys import described
from pycosim.config.document import Node

MAX_MESSAGES = 8

Schema = TypeVar("Schema", bound=BaseModel)


def validate(schema: type[Schema], node: Node, *path: str | int) -> Schema:
    """Check the part of `node` at `path`."""
    try:
        return schema.model_validate(node.plain_at(*path))
    except ValidationError as error:
        # A list that has lost its faulty entries is not too short.
        parents = {each["loc"][:depth] for each in error.errors() for depth in range(len(each["loc"]))}
        errors = [each for each in error.errors() if each["type"] != "too_short" or each["loc"] not in parents]
        messages = [f"{node.origin(*path, *_path_of(each))}: {_explain(each)}" for each in errors]
        kind = Incomplete if all(e["type"] == "missing" for e in errors) else InputError
        raise kind("\n".join(messages[:MAX_MESSAGES])) from None


def _path_of(error: Any) -> list[str | int]:
    return [*(key for key in error["loc"] if key != "[key]"), *error.get("ctx", {}).get("path", ())]


def _explain(error: Any) -> str:
    kind, found, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "pycosim":
        return str(context["message"])
    if kind == "missing":
        return "this key is required"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        if not choices:
            return f"expected {context['expected'].lower()}, found {described(found).lower()}"
        return f"{described(found)} is not known. {suggestion(str(found), choices)}"
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        return f"expected {limit} entries, found {context['actual_length']}"
    expected = {
        "float": "a number",
        "finite": "a finite number",
        "int": "a whole number",
        "bool": "true or false",
        "string": "text",
        "tuple": "a list",
        "list": "a list",
        "dict": "a mapping of `key: value`",
        "model": "a mapping of `key: value`",
    }.get(kind.partition("_")[0]) or error["msg"].replace("Input should be", "a number")
    hint = ". Write a decimal point, not a comma" if re.fullmatch(r"[-+]?\d+,\d+.*", str(found)) else ""
    return f"expected {expected}, found {described(found)}{hint}"
