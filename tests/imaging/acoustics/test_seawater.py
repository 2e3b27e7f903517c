import numpy as np
import pytest
from arlpy import uwa

from imaging.acoustics import absorption_db_km, sound_speed_m_s


def test_published_values():
    assert sound_speed_m_s(25, 35, 1000) == pytest.approx(1550.744, abs=1e-3)  # Mackenzie's check
    assert sound_speed_m_s(6, 35, 50) == pytest.approx(1475.46, abs=0.01)
    assert absorption_db_km(200e3, 6, 35, 50, 8) == pytest.approx(46.89, abs=0.01)


@pytest.mark.parametrize("water", [(6, 35, 50, 8.0), (27, 30, 10, 8.1), (2, 38, 3000, 7.7)])
def test_absorption_matches_arlpy(water):
    frequency_hz = np.geomspace(10e3, 1000e3, 40)
    theirs = [-20 * np.log10(uwa.absorption(f, 1000, *water)) for f in frequency_hz]
    assert absorption_db_km(frequency_hz, *water) == pytest.approx(theirs, rel=1e-3)
