"""What a check returns."""

from typing import Any, NamedTuple

from robustggm._typing import Array


class Finding(NamedTuple):
    """One kind of trouble, the positions of the variables that show it, and a figure."""

    kind: str
    variables: Array
    figure: Any = None
