"""Translated functions against the same functions in Python."""

import ctypes
import math

import numpy as np
import pytest

from pycosim.base.native import compile_library
from pycosim.flight.vectors import Vec
from pycosim.onboard.c_file import CFile
from pycosim.onboard.c_values import REAL, Storage, Untranslatable, View
from pycosim.onboard.translate import translate_call


def tricky(u, y):
    a, b = u[0], u[1]
    a, b = b, a - (b - a)
    y[0], y[1] = a / (b * a), -((a + b) ** 2) - -b
    y[0], y[1] = y[1], y[0]
    y[2] = a % 0.7 + (1.0 if a < b else 2.0 if a < 0 else 3.0)
    for i in range(3):
        row = u[i:]
        y[3 + i] = u[(i - 2) % 3] + i / 2 + row[0] * (a * Vec(a, b, 1.0) - Vec(1.0, 2.0, u[-1]))[i]
    if a > 0 and not b > 0:
        y[6] = max(a, abs(b))
    else:
        y[6] = math.hypot(a, b) + int(3 * a - b)


def waits(u, y):
    while u[0] > 0:
        y[0] = 1.0


def changes_type(u, y):
    total = 0
    total += u[0]
    y[0] = total


def rebinds_in_a_branch(u, y):
    row = u[0:]
    if u[0] > 0:
        row = u[1:]
    y[0] = row[0]


def translated(function):
    c = CFile(single=False)
    call, _ = translate_call(
        c, function, [View(name, (Storage(name, REAL),), (n,)) for name, n in (("u", 3), ("y", 7))]
    )
    head = "#include <math.h>\n#include <stdint.h>\ntypedef double real;\ntypedef struct { real x, y, z; } Vec;\n"
    head += "#define UNROLL\n"
    return head + "\n".join(c.functions.values()) + f"\nvoid run(real *u, real *y) {{ {call}; }}\n"


def test_precedence_swaps_and_remainders_are_pythons(tmp_path):
    (tmp_path / "f.c").write_text(translated(tricky))
    compile_library(tmp_path, ["f.c"], tmp_path / "f.so")
    run, expected, found = ctypes.CDLL(str(tmp_path / "f.so")).run, np.zeros(7), np.zeros(7)
    for u in np.random.default_rng(0).normal(size=(50, 3)):
        tricky(u.tolist(), expected)
        run(u.ctypes, found.ctypes)
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "message"), [(waits, "while"), (changes_type, "int32_t"), (rebinds_in_a_branch, "two different")]
)
def test_what_c_would_do_otherwise_is_refused_with_its_line(function, message):
    with pytest.raises(Untranslatable, match=rf"test_translate.py:\d+: .*{message}"):
        translated(function)
