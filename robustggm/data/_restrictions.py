"""Pairs of variables, and linear restrictions on them, as positions in `np.triu_indices`."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_EXAMPLE = "Write a hypothesis as in 'a:b = 0, a:c = b:c, 2 * a:d - c:d = 0.1'."
_CONSTANT = -1  # stands for the constant among the positions of a linear expression

Linear = dict[int, float]


def _place(j: int, k: int, p: int) -> int:
    j, k = min(j, k), max(j, k)
    return j * p + k - (j + 1) * (j + 2) // 2


def read_pairs(pairs: Any, columns: pd.Index) -> Array:
    """Read pairs of names, texts such as "a:b", or a table with the columns var1 and var2."""
    if isinstance(pairs, pd.DataFrame) and {"var1", "var2"} <= set(pairs.columns):
        pairs = list(zip(pairs["var1"], pairs["var2"]))
    positions = {name: j for j, name in enumerate(columns.tolist())}
    is_one = isinstance(pairs, tuple) and len(pairs) == 2 and pairs[0] in list(positions)
    if isinstance(pairs, str) or is_one:
        pairs = [pairs]
    if not np.iterable(pairs) or not len(pairs := list(pairs)):
        raise ValueError("pairs must list one or more pairs, such as [('a', 'b'), ('a', 'c')].")
    places = []
    for pair in pairs:
        if isinstance(pair, str):
            places.append(_Parser(pair, columns).one_pair())
            continue
        names = list(pair) if np.iterable(pair) else [pair]
        if len(names) != 2 or names[0] == names[1]:
            raise ValueError(f"{pair!r} is not a pair of two different variables.")
        if unknown := [name for name in names if name not in positions]:
            raise ValueError(f"pairs names {listing(unknown)}, which is not among the variables.")
        places.append(_place(positions[names[0]], positions[names[1]], len(columns)))
    return np.array(places)


def read_restrictions(given: Any, columns: pd.Index) -> tuple[Array, Array, Array]:
    """Return the pairs that a hypothesis R x = q names, R over those pairs, and q.

    It is text, a list of texts, a matrix R with a column for every pair, or the tuple (R, q).
    """
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
        rows = [row for text in texts for row in _Parser(text, columns).restrictions()]
        places = np.array(sorted({place for row in rows for place in row} - {_CONSTANT}), int)
        matrix = np.array([[row.get(place, 0.0) for place in places] for row in rows])
        values = np.array([-row.get(_CONSTANT, 0.0) for row in rows])
    else:
        places, matrix, values = _from_matrix(given, len(columns) * (len(columns) - 1) // 2)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError("The hypothesis must hold finite numbers.")
    if not matrix.any(axis=1).all():
        raise ValueError(f"Each restriction must depend on some pair. {_EXAMPLE}")
    return places, matrix, values


def _from_matrix(given: Any, n_pairs: int) -> tuple[Array, Array, Array]:
    has_values = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    try:
        matrix = np.atleast_2d(np.asarray(given[0] if has_values else given, float))
        values = np.asarray(given[1] if has_values else 0.0, float).ravel()
        values = np.broadcast_to(values, len(matrix))
    except (TypeError, ValueError):
        raise ValueError(
            f"A hypothesis is text, a matrix R, or a tuple (R, q) with a value per row. {_EXAMPLE}"
        ) from None
    if matrix.ndim != 2 or matrix.shape[1] != n_pairs:
        raise ValueError(
            f"The matrix has the shape {matrix.shape}, and needs a column for each of the "
            f"{n_pairs} pairs, in the order of params."
        )
    places = np.flatnonzero(matrix.any(axis=0))
    return places, matrix[:, places], values


class _Parser:
    """Reads linear equations in pairs.

    patsy's parser needs a pattern with the name of every pair, of which there can be millions.
    Names are matched as they stand, the longest first, so they may hold spaces or signs.
    """

    def __init__(self, text: str, columns: pd.Index) -> None:
        self.text = text
        self.at = 0
        self.p = len(columns)
        names = [str(name) for name in columns.tolist()]
        self.repeated = {name for name, count in Counter(names).items() if count > 1}
        present = [(name, j) for j, name in enumerate(names) if name and name in text]
        self.names = sorted(present, key=lambda item: -len(item[0]))

    def one_pair(self) -> int:
        place = self._pair()
        if place is None or self._rest():
            raise self._error("a pair of variables, such as 'a:b'")
        return place

    def restrictions(self) -> list[Linear]:
        """Return each equation as an expression that is 0. A side alone is equated with 0."""
        rows = []
        while True:
            sides = [self._sum()]
            while self._take("="):
                sides.append(self._sum())
            rows += [_added(a, b, -1) for a, b in zip(sides, sides[1:] or [{}])]
            if not self._rest():
                return rows
            if not self._take(","):
                raise self._error("'=', ',' or an operator")

    def _sum(self) -> Linear:
        total = self._product()
        while sign := self._take("+") - self._take("-"):
            total = _added(total, self._product(), sign)
        return total

    def _product(self) -> Linear:
        left = self._factor()
        while (is_product := self._take("*")) or self._take("/"):
            right = self._factor()
            if is_product and set(left) == {_CONSTANT}:
                left, right = right, left
            if set(right) != {_CONSTANT} or not (is_product or right[_CONSTANT]):
                raise ValueError(f"The hypothesis {self.text!r} is not linear. {_EXAMPLE}")
            left = _added({}, left, right[_CONSTANT] ** (1 if is_product else -1))
        return left

    def _factor(self) -> Linear:
        if (place := self._pair()) is not None:
            return {place: 1.0}
        if sign := self._take("+") - self._take("-"):
            return _added({}, self._factor(), sign)
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                raise self._error("')'")
            return inner
        if number := _NUMBER.match(self._rest()):
            self.at += number.end()
            return {_CONSTANT: float(number[0])}
        raise self._error("a number, or two of the variables joined by ':'")

    def _pair(self) -> int | None:
        start = self.at
        for first, j in self.names:
            self.at = start
            if not (self._take(first) and self._take(":")):
                continue
            for second, k in self.names:
                if not self._rest().startswith(second) or self._continues_word(second):
                    continue
                if j == k or {first, second} & self.repeated:
                    raise ValueError(f"'{first}:{second}' does not name two different variables.")
                self._take(second)
                return _place(j, k, self.p)
        self.at = start
        return None

    def _continues_word(self, name: str) -> bool:
        return bool(re.match(r"\w\w", self._rest()[len(name) - 1 :]))

    def _rest(self) -> str:
        rest = self.text[self.at :].lstrip()
        self.at = len(self.text) - len(rest)
        return rest

    def _take(self, token: str) -> bool:
        found = self._rest().startswith(token)
        self.at += len(token) * found
        return found

    def _error(self, expected: str) -> ValueError:
        where = f"at {self._rest()!r}" if self._rest() else "at its end"
        return ValueError(f"Cannot read {self.text!r}: {where} it needs {expected}. {_EXAMPLE}")


def _added(left: Linear, right: Linear, factor: float) -> Linear:
    total = defaultdict(float, left)
    for place, coefficient in right.items():
        total[place] += factor * coefficient
    return dict(total)
