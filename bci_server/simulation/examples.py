"""The example models, which are trained on the simulated person and which the demo runs."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Example:
    decoder: str
    trials_per_class: int
    window_seconds: float | None = None
    options: dict[str, float] = field(default_factory=dict)


# By the name of their built-in paradigm. A model keeps its trials, so each electrode adds to the file.
EXAMPLES = {
    "speller-40": Example("auto", 6, options={"stop_accuracy": 0.999}),
    "drive-ssvep": Example("auto", 20, 1.5),
    "drive-imagery": Example("auto", 30, 2.0, {"select": 16}),
}


def example_path(name: str) -> Path:
    """A wheel carries the models inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return folder / f"{name}.bci"
