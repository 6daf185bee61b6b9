"""How the time and the memory of reading a file grow with its size."""

import json
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import qiskit_robust_qec as rq

from .output import parser, write_table

GROWTH = 4


def calibration(rows: int) -> str:
    """A download for a line of qubits."""
    lines = [f"{q},{100 + q % 97}.5,90.25,0.01,0.0002,{q + 1}:0.002\n" for q in range(rows)]
    return "Qubit,T1 (us),T2 (us),Readout error,sx error,CZ error\n" + "".join(lines)


def repeated(rows: int) -> str:
    """A download whose rows are all for one qubit."""
    return "Qubit,T1 (us),T2 (us)\n" + rows * "0,100.5,90.25\n"


def properties(rows: int) -> str:
    """IBM's JSON."""
    qubit = [{"name": name, "value": 90.25, "unit": "us"} for name in ("T1", "T2")]
    return json.dumps({"qubits": rows * [qubit]})


def history(rows: int) -> str:
    """A table for 100 qubits."""
    days = (date(2020, 1, 1) + timedelta(row // 100) for row in range(rows))
    lines = [f"{day},{row % 100},100.5,90.25\n" for row, day in enumerate(days)]
    return "date,qubit,T1_us,T2_us\n" + "".join(lines)


def read_history(path: Path) -> object:
    """The noise of three of its qubits."""
    return rq.noise.from_history(path, [0, 1, 2], duration=1e-6)


def cost(read: Callable[[Path], object], text: str) -> tuple[float, int]:
    """The processor's seconds, and the peak of memory in bytes."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file.txt").write_text(text)
        began = time.process_time()
        read(path)
        seconds = time.process_time() - began
        tracemalloc.start()
        read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def main() -> None:
    """Write the table."""
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    cases = {
        "IBM's CSV": (calibration, rq.load_device, 2000),
        "the same, with one row repeated": (repeated, rq.load_device, 4000),
        "IBM's JSON": (properties, rq.load_device, 3000),
        "a history's table": (history, read_history, 8000),
    }
    table = [["File", f"Time at {GROWTH} times the size", f"Memory at {GROWTH} times the size"]]
    for name, (make, read, rows) in cases.items():
        rows = 200 if arguments.quick else rows
        cost(read, make(100))  # The first call pays for imports.
        small, large = cost(read, make(rows)), cost(read, make(GROWTH * rows))
        table.append(
            [name, *(f"{b / max(a, 1e-6):.1f}×" for a, b in zip(small, large, strict=True))]
        )
    write_table(arguments.out, "readers", table)


if __name__ == "__main__":
    main()
