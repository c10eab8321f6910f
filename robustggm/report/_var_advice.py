"""What is said of each finding about occasions in time: the trouble, and the way out.

Code stands in backticks, and runs as it is pasted.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from robustggm._options import listing
from robustggm.data._terms import split
from robustggm.report._calls import term
from robustggm.report._tables import counted


@dataclass(frozen=True, kw_only=True)
class VARCall:
    """The call that made a model, as text in which ``data`` is the table.

    `can_take_formula` is False for arrays, and for a model that was given `exog`.
    """

    formula: str | None
    can_take_formula: bool
    lags: int
    keys: Mapping[str, Hashable]
    missing: str
    has_margins: bool
    data: str = "data"

    def with_covariate(self, covariate: str, data: str = "data") -> "VARCall":
        """Add a term to the right of the formula, which a frame without one gets."""
        left, *right = split(self.formula or ".", "~")
        return replace(self, formula=f"{left} ~ {' + '.join([*right, covariate])}", data=data)

    def shown(self) -> str:
        """Return ", as in" and the call; nothing if it cannot be written."""
        if not self.can_take_formula:
            return ""
        start = "rg.TrimmedVAR" + ".from_formula" * (self.formula is not None)
        arguments = [repr(self.formula)] * (self.formula is not None) + [self.data]
        arguments += [f"lags={self.lags}"] * (self.lags != 1)
        arguments += [f"{argument}={name!r}" for argument, name in self.keys.items()]
        arguments += [f"missing={self.missing!r}"] * (self.missing != "keep")
        arguments += ["margins='auto'"] * self.has_margins
        return f", as in `{start}({', '.join(arguments)}).fit()`"


class Case(NamedTuple):
    """A finding in the user's terms, with the call that led to it."""

    names: list[Hashable]
    figure: Any
    call: VARCall


def _two_waves(c: Case) -> str:
    return (
        "Hardly any subject has more than one pair, as with two waves, so this is the plain "
        "cross-lagged regression. It confounds change within subjects with stable differences "
        "between them: a trait appears as a strong own lag, and correlated traits as arrows. "
        f"Telling them apart takes at least {c.call.lags + 2} consecutive occasions."
    )


def _repeats(c: Case) -> str:
    return (
        f"Some occasions are repeated, and {counted(len(c.figure), 'row was', 'rows were')} left "
        f"out for that ({listing(c.figure)}). Rows that agree count once. If they differ, none is "
        "used, and the occasion counts as missed. To use one of them, drop the other."
    )


def _constant(c: Case) -> str:
    return (
        f"{counted(len(c.figure), 'subject has', 'subjects have')} a constant item "
        f"({listing(c.figure)}), in column {listing(c.names)}. They stay in the fit, but tell "
        "nothing about that item's changes, so its edges describe the other subjects. If that "
        "holds for many of them, leave the item out."
    )


def _few_pairs(c: Case) -> str:
    return (
        f"There are few pairs ({c.figure}) for this many coefficients, so only strong edges can "
        "be found, and an absent edge says little. Use fewer variables or lags, or more occasions."
    )


def _gaps(c: Case) -> str:
    uneven, broken = c.figure
    return (
        f"The gaps between occasions are very uneven: {uneven:.0%} are far from any multiple of "
        f"the usual gap, and {broken:.0%} are too long to give a lag. A coefficient depends on the "
        "length of its step, so these are averages. If the occasions were meant as equal steps, "
        "number them 1, 2, 3 and give that as time. Otherwise, put them on a regular grid."
    )


def _root(c: Case) -> str:
    root, is_solved = c.figure
    unsolved = " The correction for centring assumes that it is, and is only approximate here."
    return (
        f"The largest root is {root:.2f}, so column {listing(c.names)} may have a unit root or a "
        f"trend, and the process may not be stationary.{unsolved * (not is_solved)} Arrows can "
        "then be spurious. Fit the changes from one occasion to the next, or growth rates, or "
        "add time as a covariate."
    )


def _trend(c: Case) -> str:
    keys = c.call.keys
    clock = keys.get("day", keys.get("time"))
    order = "range(len(data))"
    if clock is not None:
        order = f"data.reset_index()[{clock!r}].rank(method='dense').to_numpy()"
    elif "subject" in keys:
        order = f"data.groupby({keys['subject']!r}).cumcount()"
    call = c.call.with_covariate("trend", f"data.assign(trend={order})")
    return (
        f"Column {listing(c.names)} has a trend, which inflates the own lags and makes arrows "
        f"between variables that drift together. Add time as a covariate{call.shown()}."
    )


def _waves(c: Case) -> str:
    time = c.call.keys.get("time")
    kind = "time of day" if "day" in c.call.keys else "wave"
    shown = "" if time is None else c.call.with_covariate(f"C({term(time)})").shown()
    return (
        f"The mean of column {listing(c.names)} changes with the {kind}. Like a trend, that makes "
        f"edges between variables that move together. Give each {kind} its own mean{shown}."
    )


def _serial(c: Case) -> str:
    more = replace(c.call, lags=c.call.lags + 1)
    return (
        f"Serial correlation of up to {c.figure:.2f} is left in the innovations of column "
        f"{listing(c.names)}. Measurement error, slow drifts and too few lags all do that, and "
        f"they bias the coefficients. Try more lags{more.shown()}."
    )


def _margins(c: Case) -> str:
    return (
        f"Column {listing(c.names)} is skewed, or has many equal values. That weakens its edges, "
        "and ordinary values can pass for outliers. Take such columns by their normal scores with "
        f"margins='auto'{replace(c.call, has_margins=True).shown()}."
    )


def _no_between(c: Case) -> str:
    return f"There is no network between subjects. {c.figure}"


def _unreliable(c: Case) -> str:
    count, effective = c.figure
    return (
        f"The subjects' means are largely noise in some directions, so for the network between "
        f"them, {count} subjects tell only as much as {effective:.0f} whose levels were known. An "
        "absent edge there says little. More occasions of each subject, or fewer variables, help."
    )


def _untested(c: Case) -> str:
    why = "too few pairs" if c.figure == "few rows" else "too many pairs far from the others"
    return (
        f"The occasions could not be tested for outliers, as there are {why}. Look for a change "
        "of regime, or for subjects that differ widely in their spread."
    )


_ADVICE: dict[str, tuple[str, Callable[[Case], str]]] = {
    "two waves": ("two waves", _two_waves),
    "repeats": ("repeats", _repeats),
    "constant": ("constant", _constant),
    "few pairs": ("few pairs", _few_pairs),
    "gaps": ("gaps", _gaps),
    "root": ("root", _root),
    "trend": ("trend", _trend),
    "waves": ("trend", _waves),
    "serial": ("serial", _serial),
    "margins": ("margins", _margins),
    "no between": ("between", _no_between),
    "unreliable": ("between", _unreliable),
    "untested": ("outliers", _untested),
}


def advice(kind: str, case: Case) -> tuple[str, str]:
    """Return the name of a finding's check, and what to say of it."""
    check, write = _ADVICE[kind]
    return check, write(case)
