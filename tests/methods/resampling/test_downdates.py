"""Shortcuts from sums against refits with explicit dummies, where the effects are barely linked."""

import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import close, dummies, figures, matrix

STATES = 4


def waves(seed):
    """Waves of firms that share one year with the next wave. One firm has two rows to itself."""
    random = np.random.default_rng(seed)
    length, firms = int(random.integers(6, 15)), 36
    firm, age = np.divmod(np.arange(firms * length), length)
    year = 1990 + firm // int(random.integers(4, 7)) * (length - 1) + age
    firm, year = np.append(firm, [firms, firms]), np.append(year, [1900, 1901])
    x, z, noise, error = random.normal(size=(4, len(firm)))
    state = random.permutation(np.arange(firms + 1) % STATES)[firm]
    columns = {"x": x, "z": z, "d": z + error + noise, "w": random.uniform(0.2, 3, len(firm))}
    return pl.DataFrame({"firm": firm, "year": year, "state": state, "y": x + error, **columns})


def slopes(data, has_trends, is_instrumented):
    """Those of x and d, weighted, after the dummies are removed by the singular values."""
    root, firm = np.sqrt(matrix(data, "w", constant=False)), dummies(data, "firm")
    age = data.select(pl.col("year") - pl.col("year").min().over("firm")).to_numpy()
    effects = root * np.hstack([firm, dummies(data, "year"), *([firm * age] if has_trends else [])])
    values = root * matrix(data, "x", "d", "z", "y", constant=False)
    values -= effects @ np.linalg.lstsq(effects, values, 1e-9)[0]
    instruments = values[:, [0, 2 if is_instrumented else 1]]
    return np.linalg.solve(instruments.T @ values[:, :2], instruments.T @ values[:, 3])


@pytest.mark.parametrize("is_instrumented", [False, True])
@pytest.mark.parametrize("has_trends", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_jackknife_and_the_bootstrap_equal_their_refits(seed, has_trends, is_instrumented):
    data, effects = waves(seed), "firm[year] + year" if has_trends else "firm + year"
    formula = f"y ~ x | {effects} | d ~ z" if is_instrumented else f"y ~ x + d | {effects}"
    options = {"weights": "w", "keep_singletons": True, "reps": 6, "seed": 1}
    found = panelse.fit(data, formula, se="jackknife:state,bootstrap:state", **options)

    def refit(copies):
        rows = data.with_columns(w=pl.col("w") * copies[data["state"].to_numpy()])
        return slopes(rows.filter(pl.col("w") > 0), has_trends, is_instrumented)

    changes = np.array([refit(copies) for copies in 1 - np.eye(STATES)]) - refit(np.ones(STATES))
    expected = np.sqrt((STATES - 1) / STATES * np.sum(changes**2, axis=0))
    close(figures(found, "jackknife:state"), expected, 1e-6)
    random = np.random.default_rng([1, 0])
    draws = [np.bincount(random.integers(STATES, size=STATES), minlength=STATES) for _ in range(6)]
    expected = np.std([refit(copies) for copies in draws], axis=0, ddof=1)
    close(figures(found, "bootstrap:state"), expected, 1e-6)
