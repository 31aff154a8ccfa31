"""Choose the method for a fit, from its prior, its options and the shape of its data."""

from hiwcov.extended import routes
from hiwcov.extended.targets import GivenTarget
from hiwcov.model.prior import Prior
from hiwcov.numerics.chains import Sampling

# A sweep costs the cube of one size, and at most the square of it times another.
_LARGEST_CUBED, _MOST_COLUMNS = 1_000, 20_000


def choose_method(
    prior: Prior, method: str, n: float, p: int, row_option: str | None
) -> str:
    """The method to run; ``row_option`` is an option that needs the rows themselves."""
    allowed = prior.methods
    if routes.serves(prior):
        allowed = ("augmented",) if row_option else (*allowed, "augmented")
    elif row_option:
        raise ValueError(
            f"{prior} cannot take {row_option}. Use an inverse-Wishart prior, such as "
            "EqualVariance(), UnequalVariance() or FactorTarget()."
        )
    if method == "auto":
        method = "augmented" if routes.is_quicker(prior, n, p) else allowed[0]
    if method not in allowed:
        raise ValueError(
            f"method must be one of {('auto', *dict.fromkeys(allowed))} for {prior}"
            f"{f' with {row_option}' if row_option else ''}; got {method!r}."
        )
    is_turned = method == "augmented" and not isinstance(prior, GivenTarget)
    is_linear = method == "quadrature" or (is_turned and n <= _LARGEST_CUBED)
    if p > (limit := _MOST_COLUMNS if is_linear else _LARGEST_CUBED):
        raise ValueError(
            f"There are {p:,} columns, and method={method!r} takes at most {limit:,} "
            f"here. EqualVariance() takes {_MOST_COLUMNS:,} by quadrature, and so do "
            f"UnequalVariance() and FactorTarget() with up to {_LARGEST_CUBED:,} rows. "
            "Use fewer columns, or transpose the table if its rows are the variables."
        )
    return method


def check_lengths(method: str, sampling: Sampling) -> None:
    """Refuse a sampler's settings where no sampler will run."""
    lengths = sampling.draws, sampling.warmup, sampling.chains
    if method == "quadrature" and lengths != (None, None, None):
        raise ValueError(
            "draws, warmup and chains are for samplers, and this fit uses "
            "quadrature. Leave them out, or pass method='gibbs'."
        )
