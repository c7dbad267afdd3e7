"""The mechanism of typed options, on a plain function as a user would write one."""

from typing import Annotated, Literal

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from cellsim import InputError
from cellsim.cli.options import lists_from, with_flags, with_list_flags
from cellsim.options import Option, options_of, tuning_axes


def triad(
    chip,
    spes: int = 8,
    buffers: Annotated[int, Option("Buffers.", least=1, most=4, tune=(1, 2, 3))] = 3,
    size: Annotated[
        int | None, Option(least=16, multiple_of=16, unit="bytes", tune=(64,), tune_with="buffers")
    ] = None,
    scale: float = 1.5,
    precision: Literal["single", "double"] = "double",
    simd=True,
):
    """Only its signature matters."""


OPTIONS = options_of(triad, skip=["chip"])


def test_the_parameters_of_a_function_are_options():
    assert [(option.name, option.kind, option.default) for option in OPTIONS.values()] == [
        ("spes", int, 8),
        ("buffers", int, 3),
        ("size", int, None),
        ("scale", float, 1.5),
        ("precision", str, "double"),
        ("simd", bool, True),
    ]


@pytest.mark.parametrize(
    ("name", "value", "accepted"),
    [
        ("spes", 1.5, "a whole number"),
        ("spes", True, "a whole number"),
        ("buffers", 0, "a whole number from 1 to 4"),
        ("buffers", 10**400, "a whole number from 1 to 4"),
        ("size", 24, "a multiple of 16 bytes from 16 up"),
        ("scale", float("nan"), "a number"),
        ("precision", "half", "one of single, double"),
        ("simd", "maybe", "True or False"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_value_is_told_what_is_accepted(name, value, accepted):
    with pytest.raises(InputError, match=f"^--{name} must be {accepted}, not "):
        OPTIONS[name].check(value)


def test_values_and_words_become_the_type_of_the_option():
    assert type(OPTIONS["buffers"].check(np.int64(4))) is int
    words = {"spes": "2", "scale": "2", "simd": "off", "precision": "single", "size": "default"}
    assert (
        repr([OPTIONS[name].parse(word) for name, word in words.items()]) == "[2, 2.0, False, 'single', None]"
    )


def test_a_parameter_that_cannot_be_an_option_is_named():
    with pytest.raises(InputError, match="chip of triad needs a default"):
        options_of(triad)
    with pytest.raises(InputError, match=r"shape of .* must be a bool"):
        options_of(lambda shape=(2, 3): None)


def test_tuning_tries_a_group_in_every_combination_and_a_default_once():
    assert tuning_axes(OPTIONS.values()) == [
        [{"buffers": buffers, "size": size} for buffers in (None, 1, 2) for size in (None, 64)]
    ]


def keywords_from(decorator, words):
    seen = {}
    app = typer.Typer()

    @app.command()
    @decorator(OPTIONS.values())
    def command(**keywords):
        seen.update(keywords)

    assert CliRunner().invoke(app, words.split()).exit_code == 0
    return seen


def test_each_option_gets_a_flag():
    given = {"buffers": 2, "simd": False, "scale": 0.5}
    assert keywords_from(with_flags, "--buffers 2 --no-simd --scale 0.5") == dict.fromkeys(OPTIONS) | given


def test_each_option_gets_a_flag_for_lists():
    keywords = keywords_from(with_list_flags, "--spes 1-4 --spes 8 --simd --no-simd")
    assert lists_from(keywords, OPTIONS.values()) == {"spes": ["1-4", "8"], "simd": [True, False]}
