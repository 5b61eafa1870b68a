"""The building blocks with which a section of a user's file declares its keys."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from pycosim.base.errors import InputError, near_miss, suggestion
from pycosim.base.files import require_file
from pycosim.base.shipped import FileType, locate

FORMAT = 1


def problem(message: str, *path: str | int) -> PydanticCustomError:
    """An error for a validator to raise. `path` leads from the value being validated to the key that is wrong."""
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
        """If a line has lost its indentation, its key belongs to a section one level down."""
        sections = [
            f"`{field.alias or name}`"
            for name, field in cls.model_fields.items()
            if any(
                key in getattr(kind, "model_fields", ())
                for kind in (field.annotation, *get_args(field.annotation), *field.metadata)
            )
        ]
        misplaced = sections and not near_miss(key, known)
        return f"It belongs under {' or '.join(sections)}." if misplaced else suggestion(key, known)


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise problem(f"expected a number, found {str(value).lower()}")
    return value


def _whole(value: Any) -> Any:
    has_exponent = isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+", value)
    return float(value) if has_exponent else _no_boolean(value)


def ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise problem(f"expected the lower limit first, found {pair[0]:g} before {pair[1]:g}")
    return pair


def distinct(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise problem("expected two different limits")
    return pair


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise problem(f"this version of pycosim reads format {FORMAT}, not {number}")
    return number


def sized(size: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            raise problem(f"expected a list of {size} numbers, in square brackets, found {described(value)}")
        if len(value) != size:
            hint = " If those are decimal commas, write points." if len(value) > size else ""
            raise problem(f"expected a list of {size} numbers, found {len(value)}.{hint}")
        return value

    return BeforeValidator(check)


def existing_file(kind: FileType | None = None) -> BeforeValidator:
    """A path relative to the file in which it is written, or the bare name of a shipped file of this kind."""

    def resolve(value: Any) -> Path:
        if not isinstance(value, str):
            raise problem(f"expected the path of a file, found {described(value)}")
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
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


def switch(value: Any) -> Any:
    """Accepts `true` for a section with all its defaults, and `false` for none."""
    return ({} if value else None) if isinstance(value, bool) else value


ONE_OR_MORE, SWITCH = BeforeValidator(one_or_more), BeforeValidator(switch)

Number = Annotated[float, BeforeValidator(_no_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Vector = Annotated[tuple[Number, ...], sized(3)]
Names = Annotated[tuple[str, ...], ONE_OR_MORE, Field(min_length=1)]
Numbers = Annotated[tuple[Number, ...], ONE_OR_MORE, Field(min_length=1)]
Range = Annotated[tuple[NonNegative, NonNegative], sized(2), AfterValidator(ascending)]
Format = Annotated[Whole, AfterValidator(_known_format)]


def files_in(value: Any) -> Iterator[Path]:
    """Every file that a validated section names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict | tuple):
        for part in value if isinstance(value, tuple) else dict(value).values():
            yield from files_in(part)


def described(value: Any) -> str:
    """A short description of a value, for an error message."""
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(value)[:60]
