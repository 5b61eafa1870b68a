"""Workarounds for cases in which rumoca 0.10.2 refuses valid Modelica, or loses information.

A rewrite is tried only after rumoca has refused the text. It keeps the meaning and the line numbers.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from pycosim.modelica.libraries import IDENT
from pycosim.modelica.source import Source


def _calls(code: str, functions: str) -> Iterator[tuple[int, int, int, int | None]]:
    """For each call, the last first: where it starts, opens and closes, and where its own `for` is, if it has one."""
    for match in reversed(list(re.finditer(rf"\b({functions})\s*\(", code))):
        depth, iterator = 0, None
        for token in re.compile(r"[(\[{}\])]|\bfor\b").finditer(code, match.end() - 1):
            if token[0] == "for":
                iterator = token.start() if depth == 1 else iterator
            elif (depth := depth + (1 if token[0] in "([{" else -1)) == 0:
                yield match.start(), match.end(), token.start(), iterator
                break


def is_reduction(call: str) -> bool:
    """Whether this is `sum(e for i in r)`, which adds the terms, and not `sum(array)`, which adds their elements."""
    return any(start == 0 and iterator is not None for start, _, _, iterator in _calls(call, "sum"))


def _sums_as_products(text: str, code: str) -> str:
    """rumoca takes every sum for a scalar. A row of ones times the terms is the same, and has the right size."""
    limit = len(code)
    for start, opened, closed, iterator in _calls(code, "sum"):
        span = iterator and re.fullmatch(rf"for\s+{IDENT}\s+in\s+([^:,]+):([^:,]+)", code[iterator:closed])
        if span and closed < limit:
            count = " ".join(f"({span[2]}) - ({span[1]}) + 1".split())
            text, limit = f"{text[:start]}(fill(1.0, {count})*{{{text[opened:closed]}}}){text[closed + 1 :]}", start
    return text


def _real_vectors(text: str, code: str) -> str:
    """rumoca does not turn the Integers of `cross(w, {0, 0, 1})` into Reals."""
    vector = re.compile(r"[(,]\s*\{\s*[-+]?\d+()(?=(\s*,\s*[-+]?\d+){2}\s*\})")
    ends = {
        m.end(1)
        for _, opened, closed, _ in _calls(code, "cross|skew")
        for m in vector.finditer(code, opened - 1, closed)
    }
    for end in sorted(ends, reverse=True):
        text = f"{text[:end]}.0{text[end:]}"
    return text


_REWRITES: dict[str, Callable[[str, str], str]] = {"shape mismatch": _sums_as_products, "found Integer": _real_vectors}


def rewritten(source: Source, message: str) -> Source | None:
    """An equivalent source that may avoid rumoca's error `message`, or None if no rewrite applies."""
    for words, rewrite in _REWRITES.items():
        texts = {path: rewrite(text, source.code(path)) for path, text in source.texts.items()}
        if words in message and texts != source.texts:
            return replace(source, texts=texts)
    return None


def structural_names(source: Source) -> tuple[set[str], set[str]]:
    """The names that size an array of components or switch one on, which the flat model does not tell.

    The second set has the names that may be Reals, because they occur in a call or a comparison.
    """
    sized = rf"(?:\w\s+|,\s*){IDENT}\s*\[([^\]]*)\]|\[([^\]]*)\]\s+{IDENT}\s*[(;,]"
    conditional = r"[\w)\]]\s+if\s+((?:(?!\bthen\b)[^;])*);"
    found = re.findall(f"{sized}|{conditional}", "\n".join(map(source.code, source.texts)))
    every = [part for parts in found for part in parts]
    return _names_in(every), _names_in([part for part in every if re.search(r"[<>(]", part)])


def _names_in(expressions: list[str]) -> set[str]:
    text = re.sub(r"\bsize\s*\(\s*[\w.]+", "", " ".join(expressions))  # a size does not fix the values
    return set(re.findall(IDENT, text))


def passes_record(source: Source, target: str, origin: str) -> bool:
    """Whether the text has `target = origin`. rumoca copies the values of a record that has modifiers."""
    return source.find(rf"\b{target}\s*=\s*(\w+\.)*{origin}\s*[,;)]") is not None


def modified_package(source: Source) -> str | None:
    """Where a package is given modifiers, which rumoca applies to the original too."""
    names = {name for path in source.texts for name in re.findall(rf"\bpackage\s+({IDENT})", source.code(path))}
    return source.find(rf"(=|\bextends)\s*(\w+\.)*({'|'.join(names)})\s*\(") if names else None
