"""The list of commands, grouped by task, with an example of each."""

import re
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

EXAMPLES = {
    "Find and measure plumes": {
        "import": "import survey/ -o survey.zarr",
        "calibrate": "calibrate sphere/ --sphere-mm 38.1 -o sonar.toml",
        "find": "find survey/ -o plumes",
        "quantify": "quantify survey.zarr --fluid oil --d50-m 2e-3",
        "view": "view plumes",
        "report": "report survey.zarr",
    },
    "Simulate": {
        "init": "init seep-survey > mine.toml",
        "run": "run seep-survey -o survey.zarr",
        "export": "export survey.zarr -o survey.all",
        "devices": "devices --check",
    },
    "Choose a sonar": {
        "pattern": "pattern paper --set sonar.shading=hann",
        "beamform": "beamform tank.nc --sonar tank.toml -o tank.zarr",
        "budget": "budget droplet-layer --set sonar.frequency_hz=400e3",
        "sweep": "sweep designs.toml -o results --best 5",
    },
    "Recover the covariance, and the field": {
        "segment": "segment paper.zarr",
        "estimate": "estimate paper.zarr --x -25 25 --z 52 73",
        "map": "map paper.zarr --size 30 14",
        "study": "study oil-layer -o study --replicates 20",
        "reconstruct": "reconstruct oil.zarr --x -25 25 --z 52 72",
    },
    "Count, follow and listen": {
        "density": "density cloud.zarr --ts-db -67.5",
        "survey": "survey estimate lines.csv",
        "track": "track drift.zarr --figure track.png",
        "listen": "listen leak.zarr --bearing-deg 10",
    },
}
SURVEY_EXAMPLES = {
    "plan": "survey plan --span-m 0 2000 --strata 10 -o lines.csv",
    "estimate": "survey estimate lines.csv --ts-db -67.5",
    "simulate": "survey simulate cloud.toml --span-m -80 80",
}
_SECTIONS = {
    "The fluid": (
        "fluid api_gravity d50_m size_log_sd d50_range_m fluid_density_kg_m3 fluid_sound_speed_m_s "
        "surface dissolves upwelling gas_oil_ratio gas_d50_m exceeds_mg_l"
    ),
    "The covariance": "covariance field lengths_m variance azimuth_deg dip_deg angle_deg",
    "The sonar and the water": (
        "pings frequency_hz ctd calibration calibration_db calibration_sd_db array_depth_m "
        "current_m_s"
    ),
    "Running it": "device workers scheduler overwrite watch as_json help",
}
"""The headings of a long list of options, with their parameters' names. The rest come first."""
_SECTION_OF = {name: title for title, names in _SECTIONS.items() for name in names.split()}
_MOST_IN_ONE_LIST = 16
_TYPE = re.compile(r"<(?:list\[)?(\w+).*?>")
_TYPE_NAMES = {"int": "N", "float": "X", "path": "PATH"}


def epilog(example: str) -> str:
    return f"\b\nExample:\n  plumesonar {example}"


def _name_of(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper())


class InSections(TyperCommand):
    """It shows no Python types, and cuts a long list of options into sections."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (own for own in self.params if own.param_type_name == "argument")
        names = (_name_of(own) if own.required else f"[{_name_of(own)}]" for own in arguments)
        return ["[OPTIONS]", *names]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        titles = _SECTION_OF if len(parameters) > _MOST_IN_ONE_LIST else {}
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", "Options", *_SECTIONS)
        }
        for own in parameters:
            if (record := own.get_help_record(ctx)) is None:
                continue
            if own.param_type_name == "argument":
                sections["Arguments"].append((_name_of(own), record[1]))
            else:
                term = _TYPE.sub(lambda kind: _TYPE_NAMES.get(kind[1].lower(), "TEXT"), record[0])
                sections[titles.get(own.name or "", "Options")].append((term, record[1]))
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def add_command(app: typer.Typer, command: Callable[..., Any], examples: dict[str, str]) -> None:
    name = command.__name__.rstrip("_")
    example = epilog(examples[name])
    app.command(name, cls=InSections, epilog=example, short_help=command.__doc__)(command)


class ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, examples in EXAMPLES.items():
            with formatter.section(task):
                for name, example in examples.items():
                    formatter.write_dl([(f"{name:11}", self.commands[name].help)])
                    formatter.write(f"{'':15}$ plumesonar {example}\n")
