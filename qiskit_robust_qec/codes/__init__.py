"""Known codes, and codes from stabiliser strings."""

from ._code import Code, from_stabilizers
from ._found import found, found_names
from ._known import dfs4, five_qubit, leung, mao_xu_jiang, repetition, shor, steane

__all__ = [
    "Code",
    "dfs4",
    "five_qubit",
    "found",
    "found_names",
    "from_stabilizers",
    "leung",
    "mao_xu_jiang",
    "repetition",
    "shor",
    "steane",
]
