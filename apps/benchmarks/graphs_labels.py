"""`TrendClassifier` on scikit-learn's digits with few labels, beside `LabelSpreading`."""

import time
import warnings

import numpy as np

from apps.benchmarks.harness import seconds, table

TITLE = "Labelling digits from a few"
SETTINGS = [
    *({"kernel": "knn", "n_neighbors": k, "alpha": alpha} for k in (5, 7, 10) for alpha in (0.2, 0.8, 0.99)),
    *({"kernel": "rbf", "gamma": gamma, "alpha": alpha} for gamma, alpha in [(0.02, 0.99), (0.05, 0.99)]),
]


def run(quick):
    from sklearn.datasets import load_digits
    from sklearn.semi_supervised import LabelSpreading

    from restore.estimators import TrendClassifier

    X, y = (array[: 200 if quick else None] for array in load_digits(return_X_y=True))
    draws = [
        np.random.default_rng(seed).permutation(len(y)) >= round(len(y) / 20)
        for seed in range(1 if quick else 10)
    ]

    def measured(model):
        start, right = time.process_time(), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # LabelSpreading reaches its limit of iterations.
            for hidden in draws:
                right.append(np.mean((model.fit(X, np.where(hidden, -1, y)).transduction_ == y)[hidden]))
        return np.mean(right), min(right), (time.process_time() - start) / len(draws)

    results = {"`TrendClassifier()`": measured(TrendClassifier())}
    for kernel in ("knn", "rbf"):
        tried = [
            (measured(LabelSpreading(max_iter=200, **each)), each)
            for each in SETTINGS
            if each["kernel"] == kernel
        ]
        result, best = max(tried, key=lambda pair: pair[0])
        results[f"`LabelSpreading({', '.join(f'{name}={value!r}' for name, value in best.items())})`"] = (
            result
        )
    rows = [
        (name, f"{mean:.1%}", f"{worst:.1%}", seconds(cpu)) for name, (mean, worst, cpu) in results.items()
    ]
    return (
        f"scikit-learn's {len(y):,} digits, with 5% labelled at random, over {len(draws)} draws. The accuracy is that "
        f"on the other rows. For each kernel, `LabelSpreading` has the best of its share of {len(SETTINGS)} settings, "
        "picked on these draws. The classifier's edge weights were chosen on the same digits with other draws. Times "
        "are CPU seconds on one thread, and so hold on a busy machine.\n\n"
        + table(["Method", "Mean accuracy", "Worst draw", "CPU time of a fit"], rows)
    )
