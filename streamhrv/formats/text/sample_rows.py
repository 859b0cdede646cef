"""Rows of samples in a text file whose layout is already known."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from streamhrv.events import FloatArray
from streamhrv.formats.text.cells import PLAIN_STYLE, split_row


def sample_rows(lines: Sequence[str], delimiter: str, first: int, count: int) -> FloatArray:
    """`count` cells from cell `first` of each line, a column a row. NaN is no number."""
    plain = lines if delimiter == "," else [line.replace(",", ".") for line in lines]
    columns = range(first, first + count)
    with suppress(ValueError):
        mark = None if delimiter in (" ", "") else delimiter
        rows = np.loadtxt(plain, delimiter=mark, usecols=columns, comments=None, ndmin=2)
        if len(rows) == len(lines):
            return PLAIN_STYLE.finite(rows.T)
    cells = [[*split_row(line, delimiter), *[""] * (first + count)] for line in lines]
    return np.array([PLAIN_STYLE.numbers([row[at] for row in cells]) for at in columns])
