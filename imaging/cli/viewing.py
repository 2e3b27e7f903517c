"""The command that opens the viewer."""

from typing import Annotated

from typer import Argument, Option

from imaging.cli.printing import note, until_interrupted


def view(
    source: Annotated[
        str,
        Argument(
            metavar="FOLDER|STORE",
            help="Name a search's folder, a store, a reconstruction, or raw files.",
        ),
    ],
    port: Annotated[
        int,
        Option(
            metavar="N",
            help="Listen on this port of 127.0.0.1. By default any free one is taken.",
            show_default=False,
        ),
    ] = 0,
) -> None:
    """Step through pings in a browser, and review the detections."""
    import imaging

    with until_interrupted(), imaging.view(source, port=port, wait=False) as viewer:
        note("Open that address in a browser. Ctrl-C ends the viewer.")
        viewer.wait()
