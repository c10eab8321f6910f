"""Reading the text of a formula."""

import ast
import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|.", re.DOTALL)
_QUOTED = re.compile(rf"\bQ\(\s*({_STRING}|\d+)\s*\)")
_CONTRASTS = {"Treatment", "Sum", "Poly", "Diff", "Helmert"}
_HARMLESS_NAMES = _CONTRASTS | {
    "C",
    "I",
    "abs",
    "center",
    "standardize",
    "scale",
    "bs",
    "cr",
    "cc",
    "te",
}
_HARMLESS_NODES = (ast.Expression, ast.Call, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Load)
_HARMLESS_PARTS = (ast.Compare, ast.keyword, ast.List, ast.Tuple)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop)


def split(text: str, separator: str) -> list[str]:
    """Split at each separator outside quotes and brackets, without recursion.

    Names in backticks come back as ``Q("name")``.
    """
    parts: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == separator and depth == 0:
            parts.append([])
        else:
            backticked = len(token) > 1 and token[0] == "`"
            parts[-1].append(f"Q({token[1:-1]!r})" if backticked else token)
    return ["".join(part).strip() for part in parts]


def signed_terms(text: str, columns: pd.Index) -> Iterator[tuple[bool, str]]:
    """Yield each term of a sum, and whether it is added rather than removed."""
    for chunk in split(text, "+"):
        for position, term in enumerate([chunk] if chunk in columns else split(chunk, "-")):
            yield position == 0, term


def is_bracketed(term: str, columns: pd.Index) -> bool:
    """Tell whether one pair of brackets encloses the whole term."""
    depths = np.cumsum([(token == "(") - (token == ")") for token in _TOKEN.findall(term)])
    return term not in columns and term.startswith("(") and bool((depths[:-1] > 0).all())


def unknown_column(name: Hashable, columns: pd.Index) -> ValueError:
    """Return the error for a name that the data lack."""
    near = difflib.get_close_matches(str(name), [str(c) for c in columns], n=2)
    hint = f"Did you mean {listing(near)}?" if near else f"They have {listing(columns)}."
    return ValueError(f"The formula names {name!r}, which the data do not have. {hint}")


@dataclass(frozen=True)
class Expression:
    """One piece of Python in a formula, with its columns renamed to safe identifiers.

    Renaming lets a column be called ``C``, ``np`` or ``"a b"``.

    Attributes
    ----------
    label : hashable
        The column's own name, or the source without ``Q(...)``.
    code : str
        The source, with `alias` of each column in its place.
    columns : tuple
        The columns that it reads.
    is_plain, is_factor : bool
        Whether it is just a column, and whether it is wrapped in ``C()``.
    """

    label: Hashable
    code: str
    columns: tuple[Hashable, ...]
    is_plain: bool
    is_factor: bool = False

    @classmethod
    def of_column(cls, name: Hashable) -> "Expression":
        """Return the expression that is just this column."""
        return cls(name, alias(name), (name,), True)

    @classmethod
    def parse(cls, source: str, columns: pd.Index) -> "Expression":
        """Read `source`, in which names are columns wherever they can be."""
        if source in columns:
            return cls.of_column(source)
        try:
            tree = ast.parse(source, mode="eval").body
        except SyntaxError:
            raise ValueError(
                f"Cannot read the term {source!r} of the formula. Join terms with '+', "
                "write an odd name as Q(\"name\"), and use '.' only left of '~'."
            ) from None
        renamer = _Renamer(columns)
        renamed = renamer.visit(tree)
        if isinstance(renamed, ast.Name) and renamer.used:
            return cls.of_column(next(iter(renamer.used)))
        if isinstance(renamed, ast.Name):
            raise unknown_column(source, columns)
        if not renamer.used:
            raise ValueError(
                f"The term {source!r} uses no column of the data, which has "
                f"{listing(columns)}. Correct its names, or add it to the data."
            )
        label = _QUOTED.sub(lambda match: str(ast.literal_eval(match[1])), source)
        code = ast.unparse(renamed)
        return cls(label, code, tuple(renamer.used), False, code.startswith("C("))

    @property
    def is_harmless(self) -> bool:
        """Whether it only does arithmetic, numpy's ufuncs and patsy's transforms."""
        names = _HARMLESS_NAMES | {alias(name) for name in self.columns}
        return _is_harmless(ast.parse(self.code, mode="eval"), names)


def alias(name: Hashable) -> str:
    """Return an identifier that stands for this column and no other."""
    return "_column_" + str(name).encode().hex() + ("_" if isinstance(name, str) else "")


def _is_harmless(node: ast.AST, names: set[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in names
    if isinstance(node, ast.Attribute):
        of_numpy = isinstance(node.value, ast.Name) and node.value.id in ("np", "numpy")
        return of_numpy and isinstance(vars(np).get(node.attr), np.ufunc)
    allowed = isinstance(node, _HARMLESS_NODES + _HARMLESS_PARTS + _OPERATORS)
    return allowed and all(_is_harmless(child, names) for child in ast.iter_child_nodes(node))


class _Renamer(ast.NodeTransformer):
    def __init__(self, columns: pd.Index) -> None:
        self.columns = columns
        self.used: dict[Hashable, None] = {}

    def _rename(self, name: Hashable) -> ast.Name:
        self.used[name] = None
        return ast.Name(alias(name), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.columns:
            return self._rename(node.id)
        # Python has normalized the name, so that a micro sign has become a Greek mu. And a
        # header may have kept the spaces around its commas.
        texts = (name for name in self.columns if isinstance(name, str))
        same = [name for name in texts if unicodedata.normalize("NFKC", name).strip() == node.id]
        return self._rename(same[0]) if len(same) == 1 else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        of_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
        return node if of_numpy else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if isinstance(function, ast.Name) and function.id == "Q" and len(node.args) == 1:
            try:
                name = ast.literal_eval(node.args[0])
            except ValueError:
                given = ast.unparse(node.args[0])
                raise ValueError(f'Q({given}) needs quotes: write Q("{given}").') from None
            if name not in self.columns:
                raise unknown_column(name, self.columns)
            return self._rename(name)
        node.func = function if isinstance(function, ast.Name) else self.visit(function)
        is_factor = isinstance(function, ast.Name) and function.id == "C"

        def option(part: Any) -> Any:
            name = getattr(getattr(part, "value", part), "id", None)
            return part if is_factor and name in _CONTRASTS else self.visit(part)

        node.args = [*map(self.visit, node.args[:1]), *map(option, node.args[1:])]
        node.keywords = list(map(option, node.keywords))
        return node
