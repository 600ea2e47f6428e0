"""The journal table's rows of Yes and No: hidden controls, hidden dummies and absorbed effects."""

from collections.abc import Iterator, Sequence

from panelse.estimation.results import ModelResult
from panelse.formula.tree import term_name
from panelse.report.tables.view import View, factors_in, named, stem_of, variable_in


def indicator_rows(models: Sequence[ModelResult], view: View) -> Iterator[list[str]]:
    """Dummies that belong to a hidden --set get no row of their own."""
    variables = list(dict.fromkeys(name for model in models for name in model.variables))
    shown, covered = set(view.as_kept(variables)), set()
    for name in view.sets:
        members = view.matching(name, variables)
        is_chosen = name in view.display.drop or view.display.keep
        if is_chosen and members and not shown.intersection(members):
            covered.update(members)
            yield [_capital(view.name(name)), *(_has_set(model, name, view) for model in models)]

    dummies = [it for it in variables if stem_of(it) != it and "C(" in it and it not in covered]
    for stem in dict.fromkeys(map(stem_of, dummies)):
        if not shown.intersection(named(stem, variables)):
            name = view.label(stem) or f"{_capital(_variables_of(stem, view))} dummies"
            yield [name, *(_yes_or_no(bool(named(stem, it.variables))) for it in models)]

    for effect in dict.fromkeys(effect for model in models for effect in model.effects):
        name = _capital(" × ".join(map(view.name, effect.split("^"))))
        yield [f"{name} effects", *(_yes_or_no(effect in model.effects) for model in models)]


def _has_set(model: ModelResult, name: str, view: View) -> str:
    own = model.setup.names.sets.get(name)
    members = view.sets[name] if own is None else list(map(term_name, own))
    found = [bool(named(member, model.variables)) for member in members]
    return "Some" if any(found) and not all(found) else _yes_or_no(any(found))


def _variables_of(stem: str, view: View) -> str:
    """year for C(year), and size × ind for size:C(ind)."""
    return " × ".join(view.name(variable_in(factor)) for factor in factors_in(stem))


def _yes_or_no(holds: bool) -> str:
    return "Yes" if holds else "No"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
