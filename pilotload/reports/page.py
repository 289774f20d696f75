"""Templates and figures. Everything that a user typed is escaped, and a page loads nothing."""

import base64
import io
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from edge import atomic
from pilotload import __version__

BLUE, ORANGE, GREY = "#1f6fb2", "#d9531e", "#6b7480"
_STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "text.parse_math": False,  # A maneuver's name may hold dollar signs.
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


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = Environment(
        loader=PackageLoader("pilotload.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["score"] = lambda value: "n/a" if value is None else f"{value:.2f}"
    environment.filters["percent"] = lambda value: f"{value:.0%}"
    atomic.write_bytes(path, environment.get_template(template).render(version=__version__, **values).encode())
