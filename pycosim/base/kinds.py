"""Sections whose key `kind` chooses among classes. Each class declares the keys that it takes."""

import copy
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar, get_args

from pydantic import GetCoreSchemaHandler, PrivateAttr, create_model
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from pycosim.base.keys import Section, problem


class Kind(Section):
    """A subclass sets the default of `kind` to its own name, and has a field for each key that it takes."""

    kind: str

    #: If a file gives this key and no `kind`, this kind is selected.
    implied_by: ClassVar[str | None] = None

    _other_keys: dict[str, Any] = PrivateAttr(default_factory=dict)

    def resolved(self) -> dict[str, Any]:
        """The section as summary.json has it, with the other kinds' keys too."""
        return self._other_keys | self.model_dump(mode="json")


K = TypeVar("K", bound=Kind)


class Kinds(Generic[K]):
    """The registry of one section's kinds. A field `Annotated[Base, registry]` becomes an instance of one of them.

    Another kind's key is an error if the section is `strict`. Otherwise its value is checked and then ignored,
    so that variants of different kinds can share the section.
    """

    def __init__(self, section: str, default: str | None = None, strict: bool = False) -> None:
        self.section, self.default, self._strict = section, default, strict
        self._kinds: dict[str, type[K]] = {}

    def register(self, kind: type[K]) -> type[K]:
        name = kind.model_fields["kind"].default
        if not isinstance(name, str) or name in self._kinds:
            raise TypeError(f'{kind.__name__} needs a name of its own: `kind: str = "name"`')
        self._kinds[name] = kind
        return kind

    def __iter__(self) -> Iterator[type[K]]:
        return iter(self._kinds.values())

    def chosen_by(self, section: Any) -> type[K] | None:
        """The kind that a section selects, before it is validated. None if it selects none."""
        if not isinstance(section := {} if section is None else section, dict):
            return None
        implied = (name for name, kind in self._kinds.items() if section.get(kind.implied_by))
        return self._kinds.get(str(section.get("kind", next(implied, self.default))))

    def taking(self, key: str) -> list[str]:
        """The names of the kinds that take a key."""
        return [name for name, kind in self._kinds.items() if key in kind.model_fields]

    @property
    def file_keys(self) -> list[str]:
        """The keys that name a file."""
        return [key for key, field in self.model_fields.items() if _mentions(field.annotation, Path)]

    def read(self, section: Any = None, /) -> K:
        if (kind := self.chosen_by(section)) is None:
            self._any_kind.model_validate(section)  # this raises a more exact error, if there is one
            raise problem("this key is required", "kind")
        name, given = kind.model_fields["kind"].default, section or {}
        others = {key: value for key, value in given.items() if key not in kind.model_fields}
        if self._strict and (misplaced := others.keys() & self.model_fields.keys()):
            key = min(misplaced)
            owners = " or ".join(self.taking(key))
            raise problem(f"this key belongs to `kind: {owners}`, and has no meaning for the kind {name}", key)
        for other in self:
            theirs = {key: value for key, value in others.items() if key in other.model_fields}
            if theirs and not any(field.is_required() for field in other.model_fields.values()):
                other.model_validate(theirs)  # for the checks that involve several keys
        checked = self._any_kind.model_validate(others | {"kind": name})
        found = kind.model_validate({key: value for key, value in given.items() if key not in others})
        found._other_keys = checked.model_dump(mode="json", exclude=set(kind.model_fields), warnings=False)
        return found

    @property
    def model_fields(self) -> dict[str, FieldInfo]:
        return self._any_kind.model_fields

    @cached_property
    def _any_kind(self) -> type[Section]:
        """A section with the keys of all the kinds. All are optional, except `kind` if it has no default."""
        fields: dict[str, Any] = {"kind": (Literal[*self._kinds], self.default or ...)}
        for key, field in (item for kind in self for item in kind.model_fields.items()):
            if field.is_required():
                fields.setdefault(key, (field.rebuild_annotation(), None))
            else:
                fields.setdefault(key, (field.annotation, copy.copy(field)))
        return create_model(f"{self.section.title()}Spec", __base__=Section, **fields)

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            lambda section, _: self.read(section),
            handler.generate_schema(self._any_kind),  # for the JSON Schema
            serialization=core_schema.plain_serializer_function_ser_schema(lambda kind: kind.resolved()),
        )


def _mentions(annotation: Any, wanted: type) -> bool:
    return annotation is wanted or any(_mentions(part, wanted) for part in get_args(annotation))
