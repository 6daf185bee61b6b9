"""The split of listed readout errors into a wrong start, decay and misreading."""

import numpy as np
import pytest
from waiting import device

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices.idling._device_noise import DeviceNoise


def chip_with(misreadings=(3e-3, 7e-3), listed_start=None):
    chip = Chip(device(1))
    chip.misreadings = {0: misreadings}
    chip.preparation_errors = {} if listed_start is None else {0: listed_start}
    return chip


@pytest.mark.parametrize(
    ("chip", "given", "start"),
    [
        (chip_with(), None, 1e-3),
        (chip_with((1e-3, 9e-3)), None, 5e-4),
        (chip_with(listed_start=2e-3), None, 2e-3),
        (chip_with(listed_start=2e-3), 4e-4, 4e-4),
    ],
)
def test_preparing_and_reading_gives_the_listed_errors(chip, given, start):
    model = DeviceNoise.checked(chip, True, None, preparation_error=given)
    assert model.start_error(chip, 0) == pytest.approx(start)
    readout = model.readout(chip, 0)
    for bit, sign in enumerate((1, -1)):
        state = np.array([1, 0, 0, sign * (1 - 2 * start)])
        misread = (readout.collapse(1 - bit) @ state)[0]
        assert misread == pytest.approx(chip.misreadings[0][bit], rel=1e-9)


def test_a_one_decays_for_half_of_its_readout():
    chip = chip_with()
    readout = DeviceNoise.checked(chip, True, None).readout(chip, 0)
    after = (readout.collapse(0) + readout.collapse(1)) @ [1, 0, 0, -1]
    assert (1 - after[3]) / 2 == pytest.approx(np.exp(-0.55e-6 / 2e-4))


def test_with_no_zz_and_no_detuning_the_model_is_aers():
    chip = chip_with()
    model = DeviceNoise.checked(chip, False, 0)
    assert (model.start_error(chip, 0), model.reset_failures(chip, 0)) == (0, (0, 0))
    assert model.readout(chip, 0) == pytest.approx((3e-3, 7e-3, 0))


@pytest.mark.parametrize(
    "options",
    [{"feed_forward_latency": 0.6}, {"feed_forward_latency": -1}, {"preparation_error": 2}],
)
def test_a_figure_that_cannot_be_is_refused_by_name(options):
    with pytest.raises(rq.InputError, match=next(iter(options))):
        DeviceNoise.checked(chip_with(), True, None, **options)
