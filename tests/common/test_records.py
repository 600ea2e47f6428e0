from dataclasses import field, replace

from panelse.common.records import record


@record
class Term:
    name: str
    written: str = field(default="", compare=False)


@record
class Lagged(Term):
    lag: int = 1


def test_a_record_is_compared_hashed_and_printed_by_its_fields():
    assert Term("x", "X") == Term("x") != Term("y") and len({Term("x", "X"), Term("x")}) == 1
    assert Lagged("x") != Term("x") and Lagged("x") != replace(Lagged("x"), lag=2)
    assert repr(Lagged("x")) == "Lagged(name='x', written='', lag=1)"
