"""What the scripts that make the manual's pictures share."""

import io
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent


def recording(name, folder="comtrade"):
    """A real record. Being outside data, these are kept beside the project."""
    path = DOCS.resolve().parents[1] / "shared/recordings" / folder / name
    if not path.exists():
        raise SystemExit(f"{path} is missing, so its picture stays as it is")
    return path


def save_small(png, name):
    """A palette makes a drawing a third of the size."""
    image = Image.open(png).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / name, optimize=True)


def save_figure(figure, name):
    figure.savefig(png := io.BytesIO(), dpi=110, bbox_inches="tight", facecolor="white")
    save_small(png, name)
