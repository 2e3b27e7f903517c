"""The mean fan with its patches, and the signal-to-noise ratio against range."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import convolve1d

from imaging.fans.description import Fans
from imaging.inference.detection.segmentation import Segmentation
from imaging.report.drawing import draw_fan, map_size, panels
from imaging.report.scene import sv_label


def patch_figure(fans: Fans, segmentation: Segmentation) -> Figure:
    # Without a truth to explain it, what the analyses leave out would only mislead.
    usable_only = fans.truth is None
    last_usable = max(2, np.flatnonzero(fans.usable.any(axis=0)).max(initial=0))
    shown = slice(last_usable if usable_only else None)
    width, height = map_size(fans.angle_deg, fans.range_m[shown])
    figure, ((axes,),) = panels(1, 1, (1.35 * width, 1.3 * height))
    level_db = 10 * np.log10(np.maximum(fans.mean_sv, 1e-40))
    if usable_only:
        level_db[~fans.usable] = np.nan
    draw_fan(axes, level_db[:, shown], fans.angle_deg, fans.range_m[shown], sv_label(fans))
    label_box = {"boxstyle": "round", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    for number, patch in enumerate(segmentation.patches, 1):
        axes.plot(*patch.outline_m.T, color="#e8352b", linewidth=1.1, scalex=False, scaley=False)
        centre = sum(patch.x_m) / 2, sum(patch.z_m) / 2
        axes.text(*centre, str(number), ha="center", va="center", bbox=label_box)
    axes.set_title(f"The mean of {fans.pings.size} pings")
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
