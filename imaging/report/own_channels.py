"""What a report shows of a user's own channels, of which no truth is known."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from imaging.acoustics.sonar_checks import sonar_warnings
from imaging.fans.description import Fans
from imaging.fans.stacks import FanStack
from imaging.report.drawing import draw_fan, map_size, panels
from imaging.report.scene import sv_label
from imaging.text import counted

CHANNELS_CAPTION = "The beams of one ping, on true axes. The pulse leaves from x = 0 and z = 0."


def channels_figure(fans: Fans, position: int) -> Figure:
    width, height = map_size(fans.angle_deg, fans.range_m)
    figure, ((axes,),) = panels(1, 1, (1.5 * width, 1.5 * height))
    ping = fans.dataset.isel(ping=position)
    draw_fan(axes, ping["sv"].values, fans.angle_deg, fans.range_m, sv_label(fans))
    axes.set_title(f"Ping {int(ping['ping'])}")
    return figure


def channels_warnings(fans: Fans | FanStack) -> Iterator[str]:
    if not fans.response.calibrated:
        yield (
            "Sv is uncalibrated, so only its differences mean anything. If you know the sonar's "
            "offset, beamform again with --calibration-db."
        )
    yield from sonar_warnings(fans.response.instrument)


def channels_provenance(fans: Fans) -> str:
    sonar = fans.instrument.sonar
    return (
        f"It has {counted(fans.pings.size, 'ping')} from the channels of {sonar.all_elements} "
        f"elements at {sonar.frequency_hz / 1e3:g} kHz, in {counted(fans.angle_deg.size, 'beam')} "
        f"by the beamformer {fans.dataset.attrs.get('beamformer', sonar.beamformer)}. The scenario "
        "below would simulate this sonar in uniform speckle, and says nothing of what it saw."
    )
