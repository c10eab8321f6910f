"""What is said of findings about the rows: their groups, their order and their outliers."""

from collections.abc import Hashable

from robustggm.checks._groups import GroupColumn
from robustggm.report._calls import Call, term
from robustggm.report._case import CAUSES_ONLY, Case, shown

_ROWS_PER_LATENT_COEFFICIENT = 10  # with fewer, CopulaGGM refuses the covariates


def clusters(c: Case) -> str:
    """Advise on a variable that is also the clusters."""
    return (
        f"{c.listed} gives the clusters, and is also fitted as a variable. The edges of a label "
        f"mean nothing, so leave it out{shown(c.leaving_out())}"
    )


def group_numbers(c: Case) -> str:
    """Advise on a variable that numbers subjects."""
    call = None
    if c.call.takes_formula and c.leaving_out():
        call = c.call.as_formula().without(c.names, c.positions)
        if "groups" not in call.cov_kwds:
            call = call.with_cov_type("cluster", repr(c.names[0]))
    return (
        f"{c.listed} seems to number subjects or other groups of like rows, but is fitted as a "
        "variable. Its edges mean nothing, and the p-values are too small if the rows are taken to "
        f"be independent. Use it for clusters instead{shown(call)}"
    )


def _with_own_means(c: Case) -> Call | None:
    """Return the call with a mean for each group, and without the variables that it determines."""
    groups = GroupColumn.of(c.figure)
    least_rows = _ROWS_PER_LATENT_COEFFICIENT if c.call.model == "CopulaGGM" else 2
    is_left = len(c.all_names) - len(groups.constant) >= 2
    if not (c.call.takes_formula and is_left and groups.rows_per_coefficient >= least_rows):
        return None
    call = c.call.as_formula().without([c.all_names[j] for j in groups.constant], groups.constant)
    if groups.name is None:
        return call.with_covariates(["C(cluster_)"]).but(data="data.assign(cluster_=groups)")
    return call.with_covariates([f"C({term(groups.name)})"])


def _clustered(c: Case) -> Call | None:
    """Return the call with the groups as clusters, for which every row needs a label."""
    groups = GroupColumn.of(c.figure)
    call = c.call.with_cov_type("cluster", repr(groups.name))
    if not groups.has_unlabelled:
        return call
    return _of_rows(call, f"pd.notna({_column(c, groups.name)})")


def _column(c: Case, name: Hashable) -> str:
    return f"data.index.get_level_values({name!r})" if name in c.index_levels else f"data[{name!r}]"


def _of_rows(call: Call, condition: str) -> Call | None:
    """Fit some of the rows, unless an argument was given as values for all of them."""
    return None if call.has_values_by_row else call.but(data=f"data[{condition}]")


def grouping(c: Case) -> str:
    """Advise on a few groups with different means."""
    name = GroupColumn.of(c.figure).name
    groups = "The clusters" if name is None else f"The groups of {name!r}"
    return (
        f"{groups} differ in the means of {c.listed}. If the groups cause that, as sites or "
        f"batches do, they distort the edges under any cov_type. {CAUSES_ONLY} For a cause, give "
        "each group its own mean, and covariate_edges() tests its links"
        f"{shown(_with_own_means(c))}"
    )


def gradient(c: Case) -> str:
    """Advise on a left-out number that the means follow."""
    name = GroupColumn.of(c.figure).name
    call = c.call.with_covariates([term(name)]) if c.call.takes_formula else None
    return (
        f"The means of {c.listed} change with {name!r}, which is not in the model. If it causes "
        f"that, it distorts the edges. {CAUSES_ONLY} For a cause, add it as a covariate"
        f"{shown(call)}"
    )


def _alike(c: Case) -> str:
    return f"Rows with the same {GroupColumn.of(c.figure).name!r} are alike in {c.listed}"


def many_groups(c: Case) -> str:
    """Advise on rows that are alike within many groups."""
    return (
        f"{_alike(c)}, so the edges mix differences between the groups with those within them. If "
        "the groups are subjects measured repeatedly, rg.TrimmedVAR separates the two. Rows of a "
        "group are not independent, so the p-values are too small unless you cluster by it"
        f"{shown(_clustered(c))}"
    )


def wider_groups(c: Case) -> str:
    """Advise on groups that contain the clusters."""
    return (
        f"{_alike(c)}, even in different clusters, so the p-values are too small. Cluster by these "
        f"larger groups{shown(_clustered(c))}"
    )


def crossed_groups(c: Case) -> str:
    """Advise on groups that cut across the clusters."""
    return (
        f"{_alike(c)}. Those groups cut across the clusters, so the p-values are too small. "
        f"{CAUSES_ONLY} For a cause, give each group its own mean{shown(_with_own_means(c))}"
    )


def blocks(c: Case) -> str:
    """Advise on runs of like rows."""
    call = c.call.with_cov_type("cluster", f"np.arange(len(data)) // {c.figure}")
    return (
        f"The rows come in groups of {c.figure} that are alike in {c.listed}, so the p-values are "
        f"too small. Cluster by those groups: {call}"
    )


def unequal(c: Case) -> str:
    """Advise on clusters of very different sizes."""
    n_groups, effective = c.figure
    return (
        f"The {n_groups} clusters are so unequal that they tell only as much as {effective:.0f} of "
        "one size, and the p-values are too small. Give the largest ones means of their own, with "
        "C() in a formula, or fit them separately."
    )


