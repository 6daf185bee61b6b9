import pytest
from waiting import bell, device, placed

import qiskit_robust_qec as rq


def test_the_plot_has_a_row_for_each_qubit_and_a_bar_for_each_round():
    target = device(5)
    protected = rq.protect_circuit(placed(bell(), target, [1, 0]), target)
    (ax,) = rq.report.plot_waits(protected).axes
    labels = {label.get_text() for label in ax.get_yticklabels()}
    assert labels == {"q0 on 1", "q1 on 0", "helper on 2", "helper on 3", "helper on 4"}
    widths = {bars.get_label(): [bar.get_width() for bar in bars] for bars in ax.containers}
    assert widths["encoded wait"] == pytest.approx([10], abs=0.2)
    assert widths["measurement"] == pytest.approx([1.1, 1.1])
    assert widths["helper of a code"] == 3 * widths["encoded wait"]
    with pytest.raises(rq.InputError, match="protect_circuit"):
        rq.report.plot_waits(bell())


def test_the_plot_shows_each_check_and_its_sites():
    target = device(4, readout=(1.1e-6, 0.02))
    protected = rq.protect_circuit(placed(bell(0.1), target, [1, 2]), target, checks=True)
    checks, (ax,) = protected.metadata["protection"]["checks"], rq.report.plot_waits(protected).axes
    bars = {container.get_label(): len(container) for container in ax.containers}
    assert bars["helper of a check"] == len(checks) > 0
    assert len(ax.lines) == sum(len(check["sites"]) for check in checks)
