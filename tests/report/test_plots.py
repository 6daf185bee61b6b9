import html
import io
import re
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import qiskit_robust_qec as rq

GAMMAS = [0.01, 0.1]
NOISES = [rq.noise.amplitude_damping(gamma, 4) for gamma in GAMMAS]


@pytest.fixture(scope="module")
def designs():
    return rq.sweep(NOISES, fixed_code=rq.codes.leung())


def drawn(plot, *arguments):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax) is ax.figure
    ax.figure.savefig(io.BytesIO())
    return ax


def test_a_sweep_shows_the_designs_and_the_bare_qubit(designs):
    curve, bare = drawn(rq.report.plot_sweep, GAMMAS, {r"$\bad{ label$": designs}).lines
    np.testing.assert_allclose(curve.get_ydata(), [design.infidelity for design in designs])
    np.testing.assert_allclose(bare.get_ydata(), 1 - (1 + np.sqrt(1 - np.array(GAMMAS))) ** 2 / 4)
    with pytest.raises(rq.InputError, match="one design for each"):
        rq.report.plot_sweep([1], designs)


def test_the_spread_shows_each_member(designs):
    (points,) = drawn(rq.report.plot_spread, designs[0], NOISES).lines
    np.testing.assert_allclose(points.get_ydata(), [1 - designs[0].evaluate(n) for n in NOISES])


def test_convergence_ends_at_the_design(designs):
    curve = drawn(rq.report.plot_convergence, designs[1]).lines[0]
    assert curve.get_ydata()[-1] == pytest.approx(designs[1].infidelity, abs=1e-8)


def test_codewords():
    heights = [
        bar.get_height() for bar in drawn(rq.report.plot_codewords, rq.codes.leung()).patches
    ]
    assert np.flatnonzero(heights).tolist() == [0, 15, 16 + 3, 16 + 12]


def test_a_design_sums_itself_up(designs):
    for text in (repr(designs[1]), designs[1]._repr_html_()):
        assert "1.2483e-02" in text
        assert "the design is better" in text


def test_error_against_acceptance():
    noise = rq.noise.amplitude_damping(0.05, 2)
    figure = rq.report.plot_acceptance(["-ZZ"], noise, acceptances=[1, 0.975])
    curve = figure.axes[0].lines[0]
    assert curve.get_xdata() == pytest.approx([97.5, 100])
    assert curve.get_ydata() == pytest.approx([1.923077e-2, 3.75e-2], abs=1e-8)


def test_the_limit_with_perfect_gates_lies_below_the_circuits(protected, chip, tmp_path):
    from qiskit_robust_qec.protection._assess import perfect_gate_limits

    (limit,) = perfect_gate_limits(protected, chip, [protected.acceptance])
    assert protected.infidelity / 10 < limit.infidelity < protected.infidelity
    rq.report.write_report(protected, chip, tmp_path / "report.html")
    assert f"below {1 - limit.upper_bound:.3e}" in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def report(chip, protected, tmp_path_factory):
    """The page's text, and the figures in it."""
    path, figures, save = tmp_path_factory.mktemp("report") / "report.html", [], Figure.savefig

    def recorded(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", recorded)
        rq.report.write_report(protected, chip, path)
    return SimpleNamespace(page=html.unescape(path.read_text("utf-8")), figures=figures)


def test_the_report_rounds_its_delays(report):
    assert "Delay(" not in report.page
    assert re.search(r"wait [\d.]{1,5} us", report.page)


def test_the_report_does_not_scroll_sideways(report):
    blocks = re.findall(r"<pre[^>]*>(.*?)</pre>", report.page, re.DOTALL)
    drawings = [text for text in blocks if "┤" in text]
    assert max(len(line) for text in drawings for line in text.splitlines()) <= 100
    assert re.search(r"\npre \{[^}]*white-space: pre-wrap", report.page)


def test_the_reports_labels_are_large_enough_to_read(report):
    pixels_wide = 16 * int(re.search(r"\nfigure \{[^}]*?width: (\d+)rem", report.page)[1])
    pixels = [
        text.get_fontsize() / 72 * pixels_wide / figure.get_figwidth()
        for figure in report.figures
        for text in figure.findobj(Text)
        if text.get_text()
    ]
    assert min(pixels) >= 14


def test_the_report_names_the_next_command(report):
    assert "robust-qec memory circuits.rqec" in report.page


def test_the_report_shows_the_whole_frontier(report, protected):
    assert all(f"{1 - point.fidelity:.3e}" in report.page for point in protected.frontier)


def test_the_report_lists_each_point_of_the_frontier_once(report):
    rows = re.findall(r"<tr>.*?</tr>", report.page, re.DOTALL)
    points = [row for row in rows if re.search("win|tie|loss|bare qubit", row) and "%" in row]
    assert len(points) == len(set(points)) > 1


def test_a_large_code_is_drawn_on_the_states_that_it_uses():
    axes = rq.report.plot_codewords(rq.codes.color(5)).axes[0]
    assert not axes.patches
    heights = [np.array(lines.get_segments())[:, 1, 1] for lines in axes.collections]
    assert np.array(heights) == pytest.approx(np.full((2, 256), 1 / 16))
