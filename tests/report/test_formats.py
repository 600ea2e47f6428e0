import csv
import io
import json
import re
import shutil
import subprocess

import polars as pl
import pytest

import panelse
from panelse.report.report import contents_of
from tests.helpers import SAMPLE, close, figures, make_panel

NASTY = [
    "R&D_%",
    "a$b#{c}~^\\d",
    "[red]x[/red]",
    "\x1b[31mesc",
    "=1+1",
    "^x.*$",
    "*",
    "a|b<i>",
    "Größe β 中",
    "weight",
    "c0",
    "kept",
    "Intercept",
    "new\nline",
]


@pytest.fixture(scope="module")
def nasty():
    """Users' text as column names, category levels, a cluster name and a label."""
    data = make_panel(firms=40)
    columns = {
        name: make_panel(seed, firms=60)["x"].head(data.height) for seed, name in enumerate(NASTY)
    }
    level = data["firm"].replace_strict({100 + i: NASTY[i % len(NASTY)] for i in range(40)})
    frame = pl.DataFrame(
        {"y": data["y"], "@firm_%": data["firm"], "level": level, "z": data["z"], **columns}
    )
    formula = "y ~ z + C(level) + " + " + ".join(f"`{name}`" for name in NASTY)
    return lambda **more: panelse.fit(
        frame, formula, cluster="@firm_%", label={"z": "-2+3 [b] $"}, stars=True, **more
    )


