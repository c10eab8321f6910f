"""Find the network among crime and social indicators of the US states, 2009.

Given a file name, it also draws the network there, which needs the plot extra.
"""

import sys

from statsmodels.datasets import statecrime

import robustggm as rg

data = statecrime.load_pandas().data
res = rg.TrimmedGGM.from_formula(".", data).fit()
net = res.refine()
print(net.summary())

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4.8), layout="constrained")
    net.plot_network(left)
    net.plot_distances(right, n_labels=3)
    figure.savefig(sys.argv[1], dpi=90)
