"""The best codes that the default search finds under amplitude damping."""

from __future__ import annotations

import qiskit_robust_qec as rq
from qiskit_robust_qec.codes._known import standard_code

from .output import parser, save_figure, write_table


def main() -> None:
    """Write the table, and a plot of five unequal qubits against their idle time."""
    options = parser(__doc__).parse_args()
    rows = [["Qubits", "Best code found", "Published codes, best recovery", "Bare qubit"]]
    for qubits in [3] if options.quick else range(3, 8):
        noise, codes = rq.noise.amplitude_damping(0.05, qubits), [standard_code(qubits)]
        codes += [rq.codes.mao_xu_jiang(0.05)] if qubits == 4 else []
        design = rq.optimize(noise, seed=0)
        known = "; ".join(
            f"{rq.optimize_recovery(noise, code).infidelity:.4e} ({code.name})"
            for code in codes
            if code
        )
        rows.append(
            [str(qubits), f"{design.infidelity:.6e}", known, f"{1 - design.bare_fidelity:.4e}"]
        )
    write_table(options.out, "best_codes", rows)

    durations = [1, 2] if options.quick else [0.5, 1, 2, 5, 10, 20]
    t1, t2 = [130, 210, 160, 180, 140], [100, 80, 25, 55, 40]
    noises, code = (
        [rq.noise.from_relaxation(t1, t2, duration=t) for t in durations],
        rq.codes.five_qubit(),
    )
    curves = {
        "five-qubit code, standard recovery": rq.sweep(noises, fixed_code=code, method="standard"),
        "five-qubit code, best recovery": rq.sweep(noises, fixed_code=code),
        "optimised code": rq.sweep(noises, restarts=0 if options.quick else 4, seed=0),
    }
    save_figure(
        options.out, "sweep", rq.report.plot_sweep(durations, curves, label="idle time (µs)")
    )


if __name__ == "__main__":
    main()
