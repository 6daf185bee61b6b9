"""Sphinx configuration. `make docs` copies the notebooks from tutorials/ and runs them."""

import os
import shutil
import tempfile
from functools import partialmethod
from pathlib import Path

from jupyter_client import KernelManager

import qiskit_robust_qec

project = "qiskit-robust-qec"
release = qiskit_robust_qec.__version__
html_title = f"{project} {release}"
html_theme = "qiskit-ecosystem"
html_show_copyright = False

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "qiskit_sphinx_theme"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
nb_execution_mode = "force"
nb_merge_streams = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
# Anything that a notebook writes to standard error, such as a deprecation, fails the build.
nb_output_stderr = "warn"
# Kernels warn about plain TCP, and MyST-NB has no setting for the transport.
if os.name == "posix":
    _socket = str(Path(tempfile.gettempdir(), f"robust-qec-docs-{os.getpid()}"))
    KernelManager.__init__ = partialmethod(KernelManager.__init__, transport="ipc", ip=_socket)

_here = Path(__file__).parent
shutil.rmtree(_here / "tutorials", ignore_errors=True)
shutil.copytree(
    _here.parent / "tutorials", _here / "tutorials", ignore=shutil.ignore_patterns(".*")
)
# The notebooks link to the pages as seen from tutorials/, and the copies lie inside docs/.
for _notebook in (_here / "tutorials").glob("*.ipynb"):
    _notebook.write_text(_notebook.read_text("utf-8").replace("](../docs/", "](../"), "utf-8")