def spread(c: Case) -> str:
    """Advise on a group with another variance."""
    name, level, ratio = c.figure
    call = None
    if isinstance(level, str | int | float):
        call = _of_rows(c.call, f"{_column(c, name)} != {level!r}")
    return (
        f"Where {name!r} is {level!r}, the variables have {ratio:.1f} times the spread of the "
        "other rows. One covariance does not suit both, so good rows can look like outliers. To "
        f"see whether the network depends on that group, fit the other rows alone{shown(call)}"
    )


def mixture(c: Case) -> str:
    """Advise on two modes."""
    return (
        f"The rows fall into two groups, the smaller with {c.figure:.0%}, that differ in "
        f"{c.listed}. That can make false edges. If you know what causes the groups, put it right "
        "of '~', or fit each group separately."
    )


def serial(c: Case) -> str:
    """Advise on autocorrelation."""
    if c.call.is_survey:
        return (
            f"Neighbouring rows are correlated (autocorrelation {c.figure:.2f}) in {c.listed}, so "
            "their p-values are too small, unless the table is merely sorted. If the survey drew "
            "clusters, fit with cov_type='cluster' and name them as 'groups' in cov_kwds."
        )
    return (
        f"Neighbouring rows are correlated (autocorrelation {c.figure:.2f}) in {c.listed}, so "
        "their p-values are too small, unless the table is merely sorted. If the rows come in "
        "groups, cluster by those. If they are a time series, rg.TrimmedVAR separates lagged from "
        "contemporaneous effects, and HAC errors allow for the dependence in this network: "
        f"{c.call.with_cov_type('HAC')}"
    )


def across_clusters(c: Case) -> str:
    """Advise on autocorrelation that the clusters do not contain."""
    return (
        f"Neighbouring rows of different clusters are correlated (autocorrelation {c.figure:.2f}) "
        f"in {c.listed}, so the p-values are too small. If the rows are in the order of time, put "
        "the period right of '~' with C(), or model the lags with rg.TrimmedVAR."
    )


def _differenced(c: Case) -> Call | None:
    """Return the fit to the changes of the variables from row to row."""
    if not c.are_columns:
        return None
    if c.call.is_frame:
        data = f"data.apply(lambda x: x.diff() if x.name in {c.names_source} else x)"
    else:
        data = "np.diff(data, axis=0, prepend=np.nan)"
        if c.names != c.all_names:
            data = f"np.where(np.isin(range({len(c.all_names)}), {c.positions}), {data}, data)"
    return c.call.but(data=data, missing="keep" if c.call.missing == "keep" else "drop")


def trend(c: Case) -> str:
    """Advise on random walks."""
    return (
        f"{c.listed} wander like prices or random walks (autocorrelation {c.figure:.2f}). That "
        "makes false edges, and p-values that are too small under any cov_type, HAC included. "
        "Fit the differences between neighbouring rows, here or in rg.TrimmedVAR"
        f"{shown(_differenced(c))}"
    )


def memory(c: Case) -> str:
    """Advise on a series that is too persistent for HAC."""
    return (
        f"The rows have a long memory (autocorrelation {c.figure:.2f}) in {c.listed}, so their "
        "effective sample size is small, and even under HAC the p-values can be too small. Model "
        f"the lags with rg.TrimmedVAR, or fit the differences{shown(_differenced(c))}"
    )


def few_lags(c: Case) -> str:
    """Advise on a bandwidth that is too short."""
    return (
        f"The autocorrelation ({c.figure:.2f}) in {c.listed} lasts beyond maxlags, so the p-values "
        f"are too small. Let the data choose the lags: {c.call.with_cov_type('HAC')}"
    )


def unsteady(c: Case) -> str:
    """Advise on an outlier test whose verdicts change from sample to sample."""
    text = (
        "The outlier test sets aside other rows in each half-sample, as it does when the rows are "
        f"a mixture. That moves edges of {c.listed} by up to {c.figure:.1f} standard errors, so "
        "the p-values are too small."
    )
    if len(c.kinds) > 1:
        return f"{text} The other findings may be the cause."
    if c.call.model == "CopulaGGM":
        call = c.call.but(options={**c.call.options, "screen": "False"}, is_automatic=False)
    else:
        call = c.call.with_model("GGM", c.call.margins or "auto")
    return (
        f"{text} If you know the groups, put them right of '~'. Otherwise rely only on the edges "
        f"that a fit to all rows also finds: {call}"
    )


def leverage(c: Case) -> str:
    """Advise on outlying covariates in a model that tests no rows."""
    return (
        f"{c.figure} rows have far covariates that their variables do not follow, as with a code "
        "such as 999. They pull the means towards them, so the p-values are too small. Correct "
        f"them, or let the model set them aside: {c.recommended}"
    )


def _fate(were_set_aside: bool) -> str:
    return "and were set aside (see rows)" if were_set_aside else "and are in the fit"


def copies(c: Case) -> str:
    """Advise on duplicate rows."""
    count, were_set_aside = c.figure
    return (
        f"{count} rows are in blocks of identical rows, {_fate(were_set_aside)}. They may be "
        "duplicates or default values."
    )


def tight_cluster(c: Case) -> str:
    """Advise on rows that are nearly the same."""
    count, were_set_aside = c.figure
    return (
        f"{count} rows form a tight cluster, {_fate(were_set_aside)}. They may come from another "
        "source, or have been imputed."
    )
