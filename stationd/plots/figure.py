"""The figure and the colours that all plots share."""

from io import BytesIO

from matplotlib.figure import Figure

SIGNAL, NOISE, POINT = "#1f6fb2", "#a8a8a8", "#d1342c"


class NotebookFigure(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def new_figure(width_inches: float, height_inches: float) -> Figure:
    return NotebookFigure(figsize=(width_inches, height_inches), layout="constrained")
