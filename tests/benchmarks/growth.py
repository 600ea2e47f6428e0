"""The axes along which a job can grow. Each has a size, and makes a file and arguments for any."""

FILE = "wide100.parquet"  # 93,000 simulated firm-years, shuffled


def regress_on(term, count):
    return "y ~ " + " + ".join(term.format(i + 1) for i in range(count))


def lets(count):
    flags = [f"--let=v{i + 1} = log(abs(x{i % 100 + 1}) + {i + 1})" for i in range(count)]
    return [FILE, f"y ~ I({regress_on('v{}', count)[4:]})", *flags]


def list_items(count):
    return [FILE, "y ~ x1", "--where", f"firm in ({','.join(map(str, range(0, 2 * count, 2)))})"]


def branches(count):
    pairs = ", ".join(f"x1 < {-3 + 6 * i / count:.4f}, {i}" for i in range(count))
    return [FILE, f"y ~ case({pairs}, 0)"]


def summed(count):
    return [FILE, f"y ~ row_sum({', '.join(f'x{i % 100 + 1} * {i}' for i in range(count))})"]


AXES = {
    "lags": (10, lambda count: [FILE, regress_on("lag(x{})", count)]),
    "lets": (50, lets),
    "statistics": (10, lambda count: [FILE, regress_on("winsor(lag(x{}), 0.01, by=year)", count)]),
    "terms": (10, lambda count: [FILE, regress_on("log(abs(x{}))", count)]),
    "formulas": (5, lambda count: [FILE, *(f"y ~ lag(x{i + 1})" for i in range(count))]),
    "list items": (1_000, list_items),
    "branches": (100, branches),
    "summands": (100, summed),
    "columns": (30, lambda count: [f"wide{count}.csv", "y ~ x1 + lag(x2)"]),
}
