"""The list of commands, grouped by task, with an example of each."""

from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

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


def epilog(example: str) -> str:
    return f"\b\nExample:\n  plumesonar {example}"


def add_command(app: typer.Typer, command: Callable[..., Any], examples: dict[str, str]) -> None:
    name = command.__name__.rstrip("_")
    app.command(name, epilog=epilog(examples[name]), short_help=command.__doc__)(command)


class ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, examples in EXAMPLES.items():
            with formatter.section(task):
                for name, example in examples.items():
                    formatter.write_dl([(f"{name:11}", self.commands[name].help)])
                    formatter.write(f"{'':15}$ plumesonar {example}\n")
