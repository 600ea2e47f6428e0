"""No row of data is lost: random tables with awkward contents, bare or dressed, are read whole."""

import csv
import re

import numpy as np
import openpyxl
import pytest

import panelse

NAMES = [
    "Alder Inc", "Trade and repair of motor vehicles", "Total SA", "All American Foods", "3M",
    "Source Capital", "Manufacturing: food", "Smith, Jones & Co", "S&P 500", "Mean Well",
    "Activities of households as employers", "Notes Live", "Birch",
]  # fmt: skip
TICKERS = ["AAX", "ALL", "NA", "SUM", "AVG", "BRV", "CODE", "TRUE", "NOTE", "X"]


def sparse(random, values):
    return [value if random.random() < 0.25 else "" for value in values]


def quarters(random, count):
    marks = [" (p)", " (r)", *[""] * count] if random.random() < 0.5 else [""] * count
    return [f"{2024 - at // 4}Q{4 - at % 4}{marks[at]}" for at in range(count)]


FIRST = {
    "name": lambda random, count: random.choice(NAMES, count),
    "ticker": lambda random, count: random.choice(TICKERS, count),
    "period": quarters,
    "id": lambda random, count: [f"{it:06}" for it in random.integers(5_000, size=count)],
}
OTHERS = {
    "events": lambda random, count: random.integers(3, size=count),
    "amount": lambda random, count: random.normal(50, 20, count).round(2),
    "kind": lambda random, count: random.choice(["goods", "services", "other goods"], count),
    "comment": lambda random, count: sparse(random, ["revised in the last release"] * count),
    "rare": lambda random, count: sparse(random, random.normal(size=count).round(1)),
}
TITLES = [["Output of firms by branch"], ["Table 3. Figures up to day 5 are not available"], []]
FOOTERS = [
    [["Source: the statistical office"]],
    [[], ["Figures are in millions of dollars"], ["Preliminary"]],
    [[], *([f"{number}. Counts for some districts were revised."] for number in range(80))],
]


def table(random, least=0):
    """A header and rows. `least` columns hold amounts in every row."""
    count, first = int(random.integers(8, 40)), str(random.choice(list(FIRST)))
    names = list(map(str, random.choice(list(OTHERS), random.integers(4), replace=False)))
    columns = {first: FIRST[first](random, count)} | {it: OTHERS[it](random, count) for it in names}
    for number in range(least):
        columns[f"25/05/{2018 + number}" if first == "name" else f"x{number}"] = OTHERS["amount"](
            random, count
        )
    return list(columns), [list(map(str, row)) for row in zip(*columns.values(), strict=True)]


def write(path, rows, random, is_sheet):
    if is_sheet:
        book, margin = openpyxl.Workbook(), [None] * int(random.integers(2))
        for row in rows:
            book.active.append(margin + [cell or None for cell in row])
        book.save(path)
        return
    width = max(map(len, rows)) * int(random.integers(2))  # a spreadsheet pads each line
    separator = str(random.choice([",", "\t", "|"])) if len(max(rows, key=len)) > 1 else ","
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerows(row + [""] * (width - len(row)) for row in rows)


def assert_read(found, header, rows):
    assert found.columns == header
    assert found[:, 0].cast(str).to_list() == [row[0] for row in rows]


@pytest.mark.parametrize("seed", range(150))
def test_a_clean_table_is_read_whole(seed, tmp_path):
    random = np.random.default_rng(seed)
    header, rows = table(random, least=2 * (seed % 3 == 0))
    write(path := tmp_path / "data", [header, *rows], random, is_sheet=seed % 5 == 0)
    assert_read(panelse.prepare(path).data, header, rows)


@pytest.mark.parametrize("seed", range(150))
def test_a_dressed_table_is_read_exactly_or_refused_with_a_flag_that_works(seed, tmp_path):
    random = np.random.default_rng(seed)
    header, rows = table(random, least=2)
    sums = [f"{sum(float(row[at]) for row in rows):.2f}" for at in (-2, -1)]
    gap = [""] * (len(header) - 3)
    above = [TITLES[seed % 3], []] if random.random() < 0.7 else []
    units = [["", *gap, "million USD", "per cent"]] if random.random() < 0.4 else []
    total = [["Total", *gap, *sums]] if random.random() < 0.5 else []
    footer = FOOTERS[random.integers(3)] if random.random() < 0.7 else []
    lines = [*above, header, *units, *rows, *total, *footer]
    write(path := tmp_path / "data", lines, random, is_sheet=seed % 4 == 0)
    try:
        found = panelse.prepare(path).data
    except panelse.DataError as error:
        doubted = re.search(r"--skip-lines (\d+)\S* .* --keep-lines", str(error))
        assert doubted, error
        is_data = lines[int(doubted[1]) - 1] in rows
        found = panelse.prepare(
            path, **{"keep_lines" if is_data else "skip_lines": doubted[1]}
        ).data
    assert_read(found, header, rows)


@pytest.mark.parametrize("text", ['x\n1.5\n""\n2.5\n""\n', "x\n1.5\n\n2.5\nNA\n\n"])
def test_a_list_of_one_column_keeps_its_missing_rows(text, tmp_path):
    (path := tmp_path / "list.csv").write_text(text)
    assert panelse.prepare(path).data["x"].to_list() == [1.5, None, 2.5, None]
