"""The models that come with the package."""

from pathlib import Path

from edge.errors import InputError
from edge.model import Model

FOLDER = Path(__file__).with_name("models")
MONTAGES = {
    "arch": ("C3", "Cz", "C4"),
    "six": ("Fz", "Cz", "Pz", "P3", "P4", "O1"),
    "cyton": ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"),
}


def load_model(model: str | Path) -> Model:
    """A model file, or a starter model by its name."""
    if str(model) in MONTAGES and not Path(model).is_file():
        return Model((FOLDER / f"{model}.onnx").read_bytes(), f"the starter model '{model}'")
    if not Path(model).exists():
        raise InputError(f"There is no model {model}. Give an .onnx file, or a starter: {', '.join(MONTAGES)}.")
    return Model.load(Path(model))
