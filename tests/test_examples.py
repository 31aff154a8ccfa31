"""pytest misses the examples of a class that names ``hiwcov`` as its module."""

import doctest

import numpy as np
import pytest

import hiwcov

CLASSES = [name for name in hiwcov.__all__ if isinstance(getattr(hiwcov, name), type)]
EXAMPLES = [
    example
    for name in CLASSES
    for example in doctest.DocTestFinder().find(
        getattr(hiwcov, name),
        module=False,
        globs={"np": np, name: getattr(hiwcov, name)},
    )
    if example.examples
]


def test_the_examples_of_lazy_classes_and_of_methods_are_found():
    names = {example.name for example in EXAMPLES}
    assert {"HierarchicalCovariance", "Posterior.partial_correlation"} <= names


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example):
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
