"""Find the network of age, education, income and politics among US voters in 1996.

The table is from the American National Election Studies, and is in the public domain.
Given a file name, the script also draws the network there, which needs the plot extra.
"""

import sys

from statsmodels.datasets import anes96

import robustggm as rg

data = anes96.load_pandas().data.rename(columns={"PID": "party", "selfLR": "ideology"})
net = rg.fit_network(data, "age + educ + income + TVnews + ideology + party + vote")
print(net.summary())

if len(sys.argv) > 1:
    net.plot_network(layout="circle").savefig(sys.argv[1], dpi=80)
