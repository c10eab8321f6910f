"""What a summary and a methods paragraph say of a survey's design."""

from collections.abc import Hashable
from typing import NamedTuple

from robustggm.report._tables import Facts, counted

_FEW_DF = 10  # below this, Student's 95% intervals are over 13% longer than normal ones


class SurveyFacts(NamedTuple):
    """A design, as plain values.

    Attributes
    ----------
    weights : {"unequal", "equal", None}
    weights_name : label or None
    n_zero_weight : int
    n_inliers : int
    effective_n : float
        Kish's effective sample size of the inliers.
    n_outliers : int
    outlier_share : float
        The outliers' share of the total weight.
    n_strata, n_clusters : int
        0 if none were declared.
    df : float
        The design's degrees of freedom; infinite if the tests are the usual ones.
    """

    weights: str | None
    weights_name: Hashable
    n_zero_weight: int
    n_inliers: int
    effective_n: float
    n_outliers: int
    outlier_share: float
    n_strata: int
    n_clusters: int
    df: float

    @property
    def has_design(self) -> bool:
        """Whether the standard errors are the design's."""
        return self.weights == "unequal" or self.n_strata > 0


def survey_rows(f: SurveyFacts) -> Facts:
    """Return the lines for the head of a summary."""
    rows: Facts = []
    if f.n_zero_weight:
        rows.append(("Rows dropped (weight 0)", f.n_zero_weight))
    if f.weights:
        name = "given" if f.weights_name is None else str(f.weights_name)
        rows.append(("Sampling weights", name if f.weights == "unequal" else "all equal"))
        rows.append(("Effective sample size", round(f.effective_n)))
    if f.n_strata:
        rows.append(("Strata", f.n_strata))
    if f.has_design and f.n_clusters:
        rows.append(("Clusters", f.n_clusters))
    if f.has_design:
        rows.append(("Design df", round(f.df)))
    return rows


def survey_notes(f: SurveyFacts) -> list[str]:
    """Return the notes of a summary."""
    notes = []
    if f.weights == "unequal":
        notes.append(
            "The estimates are those of the population. Unequal weights leave the "
            f"{f.n_inliers} rows in the tests an effective sample size of {f.effective_n:.0f} "
            "(Kish's). The log-likelihood is weighted, so AIC and BIC are only a rough guide."
        )
        if f.n_outliers:
            notes.append(
                f"Outliers are found without the weights. The {counted(f.n_outliers, 'row')} set "
                f"aside had {f.outlier_share:.1%} of the weight, so that share of the population "
                "is not described."
            )
        if not f.n_clusters:
            notes.append(
                "The rows are taken to be drawn one by one. If the survey drew clusters, fit with "
                "cov_type='cluster' and name them as 'groups' in cov_kwds."
            )
    if f.df < _FEW_DF:
        notes.append(
            f"The design has only {counted(round(f.df), 'degree')} of freedom, so the intervals "
            "are wide, and joint tests of several pairs are rough."
        )
    return notes


def survey_sentences(f: SurveyFacts) -> str:
    """Return the sentences for a methods paragraph."""
    sentences = []
    if f.n_zero_weight:
        sentences.append(f"We dropped {counted(f.n_zero_weight, 'row')} with a weight of zero.")
    if f.weights == "unequal":
        name = "" if f.weights_name is None else f" ({f.weights_name})"
        sentences.append(
            f"All estimates used the sampling weights{name}, with which Kish's effective sample "
            f"size was {f.effective_n:.0f}."
        )
        if f.n_outliers:
            sentences.append(
                "Outliers were identified without the weights, and stood for "
                f"{f.outlier_share:.1%} of the population."
            )
    if f.has_design:
        sentences.append(
            f"Standard errors were found by linearization for {design_text(f)}, and the tests used "
            f"Student's t distribution on {counted(round(f.df), 'degree')} of freedom."
        )
    return " ".join(sentences)


def design_text(f: SurveyFacts) -> str:
    """Name the design in a few words, such as "a sample of 62 clusters in 29 strata"."""
    units = counted(f.n_clusters, "cluster") if f.n_clusters else "independent rows"
    strata = f" in {f.n_strata} strata" if f.n_strata > 1 else ""
    return f"a sample of {units}{strata}"
