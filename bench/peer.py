"""Prints the seconds that lme-python takes for one bootstrap replicate on one thread."""

import statistics
import sys
import time

import lme_python
import polars


def main(path: str, formula: str, method: str, count: str, family: str) -> None:
    data = polars.read_csv(path, infer_schema_length=None)
    data = data.with_columns(polars.col(polars.Int64).cast(polars.Float64))
    fit = lme_python.glmer(formula, data, family) if family else lme_python.lmer(formula, data)
    bootstrap = lme_python.boot_glmer if family else lme_python.boot_lmer
    times = []
    for seed in range(3):
        started = time.perf_counter()
        bootstrap(formula, data, fit, nsim=int(count), method=method, seed=seed, n_jobs=1)
        times.append(time.perf_counter() - started)
    print(statistics.median(times) / int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
