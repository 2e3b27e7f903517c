"""Backscatter of one fluid sphere: a bubble or a droplet."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spherical_jn, spherical_yn

from imaging.backend.base import Array
from imaging.errors import InputError

MOST_SIZE = 500.0  # k a

_GASES = {"air": (28.965e-3, 1.4), "methane": (16.043e-3, 1.31)}  # kg/mol, ratio of heats
_OIL = 870.0, 1430.0
_GAS_CONSTANT = 8.31446
_GRAVITY_M_S2 = 9.81
_ATMOSPHERE_PA = 101_325.0


def fluid_properties(
    fluid: str, depth_m: ArrayLike, temperature_c: float, water_density_kg_m3: float
) -> tuple[Array, Array]:
    """Density in kg/m³ and sound speed in m/s. Gases are ideal, at the water's pressure."""
    pressure_pa = _ATMOSPHERE_PA + water_density_kg_m3 * _GRAVITY_M_S2 * np.asarray(depth_m, float)
    if fluid == "oil":
        return np.full_like(pressure_pa, _OIL[0]), np.full_like(pressure_pa, _OIL[1])
    molar_mass, heat_ratio = _GASES[fluid]
    density = pressure_pa * molar_mass / (_GAS_CONSTANT * (temperature_c + 273.15))
    return density, np.sqrt(heat_ratio * pressure_pa / density)


def sphere_scattering_length_m(
    frequency_hz: ArrayLike,
    radius_m: ArrayLike,
    density_kg_m3: ArrayLike,
    sound_speed_m_s: ArrayLike,
    *,
    water_density_kg_m3: float = 1027.0,
    water_sound_speed_m_s: float = 1475.0,
) -> Array:
    """The exact partial-wave series. The target strength is `20 log10` of its magnitude.

    The arguments broadcast. Radiation is the only damping. The phase is for `exp(+i omega t)`.
    """
    frequency, radius, density, speed = np.broadcast_arrays(
        *(np.asarray(a, float) for a in (frequency_hz, radius_m, density_kg_m3, sound_speed_m_s))
    )
    if not all(
        ((value > 0) & (value < np.inf)).all() for value in (frequency, radius, density, speed)
    ):
        raise InputError("A sphere's frequency, radius, density and sound speed must be positive.")
    wavenumber = 2 * np.pi * frequency / water_sound_speed_m_s
    outer, inner = wavenumber * radius, 2 * np.pi * frequency / speed * radius
    if outer.max(initial=0) > MOST_SIZE:
        raise InputError(f"radius_m: the series is limited to k a of {MOST_SIZE:g}.")
    impedance = density * speed / (water_density_kg_m3 * water_sound_speed_m_s)
    orders = outer + 4 * np.cbrt(outer) + 3
    total = np.zeros(outer.shape, complex)
    for n in range(int(orders.max(initial=0)) + 1):
        live = n <= orders  # beyond, terms vanish and y_n overflows
        x, y = outer[live], inner[live]
        slope, level = spherical_jn(n, y, True), impedance[live] * spherical_jn(n, y)
        regular = slope * spherical_jn(n, x) - level * spherical_jn(n, x, True)
        singular = slope * spherical_yn(n, x) - level * spherical_yn(n, x, True)
        whole = regular - 1j * singular
        total[live] += (-1) ** n * (2 * n + 1) * regular / np.where(whole == 0, 1, whole)
    return np.asarray(-1j * total / wavenumber)
