"""Points that are drawn from a simulation's bodies, to show its truth in three dimensions."""

import numpy as np

from imaging.backend.base import Array
from imaging.scene.protocol import Scatterer, Scene, is_finite

_TRIED = 40_000
_KEPT = 1200  # of each body
_ROUNDS = 3


def _drawn(item: Scatterer, box_m: Array, time_s: float, random: np.random.Generator) -> Array:
    """Draw places in proportion to its sv."""

    def weights(places_m: Array) -> Array:
        inside = ((places_m >= box_m[0]) & (places_m <= box_m[1])).all(axis=1)
        held = item.coverage(places_m, time_s) if item.replaces else item.mean_sv(places_m, time_s)
        return np.asarray(held * inside * item.scene.in_water(places_m))

    places_m: Array = random.uniform(box_m[0], box_m[1], (_TRIED, 3))
    if not (weight := weights(places_m)).any():
        return np.zeros((0, 3))
    chosen = random.choice(_TRIED, _KEPT, p=weight / weight.sum())
    places_m, weight = places_m[chosen], weight[chosen]
    # A narrow plume is met in few places. Metropolis steps part their copies, in proportion.
    for scale in np.repeat([0.03, 0.01], _ROUNDS):
        moved_m = places_m + scale * np.ptp(box_m, axis=0) * random.normal(size=places_m.shape)
        taken = (new := weights(moved_m)) > weight * random.uniform(size=_KEPT)
        places_m[taken], weight[taken] = moved_m[taken], new[taken]
    return places_m


def true_cloud(scene: Scene, pings: Array, track_m: Array) -> Array:
    """Give `[point, (east, north, depth, is endless)]` of each body, as the sonar passed it.

    `track_m` are the array's places on the map, in the pings of these numbers.
    """
    scenario = scene.scenario
    # The map may have another origin than the scenario, which near the track is only a shift.
    shift_m = track_m[0] - scene.ping_geometry(int(pings[0])).place_m
    track_m = track_m - shift_m
    reach_m = scenario.sonar.range_m[1]
    around_m = np.array([track_m.min(axis=0) - reach_m, track_m.max(axis=0) + reach_m])
    around_m[0, 2] = max(around_m[0, 2], scene.surface_z_m)
    if scene.thin:  # each ping has the same plane, and the map lays them side by side
        around_m[:, 1] = track_m[0, 1] + np.array([-0.01, 0.01])
    random = np.random.default_rng(0)
    clouds = [np.zeros((0, 4))]
    for item in scene.scatterers:
        bounds_m = item.bounds_m(0)
        if item.truth().form != "body" or not is_finite(bounds_m[:, 2]):
            continue
        time_s = 0.0
        for _ in range(0 if scene.thin else _ROUNDS):
            middle_m = np.clip(item.bounds_m(time_s), *around_m).mean(axis=0)
            nearest = pings[np.linalg.norm(track_m - middle_m, axis=1).argmin()]
            time_s = scene.ping_geometry(int(nearest)).time_s
        places_m = _drawn(item, np.clip(item.bounds_m(time_s), *around_m), time_s, random)
        is_endless = not is_finite(bounds_m[:, :1] if scene.thin else bounds_m)
        clouds.append(np.insert(places_m + shift_m, 3, is_endless, axis=1))
    return np.concatenate(clouds)
