"""JSON Schemas of the users' files, for an editor to complete keys and to mark mistakes.

Any file may be a layer over another, so no key is required. The readers check more than a schema can.
"""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from pycosim.config.schema.airframe import AirframeSpec
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.schema.logs import LogsSpec
from pycosim.config.schema.requirements import Requirements
from pycosim.config.schema.study import StudySpec
from pycosim.methods.metrics import METRICS

FileKind = Literal["scenario", "airframe", "study", "logs"]
Schema = dict[str, Any]

_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}

# Some validators accept a shorthand. By a validator's name: a function from the full form's schema to the shorthand's.
_SHORTHANDS: dict[str, Callable[[Schema], Schema]] = {
    "one_or_more": lambda full: full.get("items", {}),
    "switch": lambda _: {"type": "boolean"},
    "_on_or_off": lambda _: {"type": "boolean"},
    "_from_arrow": lambda _: {"type": "string", "pattern": "->|→"},
    "_auto": lambda _: {"const": "auto"},
    "_as_matrix": lambda _: {"type": "array", "items": _NUMBER, "minItems": 3, "maxItems": 3},
    "_single_frame": lambda _: {"enum": ["NED", "ENU", "NWU", "FRD", "FLU"]},
    "_names_alone": lambda _: {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]},
    "_for_each_axis": lambda _: _NUMBER,
}


class _Generator(GenerateJsonSchema):
    def function_before_schema(self, schema: Any) -> Schema:
        full = super().function_before_schema(schema)
        shorthand = _SHORTHANDS.get(schema["function"]["function"].__name__)
        return {"anyOf": [full, shorthand(full)]} if shorthand else full

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(kind: FileKind) -> Schema:
    specs: dict[str, type[BaseModel]] = {
        "scenario": FlightSpec,
        "airframe": AirframeSpec,
        "study": StudySpec,
        "logs": LogsSpec,
    }
    schema = specs[kind].model_json_schema(schema_generator=_Generator)
    definitions, keys = schema.setdefault("$defs", {}), schema["properties"]
    keys["extends"] = _TEXT
    if kind == "scenario":
        required = Requirements.model_json_schema(schema_generator=_Generator)
        definitions |= required["$defs"]
        keys |= required["properties"] | {"variants": {"type": "object", "additionalProperties": {"$ref": "#"}}}
    if of_a_variant := definitions.get("VariantRequirements"):
        of_a_variant["properties"] |= dict.fromkeys(METRICS, of_a_variant["additionalProperties"])
        of_a_variant["additionalProperties"] = False
    _loosen(schema)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": f"pycosim {kind} file"}


def _loosen(schema: Any) -> None:
    """Any mapping may lack any key, and `null` drops a mapping or a list."""
    if isinstance(schema, dict):
        if schema.get("type") in ("object", "array"):
            schema["type"] = [schema["type"], "null"]
            schema.pop("required", None)
        if isinstance(schema.get("description"), str):  # those are the classes' docstrings, which are not for users
            del schema["description"]
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        _loosen(part)
