import io

import numpy as np
import pytest
from PIL import Image

import imaging
from imaging.report.drawing import draw_map, panels
from imaging.report.rendering import png_bytes


def crowded():
    figure, grid = panels(2, 2, (3, 2.5), sharex="col")
    draw_map(grid[0, 0], np.eye(4) * 1e-7, np.arange(4) + 1e6, np.arange(4), "a long label " * 3)
    grid[0, 1].loglog([0.2, 3e4], [1, 7], label="a line")
    grid[0, 1].twinx().plot([1, 2], [-1e5, 1e5])
    grid[1, 1].barh(["a very long name of a bar", "b"], [1, 100])
    grid[1, 0].set(title="a title that is far wider than its panel", ylabel="two\nlines")
    figure.legend(loc="outside lower center")
    return figure


@pytest.mark.parametrize("make", [crowded, lambda: imaging.budget("seep-survey").plot()])
def test_the_pixels_are_those_of_savefig(make):
    make().savefig(wanted := io.BytesIO(), format="png")
    found = Image.open(io.BytesIO(png_bytes(make(), "a mark")))
    assert np.array_equal(found, Image.open(wanted).convert("RGB"))
    assert found.info["Software"] == "a mark"


def test_a_figure_still_follows_changes_afterwards():
    figure, ((axes,),) = panels(1, 1, (3, 2))
    png_bytes(figure)
    axes.set_xticks([0.5], ["the middle"])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["the middle"]
