"""The look-up of a kernel by its name: among those that packages offer, or in a module or a file."""

import difflib
import importlib
import importlib.util
import sys
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path

from cellsim.errors import InputError
from cellsim.kernels.definition import Kernel

GROUP = "cellsim.kernels"


def offered_kernels() -> dict[str, Kernel]:
    """The kernels of each module that an entry point names, as `entry.kernel`."""
    return {
        f"{entry.name}.{name}": kernel
        for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name)
        for name, kernel in _kernels_in(vars(entry.load())).items()
    }


def find_kernel(name: str) -> Kernel:
    """The kernel `name`, `entry.name`, `module:name` or `file.py:name`."""
    place, colon, wanted = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"name a kernel of that file, as in {name}:NAME")
    known = _kernels_in(_namespace_of(place)) if colon else offered_kernels()
    matches = [key for key in known if wanted in (key, key.rpartition(".")[2])]
    if len({known[key] for key in matches}) > 1:
        raise InputError(f"{wanted} could be {' or '.join(matches)}")
    if matches:
        return known[matches[0]]
    short = sorted({key.rpartition(".")[2] for key in known})
    where = f" in {place}" if colon else ""
    nearest = difflib.get_close_matches(wanted.rpartition(".")[2], short, n=1, cutoff=0)
    advice = f"the nearest is {nearest[0]}" if nearest else "there are none"
    raise InputError(f"no kernel {wanted!r}{where}; {advice}")


def _kernels_in(names: Mapping[str, object]) -> dict[str, Kernel]:
    return {name: value for name, value in sorted(names.items()) if isinstance(value, Kernel)}


def _namespace_of(place: str) -> Mapping[str, object]:
    """The names that a file or a module defines. As with a script, its neighbours can be imported."""
    is_file = place.endswith(".py")
    sys.path.insert(0, str(Path(place).parent if is_file else Path.cwd()))
    try:
        spec = importlib.util.spec_from_file_location("_kernel_file", place) if is_file else None
        if not spec or not spec.loader:
            return vars(importlib.import_module(place))
        module = importlib.util.module_from_spec(spec)
        sys.modules[spec.name] = module
        spec.loader.exec_module(module)
        return vars(module)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or place}: {error.strerror}") from None
    except Exception as error:  # It is the user's code, and can fail in any way.
        raise InputError(f"cannot load {place!r}: {type(error).__name__}: {error}") from None
    finally:
        del sys.path[0]
