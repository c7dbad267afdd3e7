"""Writes the traces in this folder, or in the one that is given: `python traces/make.py [FOLDER]`."""

import sys
from pathlib import Path
from typing import Any

from solvers import solve

_STREAMED = {"spes": 1, "residency": "stream", "block": 1, "buffer_size": 8192, "max_iterations": 2}
_SMALL = {"spes": 3, "max_iterations": 2}
_FOUNDRY = Path(__file__).parents[1] / "solvers" / "examples" / "foundry.mps"

TRACES: dict[str, tuple[str | Path, dict[str, Any]]] = {
    "one-buffer": ("dense:32x256", _STREAMED | {"buffers": 1, "trace_window": "150k:260k"}),
    "three-buffers": ("dense:32x256", _STREAMED | {"buffers": 3, "trace_window": "137k:224k"}),
    "mailbox-protocol": ("dense:16x32", _SMALL | {"protocol": "mailbox", "trace_window": "92k:152k"}),
    "direct-protocol": ("dense:16x32", _SMALL | {"protocol": "direct", "trace_window": "19k:28k"}),
    "asynplex": (_FOUNDRY, {"method": "asynplex", "spes": 4, "trace_window": "105k:145k"}),
}


def main(folder: Path) -> None:
    """Write them all, and say what limits each run."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, (problem, options) in TRACES.items():
        result = solve(problem, trace=folder / f"{name}.json", **options)
        assert result.bottleneck
        print(f"{name}.json: {result.bottleneck.cycles:,} cycles. {result.bottleneck.sentence}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
