"""The figure of a beam: its pattern, its point-spread function, and its echo along the range."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.backend.base import Array
from imaging.evaluation.design.patterns import Pattern
from imaging.report.drawing import panels

_HALF_POWER_DB = -3.01


def _image(axes: Axes, level_db: Array, extent: tuple[float, ...], lowest_db: float) -> None:
    style = {"origin": "lower", "aspect": "auto", "cmap": "magma", "vmin": lowest_db, "vmax": 0}
    image = axes.imshow(level_db, **{"extent": extent, **style})  # type: ignore[arg-type]
    axes.figure.colorbar(image, ax=axes, label="power (dB)")


def pattern_figure(beam: Pattern) -> Figure:
    figure, ((whole, near), (spread, last)) = panels(2, 2, (5.2, 3.5))
    lowest_db = float(np.clip((beam.floor_db or beam.side_lobe_db or -40) - 20, -140, -40))
    for axes in (whole, near):
        axes.plot(beam.angle_deg, beam.power_db, linewidth=0.8)
        axes.set(xlabel="angle, toward starboard (°)", ylabel="power (dB)")
        axes.set_ylim(lowest_db, max(beam.power_db.max(), 0) + 3)
        axes.grid(alpha=0.3)
    for level_db, name, colour in (
        (beam.side_lobe_db, "highest side lobe", "C3"),
        (beam.floor_db, "floor", "C2"),
    ):
        if level_db is not None:
            label = f"{name}, {level_db:.1f} dB"
            whole.axhline(level_db, color=colour, linestyle="--", linewidth=1, label=label)
            whole.legend(fontsize="small", loc="lower center")
    whole.set(xlim=(-90, 90), title=f"The beam; directivity {beam.directivity_db:.1f} dB")
    ends_deg = beam.point_angle_deg[0], beam.point_angle_deg[-1]
    near.axhline(_HALF_POWER_DB, color="0.4", linestyle=":")
    near.set(xlim=ends_deg, title=f"Its main lobe is {beam.beam_width_deg:.3g}° wide")
    ends_m = beam.point_range_m[0], beam.point_range_m[-1]
    _image(spread, beam.point_spread_db.T, (*ends_deg, *ends_m), max(lowest_db, -70))
    spread.set(
        xlabel="the point's angle (°)",
        ylabel="its range, less the sample's (m)",
        title="The point-spread function",
    )
    if beam.plane_db is not None:
        _image(last, beam.plane_db, (-1, 1, -1, 1), max(lowest_db, -70))
        last.set(xlabel="sine to starboard", ylabel="sine to the bow", aspect="equal")
        last.set_title(f"All directions; {beam.along_track_width_deg:.3g}° along the track")
        return figure
    on_axis = np.argmin(np.abs(beam.point_angle_deg - beam.steered_deg))
    last.plot(beam.point_range_m, beam.point_spread_db[on_axis])
    last.axhline(_HALF_POWER_DB, color="0.4", linestyle=":")
    last.set(xlabel="the point's range, less the sample's (m)", ylabel="power (dB)", ylim=(-70, 3))
    last.set_title(f"The echo is {beam.range_resolution_m:.3g} m wide at half power")
    last.grid(alpha=0.3)
    return figure
