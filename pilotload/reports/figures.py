"""Matplotlib figures inside a page."""

import base64
import io
import warnings
from contextlib import AbstractContextManager

import matplotlib
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f6fb2", "#d9531e", "#6b7480"
_STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "text.parse_math": False,  # A class's name may hold dollar signs.
}


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def picture(figure: Figure) -> str:
    """As a data URI."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables carry the same names as text.
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
