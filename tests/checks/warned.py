"""Data that satisfy or break the model, and the warnings that a fit gives on them."""

import warnings

import numpy as np
from scipy import signal

import hiwcov

SHORT = {"draws": 200, "warmup": 40, "chains": 1}


def caught(fit, *arguments, **options):
    """A fit, and the text of its warnings about the model."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        posterior = fit(*arguments, **options)
    kept = [w for w in seen if issubclass(w.category, hiwcov.ModelWarning)]
    return posterior, [str(w.message) for w in kept]


def messages(X, prior=None, **options):
    return caught(hiwcov.fit, X, prior, **options)[1]


def only_message(X, prior=None, **options):
    (message,) = messages(X, prior, **options)
    return message


def rate(draw, words="", prior=None, fits=40, **options):
    """The share of fits to ``draw(rng)`` that give a warning with these words."""
    rng = np.random.default_rng(0)
    found = [messages(draw(rng), prior, **options) for _ in range(fits)]
    return np.mean([any(words in message for message in each) for each in found])


def normal(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def from_prior(n, p, rng):
    """Rows whose Σ is a draw from Model 1's prior."""
    beta, k = (p + 1) / rng.uniform(), np.arange(p)
    root = np.tril(rng.standard_normal((p, p)), -1)
    root[k, k] = np.sqrt(rng.chisquare(beta - k))
    return rng.standard_normal((n, p)) @ np.linalg.inv(root)


def one_factor(n, p, rng):
    return rng.standard_normal((n, 1)) + 1.4 * rng.standard_normal((n, p))


def student(n, p, rng, dof=5):
    return rng.standard_normal((n, p)) / np.sqrt(rng.chisquare(dof, (n, 1)) / (dof - 2))


def autoregressive(n, p, rng, slope=0.8):
    noise = rng.standard_normal((n + 50, p)) * np.sqrt(1 - slope**2)
    return signal.lfilter([1], [1, -slope], noise, axis=0)[50:]
