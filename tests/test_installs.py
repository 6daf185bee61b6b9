"""The package works once installed, away from the checkout, and its benchmarks run."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PLUGIN = """
import sys
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler.passes import HLSConfig
transpile(QuantumCircuit(2), basis_gates=["u", "cx"])
assert "cvxpy" not in sys.modules
# The IBM runtime's own plugin imports Aer.
assert "qiskit_aer" not in sys.modules or "qiskit_ibm_runtime" in sys.modules
import qiskit_robust_qec as rq
assert "site-packages" in rq.__file__
design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 4), rq.codes.leung())
circuit = QuantumCircuit(4)
circuit.append(rq.EncoderGate(design), range(4))
for method in ("clifford", "unitary"):
    config = HLSConfig(qec_encoder=[method])
    print(transpile(circuit, basis_gates=["u", "cx"], hls_config=config).count_ops()["cx"])
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_main_job(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
        url = next(tmp_path.glob("*.whl")).as_uri()
    elif (ROOT / ".git").exists():
        url = f"git+{ROOT.as_uri()}".replace("///", "//localhost/")  # Older pip needs a host.
    else:
        pytest.skip("this copy is not a git checkout")
    run(sys.executable, "-m", "venv", "empty", cwd=tmp_path)
    tools = tmp_path / "empty" / "bin"
    noises = {"": "--t1 300us --t2 40us,55us,45us", "[all]": "--backend fake_manila --qubits 2-4"}
    for extra, noise in noises.items():
        run(
            tools / "pip",
            "install",
            "--no-compile",
            f"qiskit-robust-qec{extra} @ {url}",
            cwd=tmp_path,
        )
        line = f"design {noise} --idle 4us --restarts 4 --out results --force --json"
        result = json.loads(run(tools / "robust-qec", *line.split(), cwd=tmp_path))
        assert result["aer_fidelity"] == pytest.approx(result["fidelity"], abs=1e-9)
        assert (tmp_path / "results" / "report.html").exists()
        short, long = map(int, run(tools / "python", "-c", PLUGIN, cwd=tmp_path).split())
        assert short <= 4 < long


@pytest.mark.parametrize(
    "name",
    [
        "speed",
        "agreement",
        "search",
        "paper",
        "devices",
        "drift",
        "coverage",
        "false_wins",
        "best_codes",
        "gates",
        "readers",
        "circuit_speed",
        "circuits",
        "random_circuits",
        "clifford_checks",
    ],
)
def test_a_benchmark_runs_in_quick_mode(name, tmp_path):
    run(sys.executable, "-m", f"benchmarks.{name}", "--quick", "--out", tmp_path, cwd=ROOT)
    tables = [path.read_text("utf-8") for path in tmp_path.glob("*.md")]
    assert tables
    assert all(table.count("\n") >= 3 and "nan" not in table for table in tables)
