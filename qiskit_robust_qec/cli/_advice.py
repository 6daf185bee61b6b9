"""Reword the library's errors and warnings for users of the command line.

The library's messages suggest Python functions and keyword arguments. This module replaces those
suggestions with the matching commands and flags. The replacements match the messages' exact text,
so they must be updated whenever one of those messages is reworded.
"""

import errno
import re

# Maps a fixed phrase of a library message to its replacement.
_PHRASES = {
    "Raise max_iterations or tol": "Try another --seed, or start from this design with --code",
    "Pass its encoding as code=": "Pass the saved design as --code",
    "Raise max_rounds": "Run it again from the saved design, with --code",
    "give its times to noise.from_relaxation": "give all times with --t1 and --t2",
    "project a measured estimate with noise.from_tomography": "give a measured estimate as --choi",
    "project it with noise.from_tomography": "give it as --choi",
    "give the true number as shots=": "give the true number as --choi-shots",
    "Convert another form with Qiskit's Choi()": "Save it as a Choi matrix",
    "set_memory_limit() or ": "the environment variable ",
    "Use the design's encoding and recovery_unitary operators": "Its file holds its matrices",
    "Use recovery_unitary, or optimize_circuits": "Use robust-qec protect for short circuits",
    "Exact circuits work: use synthesize": "robust-qec design makes exact circuits for it",
    "scan_device lists": "robust-qec scan lists",
    "Give it as zz=": "Give it as --zz",
    "Train with zz=True": "robust-qec protect includes it",
    "or add the value to the Target": "or give a --calibration that has it",
    ", or echo_t2=True": "",
    "Read it with noise.from_history": "Give it as --history",
    "give load_device a backend as fallback=": "add --backend NAME beside --calibration",
    "turn the sampler's twirling off": "drop --twirl",
    "turn the sampler's twirling on": "add --twirl",
    "acceptance_on_average=True": "--acceptance-on-average",
    "Give duration or circuit": "Give --idle or --circuit",
}
# Matches the keyword arguments that have a flag of the same name, such as max_shots (--max-shots).
_ARGUMENTS = re.compile(
    r"(?<![\w/.-])(max_shots|max_qubits|time_limit|min_acceptance|feed_forward|logical_qubits|"
    r"preparation_error|feed_forward_latency|"
    r"date_order|pulse_error|recovery_ancillas|(?:one|two)_qubit_duration|readout_duration)"
    r"(?:=|(?![\w/]|\.\w))"
)
# Maps a regular expression to its replacement, for phrases whose text or context varies.
_PATTERNS = {
    r"in this result, as at\((.*?)\)": r"saved too: memory and evaluate take them with --at \1",
    r",? or in Python with load_device\(.*?\)": "",
    r"Wrap it in (PTM|SuperOp|Chi)\b": r"Save Qiskit's Choi(\1(matrix)).data in its place",
    r"^(shots|rounds|restarts|size|seed|drift|tolerance|detuning|zz)(?= must| gives)": r"--\1",
    r"\btrain(=| (?=must))": "--train ",
    r"is in seconds, such as 0\.6e-6, and cannot be (\S+)\.$": r"should be like 600ns, not \1s.",
    r"^duration(?= must)": "--idle",
    r"\bqubits is (?=\[|empty)": "--qubits is ",
}


def in_flags(message: str) -> str:
    """Return the message with its Python names replaced by the matching flags or commands."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    for pattern, template in _PATTERNS.items():
        message = re.sub(pattern, template, message)
    return _ARGUMENTS.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    return "--" + match[1].replace("_", "-") + " " * match[0].endswith("=")


def file_problem(error: OSError) -> str:
    """Describe a file error in plain words, without the error number."""
    if error.filename is None:
        return str(error.strerror or error)
    causes = {
        errno.ENOENT: "does not exist",
        errno.EISDIR: "is a folder, where a file is needed",
        errno.EEXIST: "is a file, where a folder is needed",
        errno.ENOTDIR: "lies under a file, where a folder is needed",
    }
    return f"{error.filename} {causes.get(error.errno or 0, f'cannot be used: {error.strerror}')}."
