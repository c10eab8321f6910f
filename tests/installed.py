"""Install a wheel, an sdist or a git URL into a new environment, and run the README's example.

Usage: python tests/installed.py WHAT_TO_INSTALL
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECK = """
import pathlib, sys
package = pathlib.Path(rg.__file__).resolve().parent
assert package.is_relative_to(pathlib.Path(sys.prefix).resolve()), package
assert (package / "py.typed").exists()
assert net.converged and net.partial_corr.loc["party", "vote"] > 0.5
"""


def main(source):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", source], check=True, env=env)
        subprocess.run([python, "-c", example + CHECK], check=True, env=env, cwd=folder)


if __name__ == "__main__":
    main(sys.argv[1])
