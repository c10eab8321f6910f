"""Settings of the manual, which `make docs` builds."""

import os
import tempfile
from functools import partialmethod

from nbclient import NotebookClient
from traitlets.config import Config

import robustggm

project = "robustggm"
release = robustggm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
os.environ.pop("MPLBACKEND", None)  # any other backend would leave the lessons without their plots
nb_output_stderr = "remove"  # the notice that the solver is being compiled
nb_mime_priority_overrides = [("html", "text/latex", None)]
if os.name == "posix":  # the lessons then run without opening a port
    _sockets = tempfile.TemporaryDirectory()
    _config = {"KernelManager": {"transport": "ipc", "ip": os.path.join(_sockets.name, "kernel")}}
    NotebookClient.__init__ = partialmethod(NotebookClient.__init__, config=Config(_config))

default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
napoleon_use_rtype = False
