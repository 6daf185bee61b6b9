"""Two-qubit gate counts of exact circuits, beside Qiskit's own decompositions."""

from __future__ import annotations

from qiskit.transpiler import CouplingMap

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._wires import two_qubit_gates
from qiskit_robust_qec.synthesis import _decompose
from qiskit_robust_qec.synthesis._goal import SynthesisGoal

from .cases import random_code, thermal
from .output import parser, write_table


def main() -> None:
    """Write the table."""
    options = parser(__doc__).parse_args()
    five = rq.codes.five_qubit()
    designs = {
        "random 4-qubit code, no ancilla": (4, random_code(4), {"recovery_ancillas": 0}),
        "random 5-qubit code, no ancilla": (5, random_code(5), {"recovery_ancillas": 0}),
        "five-qubit code, standard recovery": (5, five, {"method": "standard"}),
        "five-qubit code, best recovery, one ancilla": (5, five, {}),
    }
    rows = [["Encoder + recovery", "All pairs", "On a line", "Qiskit alone, all pairs"]]
    for name, (qubits, code, more) in list(designs.items())[2 if options.quick else 0 :]:
        design = rq.optimize_recovery(thermal(qubits), code, **more)
        line = CouplingMap.from_line(qubits + design.recovery_ancillas)
        ours = [rq.synthesize(design, coupling_map=layout) for layout in (None, line)]
        counts = [(circuits.encoder_gates, circuits.recovery_gates) for circuits in ours]
        plain = (
            _decompose.by_isometry(SynthesisGoal.encoder(design)),
            _decompose.by_unitary(SynthesisGoal.recovery(design)),
        )
        first, second = (two_qubit_gates(_decompose.flattened(c, None, 0)) for c in plain)
        rows.append([name, *(f"{a} + {b}" for a, b in [*counts, (first, second)])])
    write_table(options.out, "gates", rows)


if __name__ == "__main__":
    main()
