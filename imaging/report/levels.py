"""The mean fan with its patches, and the signal-to-noise ratio against range."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import convolve1d

from imaging.fans.description import Fans
from imaging.inference.detection.segmentation import Segmentation
from imaging.report.drawing import draw_fan, map_size, panels
from imaging.report.scene import sv_label
from imaging.text import counted


def patch_figure(segmentation: Segmentation) -> Figure:
    fan = segmentation.mean_fan
    assert fan is not None
    width, height = map_size(fan.angle_deg, fan.range_m)
    figure, ((axes,),) = panels(1, 1, (1.5 * width, 1.4 * height))
    draw_fan(axes, fan.level_db, fan.angle_deg, fan.range_m, f"Sv ({fan.unit})")
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
    for number, patch in enumerate(segmentation.patches, 1):
        axes.plot(*patch.outline_m.T, color="#e8352b", linewidth=0.7, scalex=False, scaley=False)
        # Just above its outline, so that the patch itself stays in view.
        top = patch.outline_m[patch.outline_m[:, 1].argmin()]
        axes.annotate(
            str(number),
            top,
            (0, 6),
            ha="center",
            size="small",
            textcoords="offset points",
            bbox=box,
        )
    axes.set_title(f"The mean of {counted(fan.pings, 'ping')}")
    return figure


def snr_figure(fans: Fans) -> Figure:
    figure, ((left, right),) = panels(1, 2, (6.0, 3.2), sharex=True)
    taps = np.ones(max(1, fans.range_m.size // 50))
    taps /= taps.size
    for colour, share in enumerate((0, 0.6)):
        distance_deg = np.abs(np.abs(fans.angle_deg) - share * np.abs(fans.angle_deg).max())
        beams = np.argsort(distance_deg, kind="stable")[:6]
        total, noise = (
            convolve1d(sv[beams].mean(axis=0), taps, mode="nearest")
            for sv in (fans.mean_sv, fans.noise_sv)
        )
        label = f"about ±{np.abs(fans.angle_deg[beams]).mean():.0f}°" if share else "straight down"
        left.plot(fans.range_m, 10 * np.log10(total), f"C{colour}", label=f"image, {label}")
        left.plot(fans.range_m, 10 * np.log10(noise), f"C{colour}--", label="its noise")
        ratio = np.maximum(total / noise - 1, 0.1)
        right.plot(fans.range_m, 10 * np.log10(ratio), f"C{colour}", label=label)
    right.axhline(0, color="0.6", linestyle=":")
    left.set(xlabel="range (m)", ylabel=sv_label(fans))
    right.set(xlabel="range (m)", ylabel="signal-to-noise ratio (dB)")
    left.legend()
    right.legend()
    return figure
