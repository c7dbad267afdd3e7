import pytest

from cellsim.analysis.tables import Table, format_seconds, format_table, share_table


def test_text_is_aligned_left_and_numbers_right():
    table = Table("", ["name", "count", "value"], [("steel", 12000, 1 / 3), ("coke", 7, None)])
    assert table.as_text().splitlines() == [
        "name    count         value",
        "-----  ------  ------------",
        "steel  12,000  0.3333333333",
        "coke        7",
    ]


def test_a_wide_character_takes_two_columns_and_a_combining_one_none():
    rows = [("鉄鋼", "鉄"), ("cafe\u0301", 1), ("coke", 22)]
    assert format_table(["name", "value"], rows).splitlines() == [
        "name  value",
        "----  -----",
        "鉄鋼     鉄",
        "cafe\u0301      1",
        "coke     22",
    ]


def test_a_name_is_never_markup_and_never_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    name = "[bold]x[/bold] :smile: " * 20 + "\x1b[2J"
    assert format_table(["name"], [[name]]).splitlines()[2:] == [name.replace("\x1b", r"\x1b")]


def test_a_table_without_rows_has_its_header():
    assert format_table(["a", "bc"], []) == "a  bc\n-  --"


def test_html_shows_names_as_text():
    html = Table("", ["<i>", "n"], [("$a$<b>&\x1b", 1000)]).as_html()
    assert '<th style="text-align: left">&lt;i&gt;</th>' in html
    assert r"><span>$</span>a<span>$</span>&lt;b&gt;&amp;\x1b</td>" in html
    assert '<td style="text-align: right">1,000</td>' in html


def test_shares_leave_out_a_key_without_cycles():
    counts = {"spe0": {"b": 9999, "a": 1, "c": 0}, "spe1": {"b": 5}}
    assert share_table("%", counts, ["a"]).splitlines()[2:] == ["a   <0.1      -", "b  100.0  100.0"]


@pytest.mark.parametrize(("seconds", "text"), [(2, "2 s"), (1.2345e-5, "12.35 us"), (0, "0 ns")])
def test_a_time_gets_the_unit_that_suits_it(seconds, text):
    assert format_seconds(seconds * 1.000001) == text
