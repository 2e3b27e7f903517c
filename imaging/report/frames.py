"""A store's pings as small pictures, for the page's slider."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from PIL import Image

from imaging.backend.base import Array
from imaging.fans.description import Fans
from imaging.report.drawing import Raster, draw_map, fan_pixels, map_size, panels
from imaging.report.images import level_limits
from imaging.report.page import Slides
from imaging.report.rendering import png_bytes
from imaging.report.scene import sv_label

MOST_FRAMES = 40
_COLOURS = colormaps["viridis"].with_extremes(bad="white")


@dataclass(frozen=True)
class _Scale:
    low_db: float
    high_db: float

    def jpeg(self, level_db: Array) -> bytes:
        shares = (level_db - self.low_db) / (self.high_db - self.low_db)
        colours = _COLOURS(shares, bytes=True)
        image = Image.frombuffer("RGBX", shares.shape[::-1], colours, "raw", "RGBX", 0, 1)
        image.save(buffer := io.BytesIO(), "JPEG", quality=70)
        return buffer.getvalue()


def fan_slides(fans: Fans) -> Slides:
    """Evenly spread, on one scale of colour. Roll and heave are taken out."""
    navigation = fans.navigation
    angle_deg = fans.angle_deg
    range_m = fans.range_m
    rows = np.unique(np.linspace(0, len(navigation) - 1, MOST_FRAMES).round().astype(int))
    x_m, z_m = fan_pixels(angle_deg, range_m)
    raster = Raster(angle_deg, range_m, x_m, z_m)
    images = [raster(level_db) for level_db, _ in navigation.levelled(rows, angle_deg, range_m)]
    whole = z_m.size
    deepest = max(np.flatnonzero(np.isfinite(image).any(axis=1)).max(initial=1) for image in images)
    images = [image[: deepest + 1] for image in images]
    z_m = z_m[: deepest + 1]
    some = np.array([image[::3, ::3] for image in images])
    in_water = raster(np.where(fans.usable, 0.0, np.nan))[: deepest + 1 : 3, ::3] == 0
    low_db, high_db = level_limits(some[:, in_water] if in_water.any() else some)
    scale = _Scale(low_db, high_db if fans.usable.all() else max(high_db, low_db + 40))

    width, height = map_size(angle_deg, range_m)
    figure, ((axes,),) = panels(1, 1, (1.6 * width, 1.55 * height * z_m.size / whole + 0.5))
    blank = np.full(images[0].shape, np.nan)
    draw_map(axes, blank, x_m, z_m, sv_label(fans), vmin=scale.low_db, vmax=scale.high_db)
    backdrop = png_bytes(figure)
    place = axes.get_position()
    return Slides(
        backdrop,
        (place.x0, 1 - place.y1, place.width, place.height),
        {
            f"Ping {navigation.numbers[row]}": scale.jpeg(image)
            for row, image in zip(rows, images, strict=True)
        },
    )
