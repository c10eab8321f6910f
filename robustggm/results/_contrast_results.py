"""statsmodels' results of t tests, with intervals that agree with our p-values."""

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from robustggm._options import check_alpha
from robustggm._typing import Array
from robustggm.inference._hypotheses import JointPairs


class PairContrasts(ContrastResults):
    """Tests of linear combinations of pairs. `sd` is by the delta method."""

    def __init__(self, joint: JointPairs, matrix: Array, values: Array) -> None:
        self._joint = joint
        self._matrix = matrix
        variances = np.einsum("ia,ab,ib->i", matrix, joint.covariance_of_estimate(), matrix)
        statistic = np.array([joint.signed_root(*pair) for pair in zip(matrix, values)])
        if np.isinf(joint.df):
            law = {"statistic": statistic, "distribution": "norm"}
        else:
            law = {"t": statistic, "df_denom": joint.df}
        super().__init__(effect=matrix @ joint.estimate, sd=np.sqrt(variances), **law)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the values of each combination that its test does not reject.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.

        Returns
        -------
        ndarray of shape (restrictions, 2)
        """
        alpha = check_alpha(alpha)
        return np.array([self._joint.interval(row, alpha) for row in self._matrix])
