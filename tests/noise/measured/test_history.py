"""Histories of T1 and T2, against the closed form of idling."""

import csv
import shutil
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import process_fidelity

import qiskit_robust_qec as rq

HEAD, FIRST = "date,qubit,T1_us,T2_us", datetime(2026, 2, 4)


def times(day, qubit):
    return 100.5 + 7 * day + 31 * qubit, 60.25 + 3 * day + 11 * qubit


def table(spell=lambda when: f"{when:%Y-%m-%d}", days=range(12), first=FIRST):
    return [HEAD] + [
        '"{}",{},{},{}'.format(spell(first + timedelta(day)), qubit, *times(day, qubit))
        for day in days
        for qubit in range(3)
    ]


@pytest.fixture
def read(tmp_path):
    def read(lines, qubits=(2, 0), **options):
        (tmp_path / "h.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return rq.noise.from_history(tmp_path / "h.csv", qubits, duration=5e-6, **options)

    return read


def assert_days(history, days, qubits=(2, 0), first=FIRST):
    assert history.dates == tuple((first + timedelta(day)).date() for day in days)
    for member, day in zip(history, days, strict=True):
        for factor, qubit in zip(member.factors, qubits, strict=True):
            t1, t2 = times(day, qubit)
            fidelity = process_fidelity(rq.noise.from_kraus(factor).to_channel())
            assert fidelity == pytest.approx((1 + np.exp(-5 / t1) + 2 * np.exp(-5 / t2)) / 4)


def test_rows_in_any_order_give_the_days_oldest_first(read):
    head, *rows = table()
    history = read(
        [
            head,
            *np.random.default_rng(0).permutation(rows),
            rows[0],
            head,
            "mean,,1,2",
            "Total,36,9,9",
        ]
    )
    assert isinstance(history, rq.Ensemble)
    assert_days(history, range(12))
    assert_days(history[-3:], range(9, 12))


SPELLINGS = [
    *("%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT08:30:00Z", "%Y-%m-%d 23:30:00-05:00", "%Y.%m.%d."),
    *("%d.%m.%Y", "%m/%d/%Y", "%m/%d/%y 9:05 PM", "%d/%m/%y", "%y-%m-%d", "%Y年%m月%d日"),
    *("%b %d, %Y", "%d %B %Y", "%a %d-%b-%y", "%A, %B %dth %Y", "%Y-%b-%d", "%a, %d/%m/%Y"),
    *("%y-%b-%d", "%Y-%m-%d 15-30", "%d.%m.%Y 15.30", "%Y-%m-%d_15-30-00", "%Y-%m-%d %a"),
    *("%Y%m%d.0", "%Y-%m-%d 08:00 EST", "%a %b %d %Y 23:30:00 GMT+0100 (Central European Time)"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SPELLINGS)
def test_dates_as_people_spell_them(read, form):
    assert_days(read(table(lambda when: when.strftime(form))), range(12))


@pytest.mark.parametrize(
    ("origin", "scale"), [((1899, 12, 30), 1), ((1970, 1, 1), 86400), ((1970, 1, 1), 86400_000)]
)
def test_dates_as_programs_count_them(read, origin, scale):
    assert_days(read(table(lambda when: (when - datetime(*origin)).days * scale)), range(12))


@given(start=st.integers(0, 3000), count=st.integers(1, 20), form=st.sampled_from(SPELLINGS))
def test_a_column_is_read_right_or_called_ambiguous(tmp_path_factory, start, count, form):
    first, path = datetime(2019, 1, 1) + timedelta(start), tmp_path_factory.mktemp("h") / "h.csv"
    path.write_text("\n".join(table(lambda d: d.strftime(form), range(count), first)), "utf-8")
    try:
        history = rq.noise.from_history(path, [1], duration=5e-6)
    except rq.InputError as error:
        history = str(error)
    if isinstance(history, str):
        assert "ambiguous" in history
    else:
        assert_days(history, range(count), [1], first)


def test_day_and_month_are_never_guessed(read):
    lines = table(lambda when: f"{when:%d/%m/%Y}", range(5))
    with pytest.raises(rq.InputError, match=r"ambiguous.*04 February 2026 or 02 April 2026"):
        read(lines)
    assert_days(read(lines, date_order="dmy"), range(5))
    assert read(lines, date_order="mdy").dates[1] == date(2026, 5, 2)
    with pytest.raises(rq.InputError, match="mixes orders"):
        read([*lines, "13/02/2026,0,1,1", "02/14/2026,0,1,1"])
    with pytest.raises(rq.InputError, match="'13/02/2026' is not a date in the order mdy"):
        read([*lines, "13/02/2026,0,1,1"], date_order="mdy")


def test_a_half_converted_column_and_a_typo_are_not_read_as_other_dates(read):
    def converted(when):
        return f"{when:%Y-%d-%m}" if when.day <= 12 else f"{when:%d/%m/%Y}"

    with pytest.raises(rq.InputError, match="spreadsheet seems to have swapped"):
        read(table(converted))
    assert_days(read(table(lambda d: f"{d:%Y-%m-%d}" if d.day <= 12 else converted(d))), range(12))
    with pytest.raises(rq.InputError, match="ambiguous"):
        read([*table(lambda when: f"{when:%d/%m/%y}", range(9, 12)), "16/02/16,0,1,1"])


def test_columns_for_the_time_of_day_and_the_device(read):
    head, *rows = table(days=range(2))
    lines = [f"time,backend,snapshot_{head}", *(f"18:00,ibm_a,{row}" for row in rows)]
    with pytest.warns(rq.NoiseWarning, match="several times in a day"):
        assert_days(read([*lines, "06:00,ibm_a,2026-02-04,0,5,5"]), range(2))
    with pytest.raises(rq.InputError, match="mixes the devices ibm_a, ibm_b"):
        read([*lines, "06:00,ibm_b,2026-02-04,0,5,5"])


def test_other_columns_units_and_decimal_commas(read):
    lines = ["Title", "T2_over_T1;t_star_over_T2;T2 (ms);Qubit;Time;T1 [µs];Date"]
    for day, qubit in np.ndindex(4, 3):
        t1, t2 = times(day, qubit)
        row = f"1.5;0.5;{t2 / 1e3:.5f};Q{qubit};08:00;{t1};{FIRST + timedelta(day):%Y-%m-%d}"
        lines.append(row.replace(".", ","))
    assert_days(read(lines), range(4))


def test_days_without_figures_are_left_out_with_one_warning(read):
    lines = table(days=range(6))
    lines[1], lines[5], lines[9] = "2026-02-04,0,,50", "2026-02-05,1,oops,", "2026-02-06,2,80,0"
    del lines[10]
    with pytest.warns(rq.NoiseWarning, match=r"3 of 6 days.*\[0, 2\].*2026-02-04") as caught:
        assert_days(read(lines), [1, 4, 5])
    assert len(caught) == 1


def test_the_last_calibration_of_a_day_counts(read):
    lines = table(lambda when: f"{when:%Y-%m-%d} 18:00", range(2))
    with pytest.warns(rq.NoiseWarning, match="several times in a day"):
        assert_days(read([*lines, "2026-02-04 06:00,0,5,5"]), range(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: [*t, "2026-02-05,2,99,70"], "rows 7 and 38 disagree on the T1 of qubit 2"),
        (lambda t: [*t, "2026-03-05,2,fast,70"], "row 38, column 'T1_us': 'fast' is not a number"),
        (lambda t: [*t, "2026-03-05,2,-4,70"], "must not be negative"),
        (lambda t: [*t, "2026-03-05,2,4"], "cut-off line"),
        (lambda t: [*t, "March 2026,2,4,4"], "'March 2026' is not a whole date"),
        (lambda t: [*t, "2026-02-30,2,4,4"], "'2026-02-30' is not a whole date"),
        (lambda t: [*t, ",2,4,4"], "row 38 has no date"),
        (lambda t: t[:3], "Qubit 2 has a T1 and a T2 on no day"),
        (lambda t: [t[0], t[1], t[6]], "No day of the history has T1 and T2 for all"),
        (lambda t: t[:1], "no row with a qubit"),
        (lambda t: t[1:], "no header row"),
        (lambda t: ["when,qubit,T1_us,T2_us", *t[1:]], "no date column"),
        (lambda t: ["date,qubit,T1,T2", *t[1:]], "with its unit"),
    ],
)
def test_bad_tables_get_short_errors(read, change, message):
    with pytest.raises(rq.InputError, match=message) as caught:
        read(change(table()))
    assert len(str(caught.value).rpartition("h.csv")[2]) < 160


def test_a_history_is_no_single_calibration(read, tmp_path):
    read(table())
    with pytest.raises(rq.InputError, match=r"is a history.*noise\.from_history"):
        rq.noise.from_calibration(tmp_path / "h.csv", [0], duration=1e-6)


def test_a_folder_is_a_history(tmp_path):
    for day in (2, 0, 1):
        rows = ["{},{},{}".format(qubit, *times(day, qubit)) for qubit in range(3)]
        name = f"{9 - day}_{FIRST + timedelta(day):%Y-%m-%d}.csv"
        (tmp_path / name).write_text("\n".join(["Qubit,T1 (us),T2 (us)", *rows]))
    (tmp_path / "README.txt").write_text("Downloads.")
    assert_days(rq.noise.from_history(tmp_path, [2, 0], duration=5e-6), range(3))
    shutil.copy(tmp_path / name, tmp_path / "today.csv")
    with pytest.raises(rq.InputError, match=r"today\.csv has no date"):
        rq.noise.from_history(tmp_path, [0], duration=5e-6)
    (tmp_path / "today.csv").rename(tmp_path / "copy_2026-02-04.csv")
    with pytest.raises(rq.InputError, match="same date and disagree"):
        rq.noise.from_history(tmp_path, [0], duration=5e-6)


def test_the_real_history_agrees_with_a_plain_parse(measured_data):
    (path,) = (measured_data / "history").glob("*.csv")
    history = rq.noise.from_history(path, [2], duration=2e-6)
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["qubit"] == "2"]
    assert [str(day) for day in history.dates] == [row["date"] for row in rows]
    for member, row in zip(history, rows, strict=True):
        t1, t2 = float(row["T1_us"]), min(float(row["T2_us"]), 2 * float(row["T1_us"]))
        expected = (1 + np.exp(-2 / t1) + 2 * np.exp(-2 / t2)) / 4
        assert process_fidelity(member.to_channel()) == pytest.approx(expected, abs=1e-12)
