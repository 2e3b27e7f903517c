"""The command that describes a sonar's beam."""

from typing import Annotated

from typer import Option

from imaging.cli import options
from imaging.cli.printing import present, require_outputs_free, write_figure
from imaging.cli.simulation import overrides_from


def _shown(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)


def pattern(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    angle_deg: Annotated[float, Option(help="Steer the beam so far toward starboard.")] = 0.0,
    figure: options.Figure = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show a sonar's beam pattern and its point-spread function."""
    import imaging
    from imaging.pipeline.scenario_files import files_read

    loaded = imaging.load_scenario(scenario, overrides_from(settings))
    if figure is not None:
        require_outputs_free(figure, inputs=files_read(scenario, loaded), overwrite=overwrite)
    beam = imaging.pattern(loaded, angle_deg=angle_deg)
    if figure is not None:
        write_figure(figure, beam.plot())
    rows = [
        ("The beam at", f"{beam.steered_deg:g}°"),
        ("width at half power (°)", f"{beam.beam_width_deg:.3g}"),
        ("the same, along the track (°)", f"{beam.along_track_width_deg:.3g}"),
        ("highest side lobe (dB)", _shown(beam.side_lobe_db, ".1f")),
        ("floor, 20° to 55° off (dB)", _shown(beam.floor_db, ".1f")),
        ("directivity index (dB)", f"{beam.directivity_db:.1f}"),
        ("range resolution (m)", f"{beam.range_resolution_m:.3g}"),
        ("a point's loss between beams (dB)", f"{beam.loss_between_beams_db:.1f}"),
        ("a point's loss between ranges (dB)", f"{beam.loss_between_ranges_db:.1f}"),
    ]
    present(beam, rows, None, as_json)
