"""Let the gallery show plumesonar's own figures, which pyplot does not know of."""

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst


def last_figure(block, block_vars, gallery_conf):
    """Save the figure that a block of code ends with, as a notebook would show it."""
    names = block_vars["example_globals"]
    figure = names.get("___")  # sphinx-gallery's name for the value of the last expression
    if not isinstance(figure, Figure) or figure.canvas.manager is not None:
        return ""
    names["___"] = None
    path = next(block_vars["image_path_iterator"])
    figure.savefig(path, dpi=100)
    titles = ", ".join(filter(None, (axes.get_title() for axes in figure.axes)))
    return figure_rst([path], gallery_conf["src_dir"], titles)
