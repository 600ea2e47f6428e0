"""Stata's and R's spellings of functions and methods, so that an error can show panelse's."""

import re

SIGNS = {
    "#": "Write Stata's c.a#c.b as a:b, c.a##c.b as a*b, and i.g#c.x as C(g):x.",
    "%": "Write R's x %in% c(1, 2) as x in (1, 2), and its a %% b as a % b.",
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
    "between(x, low, high)": "inrange",
    "case(condition, a, condition, b, otherwise)": "case_when fcase",
    "least(a, b)": "pmin rowmin",
    "greatest(a, b)": "pmax rowmax",
    "row_sum(a, b)": "rowtotal rowSums",
    "row_mean(a, b)": "rowmean rowMeans",
    "a % b": "mod",
    "ceil(x)": "ceiling",
    "count()": "n",
    "n_distinct(x)": "nunique nvals uniqueN",
    "sum(x)": "total",
    "mean(x, weight=w)": "weighted.mean wtmean",
    "quantile(x, 0.25)": "pctile",
    "sum(x, window=-11:0)": "rollsum rollapply rolling rangestat",
    "carry(x, n)": "ffill na.locf carryforward",
    "date(year, month, day)": "mdy ymd make_date",
    "date(x)": "as.Date to_datetime",
    "period(date, 'month')": "mofd qofd floor_date",
    "add_months(date, n)": "intnx",
    "number(x)": "real destring as.numeric",
    "text(x)": "string tostring as.character",
    "concat(a, b)": "paste paste0",
    "length(x)": "strlen nchar",
    "strip(x)": "strtrim trimws",
    "upper(x)": "toupper strupper",
    "lower(x)": "tolower strlower",
    "contains(x, 'text')": "strpos grepl str_detect",
    "replace(x, 'a', 'b')": "subinstr gsub",
    "fama_french(sic, 48)": "ffind sicff",
}
_METHODS = {
    "white": "robust r hetero vce(robust) hc",
    "ols": "iid unadjusted classical",
    "nw:L": "newey newey-west newey_west hac",
    "dk:L": "xtscc driscoll-kraay driscoll_kraay",
    "fm": "xtfmb fmb fama-macbeth",
    "cluster:firm+year": "twoway cluster2",
}
_STEPS = {
    "let(size = log(at))": "gen generate replace mutate assign with_columns transform",
    "let(peers = mean(roa, by=ind^year))": "egen bysort bys by gegen",
    "let(roa = winsor(roa, 0.01, by=year))": "winsor winsor2",
    "let(decile = bin(size, 10, by=month))": "xtile",
    "each(a + b, log(_), prefix='ln_')": "across foreach",
    "keep(at >= 10)": "filter subset where query dropna drop_na",
    "join('other.csv', gvkey, fyear)": "merge joinby left_join merge_asof rangejoin",
    "join('other.csv', gvkey, fyear, how='inner')": "inner_join",
    "join('other.csv', gvkey, fyear, how='full')": "full_join",
    "join('other.csv', gvkey, fyear, how='anti')": "anti_join",
    "append('other.csv')": "bind_rows rbind concat",
    "collapse(roa = mean(roa), by=ind^year)": "summarise summarize group_by groupby aggregate agg",
    "distinct(gvkey, fyear, last=datadate)": "duplicates drop_duplicates unique slice_max isid",
    "long(inc = 'inc*', into=year) or wide(inc, from=year, by=id)": "reshape",
    "long(inc = 'inc*', into=year)": "pivot_longer melt gather",
    "wide(inc, from=year, by=id)": "pivot_wider pivot dcast spread",
    "panel(gvkey, fyear)": "xtset tsset",
    "complete(gvkey, fyear)": "tsfill fillin",
    "select(gvkey, fyear, 'ret*')": "order relocate",
    "fit(y ~ x | firm)": "predict reg regress reghdfe areg feols lm",
    "groups(ret ~ mkt, by=permno, window=60)": "statsby asreg rolling",
    "balance(treated ~ size + age)": "ebalance ebalfit ebal weightit",
    "match(treated ~ size + age, caliper=0.05)": "psmatch2 psmatch matchit teffects",
}


def our_step(name: str) -> str | None:
    return next((ours for ours, theirs in _STEPS.items() if name in theirs.split()), None)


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
