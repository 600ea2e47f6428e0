"""A mistyped term is refused before the file is opened, and a real one never is."""

import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, make_panel

DATA = make_panel().with_columns(Intercept="z1", kind=pl.format("k]:{}", "ind"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x * C(ind) + lag(z, 1:2) + I(z1 * 2)", PANEL),
        ("y ~ Intercept + `x` + C(kind)", {}),
        ("y ~ controls | firm | endog ~ z1 + z2", {"set": "controls = x + z", "first_stage": True}),
        ("flag ~ x:z + x:C(ind) + C(region)", {"model": "logit", "margins": True}),
        ("rating ~ x", {"model": "ologit"}),
        ("y ~ x", {"model": "tobit"}),
        ("y ~ x + C(ind)", {"by": "flag", "difference": True}),
    ],
)
def test_every_term_of_a_model_can_be_kept_and_tested(formula, options):
    for term in panelse.fit(DATA, formula, **options).tidy()["term"].unique():
        tests = [] if "kind" in term else [f"{term} = 0"]
        found = panelse.fit(DATA, formula, keep=[term], test=tests, **options).tidy()
        assert set(found["term"]) == {term, *tests}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "sise"}, "--keep 'sise' matches no term. Did you mean 'size'?"),
        ({"drop": "C(yaer)"}, "--drop 'C(yaer)' matches no term. Did you mean 'C(year)'?"),
        ({"test": "C(year)[1991] = sise"}, "--test names 'sise'"),
        ({"test": "size = z"}, "--test names 'z'"),  # each is in one of the formulas only
    ],
)
def test_a_mistyped_term_is_refused_before_the_file_is_opened(options, message):
    with pytest.raises(panelse.UsageError) as refusal:
        panelse.fit("absent.csv", ["y ~ size + C(year)", "y ~ z"], **options)
    assert message in str(refusal.value)


@pytest.mark.parametrize("command", [panelse.fit, panelse.summary, panelse.diagnose])
@pytest.mark.parametrize("key", ["keep", "drop"])
def test_every_command_that_picks_terms_checks_them_first(command, key):
    with pytest.raises(panelse.UsageError, match="'sise' matches no term"):
        command("absent.csv", "y ~ size", cluster="firm", **{key: "sise"})


@pytest.mark.parametrize("options", [{"keep": "C(ind)[7]"}, {"test": "C(ind)[7] = 0"}])
def test_a_level_that_the_data_lack_is_refused_after_all(options):
    with pytest.raises(panelse.UsageError, match=r"'C\(ind\)\[7\]'"):
        panelse.fit(DATA, "y ~ C(ind)", **options)