def test_users_text_stays_text(nasty):
    result = nasty()
    assert len(set(result.terms())) == 2 * len(NASTY) + 1
    text = result.to_text()
    assert "[red]x[/red]" in text and "\\x1b[31mesc" in text and "\x1b" not in text
    names = [row[0] for row in csv.reader(io.StringIO(result.to_csv()))]
    assert "'=1+1" in names and not any(name[0] in "=+-@" for name in names)
    rows = [line for line in result.to_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {5}
    assert "<i>" not in result.to_markdown() + result._repr_html_()
    assert "`\x1b[31mesc`" in json.loads(result.to_json())["models"][0]["terms"]


# What people paste into labels from papers and word processors.
SIGNS = (
    "÷ × ± ≠ ≈ ≤ ∞ √ ∈ ∂ → ′ • † ‡ § ‰ ¼ ½ ¾ ¢ £ € © ® ™ ∆ ∑ µ β₁ xᵢₜ R² m⁻¹"
    " a\u2010b c\u2011d 1\u2009000 5\u202f%"
)


def test_latex_sets_the_signs_that_labels_hold():
    def latex(label):
        return panelse.fit(make_panel(), "y ~ x", se="ols", label={"x": label}).to_latex()

    assert "U+" not in latex(SIGNS)
    assert r"$\Delta$ROA\textsubscript{t$-$1} $\div$ 2 &" in latex("∆ROAₜ₋₁ ÷ 2")
    assert "[U+4E2D]" in latex("中")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs texlive-latex-recommended")
def test_latex_compiles_whatever_the_names_hold(nasty, tmp_path):
    tables = [
        nasty(),
        nasty(layout="models", show="ci", test="z = 0", dist="normal"),
        panelse.fit(SAMPLE, "roa ~ pb", cluster="firm,year", se="all", psd="repair", show="p"),
        panelse.diagnose(SAMPLE, "roa ~ pb", cluster="firm,year"),
        nasty(layout="models", title="a$b#{c}~^\\d", note="[x] -- y", heading="*"),
        panelse.fit(SAMPLE, ["roa ~ C(year)"] * 12, se="white", layout="models", title="Long"),
        panelse.summary(SAMPLE, "roa + pb", let="b = pb > 2", by="b", difference=True, title="*"),
        nasty(title=SIGNS, note=SIGNS),
        panelse.describe(SAMPLE),
        panelse.simulate("components", rho=0.5, reps=3),
    ]
    (tmp_path / "tables.tex").write_text(
        "\\clearpage\n".join(t.to_latex() for t in tables), "ascii"
    )
    page = (
        r"\documentclass[11pt]{article}\usepackage{booktabs}\textwidth=6.5in\textheight=9in"
        r"\begin{document}\input{tables}\end{document}"
    )
    (tmp_path / "page.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-800:]
    assert "too large" not in done.stdout and "Overfull" not in done.stdout


@pytest.mark.parametrize("show", ["t", "se", "p", "ci"])
@pytest.mark.parametrize("layout", ["methods", "models"])
def test_a_wide_table_fits_80_columns_and_loses_nothing(show, layout):
    name = "a_very_long_name_" * 6
    data = make_panel().rename({"x": name})
    result = panelse.fit(
        data, [f"y ~ {name} + z"] * 3, cluster="firm,year", se="all", show=show, layout=layout
    )
    assert max(map(len, repr(result).splitlines())) <= 80
    assert "…" not in repr(result)
    if show == "t":
        assert all(f"{t:.3f}" in result.to_text() for t in result.tidy()["statistic"].drop_nulls())


def test_numbers_line_up_and_tiny_ones_show():
    text = panelse.fit(
        make_panel(), "y ~ I(x*1e5) + I(z*1e12) + I(w/1e4)", se="ols", stars=True
    ).to_text()
    rows = [line for line in text.splitlines() if line.startswith((" I(", " Intercept"))]
    assert len({tuple(m.start() for m in re.finditer(r"\.", row)) for row in rows}) == 1
    assert not re.search(r"0\.0+\s", text) and "e-13" in text


def test_stars_follow_the_p_values():
    result = panelse.fit(make_panel(3), "y ~ x + z + z1 + w + C(region)", se="white", stars=True)
    rows = result.to_text().splitlines()[-11:-3]
    expected = [(p < 0.1) * 1 + (p < 0.05) + (p < 0.01) for p in figures(result, field="p_value")]
    assert [row.count("*") for row in rows] == expected and len(set(expected)) > 1


def test_csv_is_the_table_at_full_precision():
    result = panelse.fit(
        make_panel(),
        "y ~ x + C(region)",
        cluster="firm,year",
        show="se",
        drop="C(region)",
        label="x=Size",
    )
    table = pl.read_csv(result.to_csv().encode())
    assert table["term"].to_list() == ["Size", "Intercept"]
    assert table["thompson:2"].to_list() == figures(result, "thompson:2").tolist()


def test_json_is_strict_and_complete():
    result = panelse.fit(
        make_panel(), "y ~ x + market", cluster="firm,year", se="cluster,fm,z2", test="x = 1"
    )
    document = json.loads(result.to_json(), parse_constant=pytest.fail)
    (model,) = document["models"]
    clustered, fm, z2 = model["methods"]
    assert (document["schema"], document["version"]) == (1, panelse.__version__)
    assert document["options"]["ssc"] == "each" and model["clusters"] == {"firm": 24, "year": 12}
    close(clustered["vcov"], result.vcov("cluster:firm+year"))
    assert fm["results"][1]["estimate"] is None and z2["vcov"] is None
    assert clustered["tests"][0]["restrictions"] == 1


def test_the_journal_table():
    formulas = ["y ~ x", "y ~ x + z | firm + year"]
    result = panelse.fit(make_panel(), formulas, se="cluster:firm", layout="models", test="x = z")
    rows = {line[:16].strip(): line[16:].split() for line in result.to_text().splitlines()}
    tidy = result.tidy().filter(term="x")
    assert rows["x"] == [f"{value:.4f}" for value in tidy["estimate"]]
    assert all(f"({t:.3f})" in result.to_text() for t in tidy["statistic"])
    assert (
        rows["Firm effects"] == ["No", "Yes"]
        and len(rows["R²"]) == 2
        and len(rows["F: x = z"]) == 1
    )
    assert "clustered by firm" in result.to_text()
    assert pl.read_csv(result.to_csv().encode()).columns == ["term", "statistic", "(1)", "(2)"]


def test_a_misspelt_term_to_keep_is_an_error():
    with pytest.raises(panelse.UsageError, match="market"):
        panelse.fit(make_panel(), "y ~ x + market", keep="makret")


@pytest.mark.parametrize(
    ("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plots_are_drawn_and_repeat_to_the_byte(nasty, tmp_path, kind, mark):
    reports = [
        nasty(keep="`a$b#{c}~^\\d`,z"),
        panelse.simulate("thompson-b", reps=5, absorb="year"),
        panelse.diagnose(make_panel(), "y ~ x", cluster="firm,year"),
    ]
    for report in reports:
        report.save(tmp_path / f"plot.{kind}")
        assert (tmp_path / f"plot.{kind}").read_bytes().startswith(mark)
    reports[-1].save(tmp_path / f"again.{kind}")
    assert (tmp_path / f"again.{kind}").read_bytes() == (tmp_path / f"plot.{kind}").read_bytes()


def test_the_levels_of_one_numeric_factor_are_drawn_along_their_axis():
    from matplotlib.figure import Figure

    formula, options = "y ~ z + x:C(ind, ref=2) | firm", {"se": "white,cluster:firm"}
    result = panelse.fit(make_panel(), formula, drop="z", **options)
    contents_of(result).draw(figure := Figure())
    white, clustered, reference = (line for line in figure.axes[0].lines[1:])
    assert reference.get_xydata().tolist() == [[2, 0]]
    assert ((white.get_xdata() + clustered.get_xdata()) / 2).round(9).tolist() == [0, 1, 3, 4]
    assert white.get_ydata().tolist() == result.tidy().filter(method="white")["estimate"].to_list()
    contents_of(panelse.fit(make_panel(), formula, **options)).draw(figure := Figure())
    assert len(figure.axes) == 5
