"""A Modelica class, with the text of its file or package folder and of the libraries that it uses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pycosim.base.cache import content_key
from pycosim.base.errors import InputError, listing, suggestion
from pycosim.base.files import file_hash, require_file
from pycosim.modelica.libraries import IDENT, STANDARD, Library, code_of, library_of, missing_names, used_by
from pycosim.modelica.resources import resources_of

_CLASS_NAME = re.compile(rf"{IDENT}(\.{IDENT})*", re.ASCII)

_HOW_TO_GET_THE_STANDARD_LIBRARY = (
    "To install it, put the line `installPackage(Modelica);` into a file get.mos and run `omc get.mos`. Or unpack a "
    "release from https://github.com/modelica/ModelicaStandardLibrary/releases and name its folder in MODELICAPATH."
)


@dataclass(frozen=True)
class Source:
    """A class to compile, with the libraries that it may use."""

    model: str
    libraries: tuple[Library, ...]  # the class's own library first
    standard: tuple[Library, ...]  # the standard library's parts, if they are used. They are too large to copy
    texts: dict[Path, str]  # of the `libraries`

    @classmethod
    def read(cls, file: Path, model: str) -> "Source":
        if not _CLASS_NAME.fullmatch(model):
            raise InputError(f"{model!r} is not a Modelica class name. Expected a name like Package.Model.")
        require_file(file)
        file = file.resolve() if ".." in file.parts else file  # its folders are walked, and copied by their names
        own = library_of(file)
        used = used_by(own)
        libraries = (own, *(library for library in used if library.name not in STANDARD))
        texts = {path: text for library in libraries for path, text in library.texts.items()}
        return cls(model, libraries, tuple(library for library in used if library.name in STANDARD), texts)

    @property
    def entry(self) -> Path:
        """The user's file, or the package.mo at the top of its package."""
        return self.libraries[0].entry

    @property
    def identifier(self) -> str:
        """The FMI model identifier, which names the FMU's library."""
        return self.model.replace(".", "_")

    @property
    def digest(self) -> str:
        """A hash of the text and the resources. It ignores the text's encoding, line ends and location."""
        resources = (file_hash(path) for library in self.libraries for path in resources_of(library, self.libraries))
        return content_key(self.model, *self.texts.values(), *resources, *(x.digest for x in self.standard))

    @property
    def layout(self) -> dict[Path, Path]:
        """For each file of the `libraries`, where it goes within a folder that holds a copy of them, side by side.

        A resource that lies outside its library's parent folder has no place there.
        """
        return {
            path: path.absolute().relative_to(library.root.parent)
            for library in self.libraries
            for path in (*library.files, *resources_of(library, self.libraries))
            if path.absolute().is_relative_to(library.root.parent)
        }

    def copy_to(self, folder: Path) -> dict[Path, Path]:
        """Copy the `libraries`, with their text in UTF-8, which is all that the compilers read. Returns the copies."""
        copies = {path: folder / place for path, place in self.layout.items()}
        for path, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(self.texts[path].encode() if path in self.texts else path.read_bytes())
        return copies

    def require_model(self) -> None:
        """Suggest the near miss of a class that the text does not declare.

        Call this only after a compiler has failed, since a package may also inherit a class.
        """
        if self.model not in (models := list(self._declared_models())):
            whole = next((name for name in models if name.endswith(f".{self.model}")), self.model)
            raise InputError(f"{self.entry}: no model {self.model}. {suggestion(whole, models)}")

    def _declared_models(self) -> Iterator[str]:
        """Their full names."""
        for code in map(self.code, self.texts):
            enclosing = re.findall(r"^\s*within\s+([\w.]+)", code)[:1]
            for kind, name, short in re.findall(r"\b(package|model|block|class|end)\s+(\w+)\s*(=?)", code):
                if kind not in ("package", "end"):
                    yield ".".join([*enclosing, name])
                if kind != "end" and not short:
                    enclosing.append(name)
                elif enclosing[-1:] == [name]:
                    enclosing.pop()

    def missing_library_hint(self, messages: str | None = None) -> str | None:
        """A sentence to add to a compiler's error, about the libraries that the text names and that were not found.

        With the compiler's `messages`, it is only about those that they mention.
        """
        found = {library.name for library in (*self.libraries, *self.standard)}
        missing = [name for name in missing_names(self.texts) if name not in found and name in (messages or name)]
        if not missing:
            return None
        name = "Modelica" if "Modelica" in missing else missing[0]
        where = self.find(rf"\b{name}\.") or self.entry
        if name == "Modelica":
            return f"{where}: the Modelica Standard Library is not installed. {_HOW_TO_GET_THE_STANDARD_LIBRARY}"
        return (
            f"{where}: found no library named {listing(missing)}. Put it, as {name}.mo or {name}/package.mo, beside "
            f"{self.libraries[0].root.name} or in a folder that MODELICAPATH names."
        )

    def code(self, path: Path) -> str:
        """A file's text with its comments and strings blanked, so that searches match only code."""
        return code_of(self.texts[path])

    def find(self, pattern: str) -> str | None:
        """`file:line` of the first match in the code, looking inside the class itself before elsewhere."""
        name = self.model.rpartition(".")[2]
        for scope in (rf"\b(model|block|class)\s+{name}\b.*?\bend\s+{name}\b", r".+"):
            for path in self.texts:
                code = self.code(path)
                within = re.search(scope, code, re.DOTALL)
                if within and (match := re.compile(pattern).search(code, *within.span())):
                    line = code.count("\n", 0, match.start()) + 1
                    return f"{path}:{line}"
        return None
