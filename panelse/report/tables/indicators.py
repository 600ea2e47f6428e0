"""The journal table's rows of Yes and No: hidden controls, hidden dummies and fixed effects."""

from collections.abc import Iterator, Sequence

from panelse.formula.terms import distinct_terms, named, same_as
from panelse.formula.tree import term_name
from panelse.regression.results import ModelResult
from panelse.report.tables.view import View


def indicator_rows(models: Sequence[ModelResult], view: View) -> Iterator[list[str]]:
    """The rows of Yes and No. Dummies within a hidden --set get no row of their own."""
    variables = list(dict.fromkeys(name for model in models for name in model.variables))
    shown, covered = set(view.as_kept(variables)), set()
    for name in view.sets:
        members = view.matching(name, variables)
        is_chosen = name in view.display.drop or view.display.keep
        if is_chosen and members and not shown.intersection(members):
            covered.update(members)
            yield [_capital(view.name(name)), *(_has_set(model, name, view) for model in models)]

    for stem in distinct_terms(it.stem for it in variables if it.has_level and it not in covered):
        if not shown.intersection(named(stem, variables)):
            columns = " × ".join(view.name(part.variable or part.written) for part in stem.parts)
            name = view.label(stem) or f"{_capital(columns)} dummies"
            yield [name, *(_yes_or_no(bool(named(stem, it.variables))) for it in models)]
    for effect in distinct_terms(effect for model in models for effect in model.effects):
        name = _capital(" × ".join(view.name(part.written) for part in effect.parts))
        yield [f"{name} effects", *(_yes_or_no(bool(same_as(effect, it.effects))) for it in models)]


def _has_set(model: ModelResult, name: str, view: View) -> str:
    own = model.setup.names.sets.get(name)
    members = view.sets[name] if own is None else list(map(term_name, own))
    found = [bool(named(member, model.variables)) for member in members]
    return "Some" if any(found) and not all(found) else _yes_or_no(any(found))


def _yes_or_no(holds: bool) -> str:
    return "Yes" if holds else "No"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
