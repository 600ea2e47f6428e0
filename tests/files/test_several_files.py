"""A pattern stands for its files, stacked, in every command."""

import pytest

import panelse
from tests.helpers import make_panel, same_results

DATA = make_panel()
OPTIONS = {"cluster": "firm,year", "where": "x > -1"}


def write_parts(folder, count, change=lambda number, text: text):
    for number, part in enumerate(DATA.iter_slices(-(-DATA.height // count))):
        (folder / f"{number:02}.csv").write_text(change(number, part.write_csv()))
    return str(folder / "*.csv")


CHANGES = {
    "none": lambda number, text: text,
    "no last line end": lambda number, text: text.rstrip("\n"),
    "one title": lambda number, text: "Firms and years\n\n" * (number == 1) + text,
    "one footer": lambda number, text: (
        text + ("Source: simulated" + "," * 14 + "\n") * (number == 1)
    ),
    "one in capitals": lambda number, text: text.upper() if number == 1 else text,
    "one with semicolons": lambda number, text: text.replace(",", ";") if number == 1 else text,
}


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("change", CHANGES)
def test_parts_give_what_the_whole_gives(count, change, tmp_path):
    pattern = write_parts(tmp_path, count, CHANGES[change])
    expected = panelse.fit(DATA, "y ~ x + lag(z)", **OPTIONS)
    same_results(panelse.fit(pattern, "y ~ x + lag(z)", **OPTIONS), expected)
    assert panelse.prepare(pattern).data["firm"].to_list() == DATA["firm"].to_list()


def test_every_command_takes_a_pattern(tmp_path, cli):
    pattern, saved = write_parts(tmp_path, 3), tmp_path / "saved.parquet"
    for words in (["describe"], ["summary", "x"], ["groups", "y ~ x", "--by", "year"]):
        assert cli(words[0], pattern, *words[1:]).code == 0
    assert cli("fit", pattern, "y ~ x", "--save", saved).code == 0
    assert panelse.prepare(saved).data["y"].to_list() == DATA["y"].to_list()


def test_a_column_whose_parts_cannot_meet_matters_only_if_it_is_used(tmp_path):
    (tmp_path / "a.csv").write_text("y,x,when\n1,2,2001-03-31\n2,1,2001-06-30\n")
    (tmp_path / "b.csv").write_text("y,x,when\n4,2,2001m9\n3,5,2001m12\n")
    assert panelse.fit(str(tmp_path / "*.csv"), "y ~ x").tidy()["n_obs"][0] == 4
    with pytest.raises(panelse.DataError, match="one length first"):
        panelse.fit(str(tmp_path / "*.csv"), "y ~ x | when")
