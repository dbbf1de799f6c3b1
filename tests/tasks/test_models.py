import ast
from pathlib import Path

import pytest

import restore
from restore.tasks.models import NOISES, PRIORS, names, noise_class, prior_class


@pytest.mark.parametrize("task", ["denoise", "deconvolve"])
def test_each_class_has_the_name_that_the_table_gives_it(task):
    """The record of a tiled run holds the class's name."""
    assert [noise_class(name, task).name for name in names(NOISES, task)] == names(NOISES, task)
    assert [prior_class(name, task).name for name in names(PRIORS, task)] == names(PRIORS, task)


def test_no_code_compares_a_noise_or_a_prior_with_a_name():
    found = []
    for path in Path(restore.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Compare):
                texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                if texts & {*NOISES, *PRIORS} and any(
                    word in ast.unparse(node) for word in ("noise", "prior")
                ):
                    found.append(f"{path.name}: {ast.unparse(node)}")
    assert not found
