"""One job in another package: python peers.py PEER FILE FORMULA

It prints the first regressor's standard errors, in the order of panelse's columns.
"""

import importlib
import sys


def read(path):
    import pandas

    return (
        pandas.read_csv(path, engine="pyarrow")
        if path.endswith(".csv")
        else pandas.read_parquet(path)
    )


def like_fixest(name, path, formula):
    package = importlib.import_module(name)
    estimator = package.fepois if formula.startswith("count") else package.feols
    options = {"vcov": "hetero", "ssc": package.ssc(G_df="conventional"), "copy_data": False}
    if formula.startswith("count"):  # panelse's likelihood models take no (n−1)/(n−K)
        options["ssc"] = package.ssc(G_df="conventional", k_adj=False)
    if name == "fereg":  # at its best on a polars frame
        import polars

        data = polars.read_csv(path) if path.endswith(".csv") else polars.read_parquet(path)
    else:
        data = read(path)
    model = estimator(formula, data, **options)
    yield model.se()["x1"]
    for clusters in ("year", "firm", "firm+year"):
        model.vcov({"CRV1": clusters})
        yield model.se()["x1"]


def statsmodels(name, path, formula):
    import statsmodels.api as sm
    from statsmodels.stats import sandwich_covariance

    data = read(path)
    y, x = data["y"].to_numpy(), sm.add_constant(data.filter(regex="^x").to_numpy())
    firm, year = data["firm"].factorize()[0], data["year"].to_numpy()
    if name == "statsmodels-logit":
        model = sm.Logit(y, x).fit(disp=0)
        both = sandwich_covariance.cov_cluster_2groups(model, firm, year, use_correction=False)[0]
        yield both[1, 1] ** 0.5
        return
    model = sm.OLS(y, x).fit()
    both, by_firm, by_year = sandwich_covariance.cov_cluster_2groups(model, firm, year)
    yield from (v[1, 1] ** 0.5 for v in (model.cov_HC1, by_year, by_firm, both))


def linearmodels(name, path, formula):
    from linearmodels import FamaMacBeth

    data = read(path).set_index(["firm", "year"])
    yield FamaMacBeth(data["y"], data.filter(regex="^x").assign(one=1.0)).fit().std_errors["x1"]


def rolling(name, path, formula):
    """Over rows and not calendar months, which spares it the gaps."""
    import statsmodels.api as sm
    from statsmodels.regression.rolling import RollingOLS

    for _, firm in read(path).groupby("firm"):
        x = sm.add_constant(firm["x1"].to_numpy())
        RollingOLS(firm["y"].to_numpy(), x, 60, min_nobs=24, expanding=True).fit(params_only=True)
    return ()


def floor(name, path, formula):
    import polars

    polars.scan_parquet(path).select(polars.all().sum()).collect(engine="streaming")
    return ()


def imports(name, path, formula):
    for module in ("numpy", "polars", "typer", "rich"):
        importlib.import_module(module)
    return ()


PEERS = {
    "fereg": like_fixest,
    "pyfixest": like_fixest,
    "statsmodels": statsmodels,
    "statsmodels-logit": statsmodels,
    "linearmodels": linearmodels,
    "RollingOLS": rolling,
    "floor": floor,
    "imports": imports,
}

if __name__ == "__main__":
    print(*PEERS[sys.argv[1]](*sys.argv[1:]))
