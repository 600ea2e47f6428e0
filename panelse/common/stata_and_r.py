"""Stata's and R's spellings of functions and methods, so that an error can show panelse's."""

import re

SIGNS = {
    "#": "Write Stata's c.a#c.b as a:b, c.a##c.b as a*b, and i.g#c.x as C(g):x.",
    "%": "Write R's x %in% c(1, 2) as x in (1, 2). Put backticks around an unusual name: `R&D %`.",
}
_FUNCTIONS = {
    "C(x)": "factor as.factor",
    "C(x, ref='level')": "relevel",
    "treat:C(rel, ref=-1), or C(rel, ref=-1) alone": "i",
    "missing(x)": "is.na mi isna",
    "ifelse(condition, a, b)": "cond if_else fifelse",
    "fill(x, 0)": "coalesce replace_na fillna",
    "x in (1, 2)": "inlist",
    "lag(x), or lag(x, 1:3) for several": "l L",
    "lead(x), or lead(x, 1:3) for several": "f F",
    "diff(x)": "d D",
    "log(x)": "ln",
    "x + I(x ** 2)": "poly",
    "bin(x, 10)": "ntile xtile",
    "scale(x)": "std",
    "winsor(x, 0.01)": "winsor2 Winsorize",
}
_METHODS = {
    "white": "robust r hetero vce(robust) hc",
    "ols": "iid unadjusted classical",
    "nw:L": "newey newey-west newey_west hac",
    "dk:L": "xtscc driscoll-kraay driscoll_kraay",
    "fm": "xtfmb fmb fama-macbeth",
    "cluster:firm+year": "twoway cluster2",
}


def our_function(name: str) -> str | None:
    return next((ours for ours, theirs in _FUNCTIONS.items() if name in theirs.split()), None)


def our_method(text: str) -> str | None:
    if match := re.fullmatch(r"(?:vce\(cl\w* |cl\w*\()([^()]+)\)", text.strip()):
        return "cluster:" + "+".join(match[1].split())
    name = text.strip().lower()
    return next((ours for ours, theirs in _METHODS.items() if name in theirs.split()), None)


def our_term(name: str) -> str | None:
    """panelse's spelling of a name with one of Stata's operators, such as L2.x or i.year."""
    if not (match := re.fullmatch(r"(?i)([lfdsc]|i?b|i)([0-9]*)\.(.+)", name)):
        if match := re.fullmatch(r"(?i)([lfd][0-9]*)((?:[lfd][0-9]*)+\..+)", name):  # as in LD.x
            return our_term(f"{match[1]}.{match[2]}")
        return None
    operator, count, column = match[1].lower(), match[2], our_term(match[3]) or match[3]
    if operator == "c":
        return column
    if operator in ("i", "ib", "b"):
        return f"C({column}, ref={count})" if count and operator != "i" else f"C({column})"
    if operator == "d" and count == "2":
        return f"diff(diff({column}))"
    function = {"l": "lag", "f": "lead", "d": "diff", "s": "diff"}[operator]
    return f"{function}({column}, {count})" if count not in ("", "1") else f"{function}({column})"
