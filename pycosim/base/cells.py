"""Cells of a table that hold a whole vector, such as `[1, 2, 3]`, `(1 2 3)` or `array([1., 2., 3.])`."""

import re

_VECTOR = re.compile(r"[\[(]\s*[-+]?(?:[\d.]|nan)[^\[\]()\n]*[,; ][^\[\]()\n]*[\])]")
_WRAPPING = re.compile(r"(?:np\.|numpy\.)?(?:array|tensor|float\d+)\((?:'\w',)?|,\s*dtype=[\w.]+|[\[\](){}]")
_SEARCH_LIMIT = 200_000  # characters at the start of a file


def elements(cell: str, size: int) -> list[str] | None:
    """The text of each element, or None if there are not `size` of them. A matrix is read row by row."""
    text = _WRAPPING.sub(" ", cell).strip(" ,\n")
    for between in (r"\s*[;|]\s*", r"\s*,\s+|\s+", r"\s*[,;]\s*"):  # a bare comma may be a decimal mark
        if len(found := re.split(between, text)) == size:
            return found
    return None


def is_vector(cell: str) -> bool:
    return bool(_VECTOR.fullmatch(cell))


def without_vectors(line: str) -> str:
    return _VECTOR.sub("", line)


def has_loose_vectors(text: str, separator: str) -> bool:
    """Whether the table has unquoted vectors that contain its separator, and so would be split into several cells."""
    unquoted = re.sub(r'"[^"]*"', "", text[:_SEARCH_LIMIT])
    return sum(separator in vector for vector in _VECTOR.findall(unquoted)) > 1


def rejoined(cells: list[str], separator: str) -> list[str]:
    """Join the cells from each opening bracket to its closing one."""
    joined, depth = list[str](), 0
    for cell in cells:
        if depth > 0:
            joined[-1] += f"{separator} {cell}"
        else:
            joined.append(cell)
        depth = max(0, depth + cell.count("[") + cell.count("(") - cell.count("]") - cell.count(")"))
    return joined
