import pytest

from cellsim.errors import InputError
from cellsim.machine import load_machine


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("memory.bandwidth = 51,2", "decimal point"),
        ("memory.bandwidth = 51.2 GB/s", "without its unit"),
        ("preset = \u201cps3\u201d", "straight quotes"),
        ("preset = ps3", "straight quotes"),
        ("chip.spes: 4", "write ="),
    ],
)
def test_a_slip_in_typing_is_shown_and_named(tmp_path, line, advice):
    (tmp_path / "m.toml").write_text(f"format = 1\r\n{line}  # a note\r\n", "utf-8")
    with pytest.raises(InputError, match=f"at line 2.* in '{line}': .*{advice}"):
        load_machine(tmp_path / "m.toml")
