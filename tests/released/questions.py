"""What is asked of each saved object, both when it is written and when it is opened."""

import warnings

import numpy as np

import hiwcov


def ask(saved, X):
    """The answers by name, in a form that JSON holds. ``X`` has the rows of the fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the saved chains are very short
        if isinstance(saved, hiwcov.Posterior):
            answers = _ask_posterior(saved, X)
        elif isinstance(saved, hiwcov.HierarchicalCovariance):
            answers = _ask_estimator(saved, X)
        elif hasattr(saved, "common_scale"):
            answers = _ask_hyperprior(saved)
        else:
            answers = {"repr": repr(saved), "methods": saved.methods}
    return {name: np.asarray(value).tolist() for name, value in answers.items()}


def ask_more(saved):
    """The questions that came with version 0.2."""
    posterior = getattr(saved, "posterior_", saved)
    if not isinstance(posterior, hiwcov.Posterior):
        return {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        facts = posterior.summary().facts
        answers = {
            "correlation": np.nan_to_num(posterior.correlation()),
            "partial_correlation": np.nan_to_num(posterior.partial_correlation()),
            "row_weights": getattr(posterior, "row_weights", []),
            # Warnings may be reworded, and the rest of the summary may not.
            "facts": [text for name, text in facts.items() if "warning" not in name],
        }
    return {name: np.asarray(value).tolist() for name, value in answers.items()}


def ask_briefly(posterior, X):
    """For a fit with a thousand columns: a corner of each matrix."""
    answers = {
        "covariance": posterior.covariance()[2:6, 2:6],
        "precision": posterior.precision()[2:6, 2:6],
        "shrinkage": posterior.shrinkage,
        "density": posterior.predictive_log_density(X[:2]),
    }
    return {name: np.asarray(value).tolist() for name, value in answers.items()}


def _ask_hyperprior(prior):
    phi = np.array([[0.5, 2.0, 30.0], [7.0, 1.0, 4.0]])
    return {
        "bounds": [prior.lower, min(prior.upper, 1e300)],
        "common_scale": prior.common_scale,
        "density": prior.log_density(np.array([5.0, 80.0]), phi),
    }


def _ask_posterior(posterior, X):
    weights, covariance = np.linspace(1, 2, posterior.p), posterior.covariance()
    answers = {
        "prior": repr(posterior.prior),
        "method": posterior.method,
        "sizes": [posterior.n, posterior.p, posterior.dimension],
        "labels": list(getattr(covariance, "columns", [])),
        "covariance": covariance,
        "stein": posterior.covariance("stein"),
        "precision": posterior.precision(),
        "location": posterior.location,
        "shrinkage": posterior.shrinkage,
        "sample": posterior.sample(1, seed=3),
        "interval": posterior.interval("eigenvalues", draws=50),
        "value_at_risk": posterior.value_at_risk(weights),
        "expected_shortfall": posterior.expected_shortfall(weights),
        "density": posterior.predictive_log_density(X[:2]),
        "title": repr(posterior).splitlines()[0],
    }
    if posterior.method != "spectral":
        answers["beta"] = posterior.beta_quantile([0.1, 0.5])
    if posterior.method != "quadrature":
        answers["ess"] = posterior.diagnostics()["ess_bulk"]
        answers |= {f"last {k}": v[:, -1] for k, v in posterior.chains.items()}
    return answers


def _ask_estimator(model, X):
    model.set_params(**model.get_params())
    answers = {"repr": repr(model)}
    if hasattr(model, "covariance_"):
        answers |= _ask_posterior(model.posterior_, X) | {
            "covariance_": model.covariance_,
            "location_": model.location_,
            "shrinkage_": model.shrinkage_,
            "get_precision": model.get_precision(),
            "mahalanobis": model.mahalanobis(X[:3]),
            "score": model.score(X),
        }
    return answers
