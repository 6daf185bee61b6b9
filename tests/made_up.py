"""Calibration files with made-up figures, in each vendor's layout."""

import json

NEWEST = """\
"Qubit","T1 (us)","T2 (us)","Readout assignment error","Prob meas0 prep1","Prob meas1 prep0",\
"Readout length (ns)","ID error","Single-qubit gate length (ns)","RX error",\
"Z-axis rotation (rz) error","√x (sx) error","Pauli-X error","CZ error","Gate length (ns)",\
"RZZ error","MEASURE error","Operational"
"0","310.25","141.5","0.009","0.012","0.006","2584","0.0004","36","0.0004","0","0.0004","0.0004",\
"1:0.0021","1:68","1:0.0011","0.009","Yes"
"1","177.75","160.25","0.007","0.01","0.004","2584","0.0002","36","0.0002","0","0.0002","0.0002",\
"2:0.0013;0:0.0021","2:80;0:68","2:0.0012;0:0.0011","0.007","Yes"
"2","250.5","190.5","0.02","0.03","0.01","2584","0.0003","36","0.0003","0","0.0003","0.0003",\
"1:0.0013","1:80;3:68","1:0.0012","0.02","Yes"
"3","120.5","90.5","0.3","0.4","0.2","2584","","36","","0","","","","2:68","","0.3","Yes"
"""

OLDEST = """\
Qubit,Frequency (GHz),T1 (µs),T2 (µs),Readout error,Sqrt-x (sx) error,CNOT error
,4.81,131.25,208.5,5.1e-2,0.0005,"cx0_1: 1.7e-2 "
1,4.62,122.75,91.5,1.5e-2,0.00015,"cx1_2: 6.2e-3 , cx1_0: 1.7e-2 "
2,4.85,140.5,111.25,1.2e-2,0.00019,"cx2_1: 6.2e-3 "
"""


def _fidelity(kind, value, **more):
    return {"fidelityType": {"name": kind}, "fidelity": value, **more}


def _braket(vendor, gates, connectivity, count, standardized, provider):
    return {
        "braketSchemaHeader": {"name": f"braket.device_schema.{vendor}.{vendor}_capabilities"},
        "service": {"updatedAt": "2026-03-04T05:06:07+00:00"},
        "paradigm": {"qubitCount": count, "nativeGateSet": gates, "connectivity": connectivity},
        "standardized": standardized,
        "provider": provider,
    }


def iqm():
    """Qubits 1 to 4 in a line. Qubit 4 has a T2 of zero, and its pair a placeholder."""
    qubits = {
        str(q): {
            "T1": {"value": (40 + q) * 1e-6, "unit": "S"},
            "T2": {"value": (10 + q) * 1e-6 * (q < 4), "unit": "S"},
            "oneQubitFidelity": [
                _fidelity("RANDOMIZED_BENCHMARKING", 0.9999),
                _fidelity("SIMULTANEOUS_RANDOMIZED_BENCHMARKING", 0.9993),
                _fidelity("READOUT_ERROR_0_TO_1", 0.01),
                _fidelity("READOUT_ERROR_1_TO_0", 0.03),
                _fidelity("READOUT", 0.98),
            ],
        }
        for q in range(1, 5)
    }
    pairs = {
        pair: {
            "twoQubitGateFidelity": [
                _fidelity("INTERLEAVED", value, gateName="CZ"),
                _fidelity("INTERLEAVED", 0.9, gateName="Two_Qubit_Clifford"),
            ]
        }
        for pair, value in {"1-2": 0.996, "3-2": 0.994, "3-4": 0.5}.items()
    }
    graph = {"fullyConnected": False, "connectivityGraph": {"1": ["2"], "2": ["3"], "3": ["4"]}}
    echoes = {"properties": {"one_qubit": {q: {"T2_echo": 30e-6} for q in qubits}}}
    standardized = {"oneQubitProperties": qubits, "twoQubitProperties": pairs}
    return json.dumps(_braket("iqm", ["cz", "prx", "cc_prx"], graph, 4, standardized, echoes))


def ions():
    """Twelve equal ions, with the one-qubit error in the provider's part alone."""
    standardized = {
        "T1": {"value": 100.0, "unit": "s"},
        "T2": {"value": 900, "unit": "ms"},
        "readoutFidelity": [_fidelity("RANDOMIZED_BENCHMARKING", 0.995)],
        "readoutDuration": {"value": 2e-4, "unit": "s"},
        "singleQubitGateDuration": {"value": 60, "unit": "us"},
        "twoQubitGateFidelity": [_fidelity("RANDOMIZED_BENCHMARKING", 0.993)],
        "twoQubitGateDuration": {"value": 6e-4, "unit": "s"},
        "activeResetDuration": {"value": 1e-4, "unit": "s"},
    }
    graph = {"fullyConnected": True, "connectivityGraph": {}}
    provider = {"fidelity": {"1Q": {"mean": 0.9998}}}
    return json.dumps(_braket("ionq", ["GPI", "GPI2", "ZZ"], graph, 12, standardized, provider))


def written(folder, content, name="device.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
