"""Schedule a circuit with IBM's own passes, to see what they do to its timing.

    from benchmarks.ibm_passes import after_ibm_scheduling
    from benchmarks.rough import wrong_and_kept

    wrong, kept = wrong_and_kept(after_ibm_scheduling(isa_circuit, backend, "alap"), backend, "0")

These passes start measurements on different qubits together, and make all qubits wait at each reset
and each ``if_else``. So they can move the pulses of a circuit that was scheduled already.
"""

import inspect

from qiskit.transpiler import PassManager
from qiskit_ibm_runtime.transpiler.passes.scheduling import (
    ALAPScheduleAnalysis,
    ASAPScheduleAnalysis,
    PadDelay,
)

_ANALYSES = {"asap": ASAPScheduleAnalysis, "alap": ALAPScheduleAnalysis}


def after_ibm_scheduling(circuit, backend, method):
    """Return a copy of the circuit in which IBM's passes have written every wait as a delay.

    ``method`` is "asap" or "alap". ``backend`` may be a `Target`.
    """
    if method not in _ANALYSES:
        raise ValueError(f'The method must be "asap" or "alap", not {method!r}.')
    target = getattr(backend, "target", backend)
    takes_target = "target" in inspect.signature(PadDelay.__init__).parameters  # Not in 0.40.
    timing = {"target": target} if takes_target else {"durations": target.durations()}
    return PassManager([_ANALYSES[method](**timing), PadDelay(**timing)]).run(circuit)
