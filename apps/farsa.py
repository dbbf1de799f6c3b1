"""The ℓ1 logistic regressions of Chen, Curtis and Robinson, "A reduced-space algorithm for minimizing
ℓ1-regularized convex functions": ``python -m apps.farsa [LIBSVM_FILE ...] [--unscaled] [--quick]``.
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn import datasets

from apps.benchmarks.harness import positive_seconds, table
from apps.l1_problems import solve
from restore.losses import Logistic

#: Tables 1 to 3, for scaled data: samples, features, % of zeros, and FaRSA's evaluations, products and iterations.
PUBLISHED = {
    "breast-cancer": (683, 10, 0, 14, 36, 11),
    "heart": (270, 13, 7.7, 9, 40, 8),
    "sonar": (208, 60, 41.7, 27, 140, 17),
    "mnist": (30001, 784, 37.7, 50, 1597, 39),
    "australian": (690, 14, 0, 14, 62, 11),
    "splice": (1000, 60, 5, 14, 24, 9),
    "a9a": (32561, 123, 22, 65, 483, 34),
    "w8a": (49749, 300, 21.3, 41, 516, 23),
    "mushrooms": (8124, 112, 97.3, 27, 23, 14),
    "gisette": (6000, 5000, 84.6, 185, 933, 88),
    "real-sim": (72309, 20958, 91.9, 26, 248, 18),
    "rcv1": (20242, 47236, 98.8, 17, 102, 16),
    "news20": (19996, 1355191, 99.9, 23, 133, 18),
}
TIME_LIMIT = 600
METHODS = "farsa", "obm", "newton-cbas", "owlqn", "gsom"


def scaled(X):
    """Each column centred and put into [−1, 1], as in the paper's equation (23)."""
    X = X - X.mean(axis=0)
    return X / np.where(X.any(axis=0), np.abs(X).max(axis=0), 1.0)


def bundled(scale):
    """scikit-learn's own data sets as two classes each, with the name of the paper's nearest in kind and size."""
    prepare = scaled if scale else np.asarray
    X, labels = datasets.load_breast_cancer(return_X_y=True)
    yield "scikit-learn's breast cancer", prepare(X), labels, "breast-cancer"
    X, labels = datasets.load_wine(return_X_y=True)
    yield "scikit-learn's wine, class 0 or not", prepare(X), labels == 0, "heart"
    X, labels = datasets.load_digits(return_X_y=True)
    yield "scikit-learn's digits, 0–4 or 5–9", X / 16 if scale else X, labels >= 5, "mnist"


def from_file(path):
    X, labels = datasets.load_svmlight_file(str(path))
    return path.name, X, labels, next((name for name in PUBLISHED if path.name.startswith(name)), None)


def compare(data, time_limit=TIME_LIMIT):
    rows, others = [], []
    for name, X, labels, counterpart in data:
        loss, beta = Logistic(X, labels), 1 / X.shape[0]
        # The paper stops at an absolute 1e-6, and our tol is relative to forces of about β√n.
        tol = 1e-6 / (beta * np.sqrt(loss.size))
        results = [solve(loss, beta, method, tol=tol, time_limit=time_limit) for method in METHODS]
        farsa = results[0]
        zeros = f"{100 * np.mean(farsa.x == 0):.1f}"
        rows.append([name, *X.shape, zeros, farsa.n_gradients, farsa.n_hessian_products, farsa.n_iter])
        if counterpart:
            rows.append([f"*the paper's {counterpart}, scaled*", *PUBLISHED[counterpart]])
        cells = (
            f"{r.objective:.7f} in {r.n_iter}" + ("" if r.converged else f", {r.status}") for r in results
        )
        others.append([name, *cells])
    return "\n\n".join(
        [
            "ℓ1 logistic regression with β = 1/N, to the paper's tolerance. FaRSA's work:",
            table(
                ["Data", "N", "Features", "% of zeros", "Evaluations", "Hessian products", "Iterations"], rows
            ),
            "The objective that each method reaches, and in how many iterations:",
            table(["Data", *METHODS], others),
        ]
    )


def report(quick, scale=True, time_limit=TIME_LIMIT):
    return (
        "The paper's LIBSVM data sets are not shipped, so scikit-learn's bundled ones were used. The paper's rows "
        "are other data of a like kind, and show only the order of the work. "
        + compare(list(bundled(scale))[: 2 if quick else 3], time_limit)
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m apps.farsa", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="data in LIBSVM format, used as it is")
    parser.add_argument("--unscaled", action="store_true", help="do not scale the bundled data sets")
    parser.add_argument("--quick", action="store_true", help="only the two small bundled data sets")
    parser.add_argument(
        "--time-limit", type=positive_seconds, default=TIME_LIMIT, metavar="SECONDS", help="for each run"
    )
    arguments = parser.parse_args()
    try:
        print(
            compare(map(from_file, arguments.files), arguments.time_limit)
            if arguments.files
            else report(arguments.quick, not arguments.unscaled, arguments.time_limit)
        )
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
