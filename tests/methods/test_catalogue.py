import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelse
from panelse.common.messages import quoted
from panelse.methods.catalogue import METHODS, parse_method
from tests.helpers import make_panel


def labels(**options):
    return panelse.fit(make_panel(), "y ~ 1", **options).tidy()["method"].to_list()


@pytest.mark.parametrize(
    ("cluster", "expected"),
    [
        ([], "ols white"),
        (["firm"], "white cluster:firm"),
        (["firm", "year"], "white cluster:year cluster:firm cluster:firm+year thompson:2"),
        (["year", "firm"], "white cluster:year cluster:firm cluster:year+firm thompson:2"),
        (["firm", "region"], "white cluster:firm cluster:region cluster:firm+region"),
        (
            ["ind", "region", "year"],
            "white cluster:ind cluster:region cluster:year cluster:ind+region+year",
        ),
    ],
)
def test_default_columns_follow_the_clusters(cluster, expected):
    assert labels(cluster=cluster) == expected.split()


def test_gows_labels_work_in_any_case():
    found = labels(cluster="firm,year", se="CL-i,cl-T,CL-2,N-W:3,FM-t,FM-NW,Z2-t", lags=1)
    assert found == [
        "cluster:firm",
        "cluster:year",
        "cluster:firm+year",
        "nw:3",
        "fm",
        "fm-nw:1",
        "z2",
    ]


def test_all_takes_what_the_columns_allow():
    assert labels(se="all") == ["ols", "white", "hc0", "hc1", "hc2", "hc3"]
    by_time = labels(se="all", time="year")
    assert "dk:2" in by_time and "fm" in by_time and "thompson:2" not in by_time


PIECES = [*METHODS, ":", "+", "^", "auto", "2", "-1", "`", "firm", " ", "٣", "9" * 5000]


@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=6).map("".join)))
def test_any_text_is_a_method_or_a_usage_error(text):
    try:
        request = parse_method(text)
    except panelse.UsageError as error:
        is_about_columns = ":" in text and re.search("column|dimensions", str(error))
        assert quoted(text) in str(error) or is_about_columns
    else:
        assert request.name in {*METHODS, "all", "cl-i", "cl-t", "cl-2"}
