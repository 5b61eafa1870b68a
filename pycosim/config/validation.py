"""The building blocks of the schemas, and pydantic's complaints turned into messages with a line."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from pycosim.base.errors import Incomplete, InputError, near_miss, suggestion
from pycosim.base.files import require_file
from pycosim.base.shipped import Kind, locate
from pycosim.config.document import Node

MAX_MESSAGES = 8
FORMAT = 1


def problem(message: str, *path: str | int) -> PydanticCustomError:
    """For a validator to raise. `path` leads from the value under validation to the culprit."""
    return PydanticCustomError("pycosim", "{message}", {"message": message, "path": path})


class Section(BaseModel):
    """A mapping in a user's file. An empty one may be left blank."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                if key.isdecimal():
                    raise problem("unknown key. If this is a decimal comma, write a point.", key)
                if ":" in key:
                    raise problem("unknown key. A colon needs a space after it.", key)
                raise problem(f"unknown key. {cls._hint(key, known)}", key)
        return {} if data is None else data

    @classmethod
    def _hint(cls, key: str, known: list[str]) -> str:
        """A line that has lost its indentation has a key of the level below."""
        homes = [
            f"`{field.alias or name}`"
            for name, field in cls.model_fields.items()
            if any(key in getattr(kind, "model_fields", ()) for kind in (field.annotation, *get_args(field.annotation)))
        ]
        misplaced = homes and not near_miss(key, known)
        return f"It belongs under {' or '.join(homes)}." if misplaced else suggestion(key, known)


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise problem(f"expected a number, found {str(value).lower()}")
    return value


def _whole(value: Any) -> Any:
    return (
        float(value) if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+", value) else _no_boolean(value)
    )


def ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise problem(f"expected the lower limit first, found {pair[0]:g} before {pair[1]:g}")
    return pair


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise problem(f"this version of pycosim reads format {FORMAT}, not {number}")
    return number


def sized(size: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            raise problem(f"expected a list of {size} numbers, in square brackets, found {_shown(value)}")
        if len(value) != size:
            hint = " If those are decimal commas, write points." if len(value) > size else ""
            raise problem(f"expected a list of {size} numbers, found {len(value)}.{hint}")
        return value

    return BeforeValidator(check)


def existing_file(kind: Kind | None = None) -> BeforeValidator:
    """A path from the folder of the file that it stands in, or the bare name of a shipped file of this kind."""

    def resolve(value: Any) -> Path:
        if not isinstance(value, str):
            raise problem(f"expected the path of a file, found {_shown(value)}")
        try:
            path = locate(value, getattr(value, "folder", Path()), kind)
            require_file(path)
        except InputError as error:
            raise problem(str(error)) from error
        return path.resolve()

    return BeforeValidator(resolve)


def blank_is(empty: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: empty if value is None else value)


def one_or_more(value: Any) -> Any:
    """Accepts one value where a list is expected."""
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def switch(value: Any) -> Any:
    """Accepts `true` for a section with all its defaults, and `false` for none."""
    return ({} if value else None) if isinstance(value, bool) else value


ONE_OR_MORE, SWITCH = BeforeValidator(one_or_more), BeforeValidator(switch)

Number = Annotated[float, BeforeValidator(_no_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Vector = Annotated[tuple[Number, ...], sized(3)]
Range = Annotated[tuple[NonNegative, NonNegative], sized(2), AfterValidator(ascending)]
Format = Annotated[Whole, AfterValidator(_known_format)]

Schema = TypeVar("Schema", bound=BaseModel)


def validate(schema: type[Schema], node: Node, *path: str | int) -> Schema:
    """Check the part of `node` at `path`."""
    part = node.get(*path)
    try:
        return schema.model_validate(part.plain() if part else None)
    except ValidationError as error:
        messages = [
            str(
                node.error(
                    [*path, *(key for key in e["loc"] if key != "[key]"), *e.get("ctx", {}).get("path", ())],
                    _explain(e),
                )
            )
            for e in error.errors()
        ]
        kind = Incomplete if all(e["type"] == "missing" for e in error.errors()) else InputError
        raise kind("\n".join(messages[:MAX_MESSAGES])) from None


def files_in(value: Any) -> Iterator[Path]:
    """Every file that a validated section names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict | tuple):
        for part in value if isinstance(value, tuple) else dict(value).values():
            yield from files_in(part)


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(value)[:60]


def _explain(error: Any) -> str:
    kind, found, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "pycosim":
        return str(context["message"])
    if kind == "missing":
        return "this key is required"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        if not choices:
            return f"expected {context['expected'].lower()}, found {_shown(found).lower()}"
        return f"{_shown(found)} is not known. {suggestion(str(found), choices)}"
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
    return f"expected {expected}, found {_shown(found)}{hint}"
