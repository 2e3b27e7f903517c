"""Sea water, crude oil and gas, at a depth's own temperature and pressure."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from imaging.acoustics import seawater
from imaging.acoustics.gas_library import coolprop
from imaging.backend.base import Array
from imaging.scenario.setup import USUAL_DENSITY_KG_M3, Water

USUAL_API_GRAVITY = 35.0
ATMOSPHERE_M = 10.0  # the depth of water that weighs about as much
_DENSEST_GAS_KG_M3 = 500.0
_ATMOSPHERE_PA = 101_325.0
_LATITUDE_DEG = 30.0  # gravity, and so the pressure, is within 0.4% of this anywhere


@dataclass(frozen=True)
class Surroundings:
    temperature_c: Array
    pressure_pa: Array
    density_kg_m3: Array
    sound_speed_m_s: Array
    viscosity_pa_s: Array


@dataclass(frozen=True)
class Fluid:
    """A gas also has its ratio of specific heats and its thermal diffusivity."""

    density_kg_m3: Array
    sound_speed_m_s: Array
    heat_ratio: Array | None = None
    diffusivity_m2_s: Array | None = None


def _viscosity_pa_s(celsius: Array, salinity_psu: Array) -> Array:
    """Follow Eqs. 22 and 23 of Sharqawy et al. (2010)."""
    salt = salinity_psu / 1000
    fresh = 4.2844e-5 + 1 / (0.157 * (celsius + 64.993) ** 2 - 91.296)
    linear = np.polyval([-9.52e-5, 1.998e-2, 1.541], celsius)
    square = np.polyval([4.724e-4, -7.561e-2, 7.974], celsius)
    return np.asarray(fresh * (1 + salt * (linear + salt * square)))


def depth_at_m(water: Water, z_m: Array) -> Array:
    """Give the depth at each z. If the sonar's own is not stated, all lies at `water.depth_m`."""
    if water.sonar_depth_m is None:
        return np.full(z_m.shape, water.depth_m)
    return water.sonar_depth_m + z_m


def water_at(water: Water, depth_m: Array) -> Surroundings:
    """Give the sea's state by TEOS-10, except for what is stated."""
    import gsw

    depth_m = np.maximum(depth_m, 0.0)
    rows = np.transpose(water.hydrography or [(0, water.temperature_c, water.salinity_psu)])
    celsius, salinity_psu = (np.interp(depth_m, rows[0], column) for column in rows[1:])
    pressure_dbar = gsw.p_from_z(-depth_m, _LATITUDE_DEG)
    state = gsw.SR_from_SP(salinity_psu), celsius, pressure_dbar
    density = gsw.rho_t_exact(*state)
    speed = gsw.sound_speed_t_exact(*state)
    if water.density_kg_m3 != USUAL_DENSITY_KG_M3:
        density = np.full(depth_m.shape, water.density_kg_m3)
    # A store's scenario has the sonar's own speed filled in, which the user did not state.
    own_m_s = seawater.sound_speed_m_s(water.temperature_c, water.salinity_psu, water.depth_m)
    if water.hydrography is None and water.profile is not None:
        speed = np.interp(depth_m, *np.transpose(water.profile)[:2])
    elif water.hydrography is None and not math.isclose(water.sound_speed_m_s or own_m_s, own_m_s):
        speed = np.full(depth_m.shape, water.sound_speed_m_s)
    pressure_pa = _ATMOSPHERE_PA + 1e4 * pressure_dbar
    return Surroundings(
        celsius, pressure_pa, density, speed, _viscosity_pa_s(celsius, salinity_psu)
    )


def crude_oil(api_gravity: float, water: Surroundings) -> Fluid:
    """Follow Batzle and Wang (1992), for oil with no gas in it."""
    celsius = water.temperature_c
    mpa = water.pressure_pa / 1e6
    standard = 141.5 / (api_gravity + 131.5)
    pressed = standard + (0.00277 * mpa - 1.71e-7 * mpa**3) * (standard - 1.15) ** 2 + 3.49e-4 * mpa
    speed = 2096 * math.sqrt(standard / (2.6 - standard)) - 3.7 * celsius + 4.64 * mpa
    speed += 0.0115 * (4.12 * math.sqrt(1.08 / standard - 1) - 1) * celsius * mpa
    return Fluid(1000 * pressed / (0.972 + 3.81e-4 * (celsius + 17.78) ** 1.175), speed)


def emulsion(
    oil: Fluid, water: Surroundings, water_fraction: float, density_kg_m3: float | None = None
) -> Fluid:
    """Mix by Wood's equation: compressibilities add by volume, as do densities unless given."""
    parts = (oil, 1 - water_fraction), (water, water_fraction)
    per_pa = sum(share / (part.density_kg_m3 * part.sound_speed_m_s**2) for part, share in parts)
    mixed = oil.density_kg_m3 + water_fraction * (water.density_kg_m3 - oil.density_kg_m3)
    density = mixed if density_kg_m3 is None else np.full(mixed.shape, density_kg_m3)
    return Fluid(density, 1 / np.sqrt(density * per_pa))


def real_gas(name: str, water: Surroundings) -> Fluid:
    """Give air or methane, by CoolProp's equations of state."""
    library = coolprop()
    states, which = np.unique(water.pressure_pa + 1j * water.temperature_c, return_inverse=True)
    gas = library.AbstractState("HEOS", name.capitalize())
    rows = np.empty((states.size, 4))
    for row, state in zip(rows, states, strict=True):
        gas.update(library.PT_INPUTS, state.real, state.imag + 273.15)
        density = gas.rhomass()
        heat = gas.cpmass()
        row[:] = (
            density,
            gas.speed_sound(),
            heat / gas.cvmass(),
            gas.conductivity() / (density * heat),
        )
    return Fluid(*(column[which].reshape(water.pressure_pa.shape) for column in rows.T))


class StatesFluid(Protocol):
    """Whatever names a fluid by a scenario's keys, as a plume and a cloud do."""

    @property
    def fluid(self) -> str: ...
    @property
    def api_gravity(self) -> float | None: ...
    @property
    def fluid_density_kg_m3(self) -> float | None: ...
    @property
    def fluid_sound_speed_m_s(self) -> float | None: ...


@dataclass(frozen=True)
class FluidModel:
    """A named fluid's equation of state, in which measured values replace the modelled ones."""

    name: str
    api_gravity: float | None = None
    density_kg_m3: float | None = None
    sound_speed_m_s: float | None = None

    @classmethod
    def of(cls, keys: StatesFluid) -> "FluidModel":
        return cls(
            keys.fluid, keys.api_gravity, keys.fluid_density_kg_m3, keys.fluid_sound_speed_m_s
        )

    def at(self, water: Surroundings) -> Fluid:
        shape = water.pressure_pa.shape
        density = self.density_kg_m3
        speed = self.sound_speed_m_s
        if self.name == "oil" or (density or 0) > _DENSEST_GAS_KG_M3:
            gravity = self.api_gravity or USUAL_API_GRAVITY
            if density and not self.api_gravity:  # the speed is then that of an oil as dense
                gravity = float(np.clip(141.5e3 / density - 131.5, 5, 70))
            fluid = crude_oil(gravity, water)
        else:
            fluid = real_gas(self.name, water)
        fluid = replace(fluid, density_kg_m3=np.full(shape, density)) if density else fluid
        return replace(fluid, sound_speed_m_s=np.full(shape, speed)) if speed else fluid
