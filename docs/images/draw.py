"""Draws the README's pictures: python docs/images/draw.py"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from solvers import sweep


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    picture = (
        Image.open(stream).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    picture.save(Path(__file__).with_name(name), optimize=True)


scaling = sweep("dense:512x1024", spes=range(1, 9), block=[1, 16], max_iterations=64)
save(scaling.plot("scaling"), "scaling.png")

buffering = sweep(
    "dense:512x1024", spes=1, buffers=[1, 3], block=1, buffer_size=16384, residency="stream", max_iterations=8
)
save(buffering.plot("timeline"), "buffering.png")
