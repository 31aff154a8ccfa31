"""How fits are pickled, and how those of every release are opened.

A pickle names public classes alone. Whatever private object they hold is written as a
dict of its fields, under a name that never changes, so the package's files are free to
move: only ``HOMES`` follows them. Versions 0.1 to 0.5 named private classes by their
modules, and the same table answers for those.
"""

import sys
from functools import cached_property, partial
from pickle import UnpicklingError
from pkgutil import resolve_name
from types import MethodType, ModuleType
from typing import Any

from hiwcov import core
from hiwcov.model import embedded, prior
from hiwcov.version import __version__

#: Raise this whenever a release saves something that the one before would misread.
FORMAT = 3

#: Each name that a pickle may hold, and where it lives. A module is imported only when
#: a pickle needs it.
HOMES = {
    "BetaPrior": "hiwcov.compiled.beta:BetaPrior",
    "DiagonalTargetMixture": "hiwcov.model.mixture:DiagonalTargetMixture",
    "Embedded": "hiwcov.model.embedded:Embedded",
    "GradedSpectrum": "hiwcov.numerics.eigen:GradedSpectrum",
    "Grid": "hiwcov.compiled.quadrature:Grid",
    "Inference": "hiwcov.model.prior:Inference",
    "Integrand": "hiwcov.compiled.quadrature:Integrand",
    "LowRankMixture": "hiwcov.extensions.augmented.mixture:LowRankMixture",
    "RegressedMixture": "hiwcov.regressed:RegressedMixture",
    "Regularized": "hiwcov.model.embedded:Regularized",
    "RowFindings": "hiwcov.extensions.findings:RowFindings",
    "RowMixture": "hiwcov.extensions.augmented.mixture:RowMixture",
    "Rule": "hiwcov.compiled.quadrature:Rule",
    "ScalarTargetMixture": "hiwcov.model.mixture:ScalarTargetMixture",
    "Scatter": "hiwcov.data.scatter:Scatter",
    "SpectralMixture": "hiwcov.extensions.adaptive.distribution:SpectralMixture",
    "Spectrum": "hiwcov.numerics.eigen:Spectrum",
    "Subspace": "hiwcov.data.scatter:Subspace",
    "Whitened": "hiwcov.extensions.whitened:Whitened",
    "_beta_quantile": "hiwcov.compiled.draws:_beta_quantile",
    "reopen": "hiwcov.stored:reopen",
    # Only pickles of versions 0.1 to 0.5 look these up here.
    "AdaptiveSpectrum": "hiwcov.extensions.adaptive.prior:AdaptiveSpectrum",
    "DanielsKass": "hiwcov.priors:DanielsKass",
    "EqualVariance": "hiwcov.priors:EqualVariance",
    "FactorTarget": "hiwcov.extensions.targets:FactorTarget",
    "GivenTarget": "hiwcov.extensions.targets:GivenTarget",
    "RowReport": "types:SimpleNamespace",
    "UnequalVariance": "hiwcov.priors:UnequalVariance",
}
_NAMES = {home: name for name, home in HOMES.items()}
#: The key that marks a dict as a packed object.
_KIND = "hiwcov kind"


class Stored:
    """Pickles as plain arrays and dicts, with the version that wrote them.

    A subclass sets ``__module__`` to the public module by which pickles name it.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return reopen, (type(self), FORMAT, __version__), _packed_fields(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_upgraded(_unpacked(state)))


def reopen(kind: type, saved_format: int, saved_by: str) -> Any:
    """An empty object for pickle to fill, unless a later format wrote it."""
    if saved_format > FORMAT:
        raise UnpicklingError(
            f"This {kind.__name__} was saved by hiwcov {saved_by}, in a format that "
            f"version {__version__} cannot read. Upgrade hiwcov, or fit the data again."
        )
    return object.__new__(kind)


# Every release since 0.2 has the function under this name, so each can refuse a pickle
# of a later one in plain words.
reopen.__module__ = "hiwcov.numerics.saving"


def _name(kind: Any) -> str | None:
    """The lasting name of one of our private classes or functions."""
    return _NAMES.get(
        f"{getattr(kind, '__module__', '')}:{getattr(kind, '__name__', '')}"
    )


def _packed_fields(value: Any) -> dict[str, Any]:
    """Without any ``cached_property``, which is large and can be computed again."""
    fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return {
        name: _packed(field)
        for name, field in fields.items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def _packed(value: Any) -> Any:
    if name := _name(type(value)):
        return {_KIND: name, **_packed_fields(value)}
    if isinstance(value, partial) and (name := _name(value.func)):
        return {_KIND: name, "arguments": list(map(_packed, value.args))}
    if isinstance(value, MethodType) and _name(type(value.__self__)):
        return {_KIND: "method", "of": _packed(value.__self__), "name": value.__name__}
    return value


def _unpacked(value: Any) -> Any:
    if type(value) is not dict:
        return value
    fields = {name: _unpacked(field) for name, field in value.items()}
    name = fields.pop(_KIND, None)
    if name is None:
        return fields
    if name == "method":
        return getattr(fields["of"], fields["name"])
    kind = _find(name)
    if not isinstance(kind, type):
        return partial(kind, *map(_unpacked, fields["arguments"]))
    if issubclass(kind, tuple):
        return kind(**fields)
    made: Any = object.__new__(kind)
    vars(made).update(fields)
    return made


def _find(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"hiwcov stores nothing by the name {name!r}")
    return resolve_name(HOMES[name])


# What versions 0.1 to 0.5 wrote


def _upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a posterior or an estimator, under their present names."""
    if "_inference" in state:
        _rename(state, _law="_distribution")
        _rename(vars(state["_inference"]), law="distribution")
        whitened = getattr(state["_inference"].distribution, "whole", None)
        for holder in state["_distribution"], whitened:
            if space := getattr(holder, "space", None):
                _rename(vars(space), reader="to_coordinates", writer="to_columns")
        state.setdefault("_location", state["_scatter"].mean)
        state.setdefault(
            "_problems", getattr(state.pop("_report", None), "problems", {})
        )
    if "posterior_" in state:
        state.setdefault("_fitted_loss", state["loss"])
    if "loss" in state:  # an earlier estimator knew fewer parameters
        return resolve_name("hiwcov:HierarchicalCovariance")().get_params() | state
    return state


def _rename(fields: dict[str, Any], **new_names: str) -> None:
    for old in fields.keys() & new_names.keys():
        fields[new_names[old]] = fields.pop(old)


#: The modules that pickles name and that no longer exist, with their parents.
VANISHED = [
    "adaptive",
    "adaptive.distribution",
    "adaptive.prior",
    "augmented",
    "augmented.mixture",
    "checks.rows",
    "data.subspace",
    "extended",
    "extended.mixture",
    "extended.row_mixture",
    "extended.targets",
    "extended.whitened",
    "inference",
    "inference.draws",
    "inference.quadrature",
    "inference.result",
    "laws",
    "laws.embedded",
    "laws.inverse_wishart",
    "laws.spectral",
    "model.inference",
    "numerics.saving",
    "paper",
    "paper.beta",
    "paper.draws",
    "paper.mixture",
    "paper.priors",
    "paper.quadrature",
    "scatter",
    "spectrum",
    "subspace",
    "targets",
]

for _path in VANISHED:
    _module = sys.modules[f"hiwcov.{_path}"] = ModuleType(f"hiwcov.{_path}")
    vars(_module)["__getattr__"] = _find

# Three modules remain, but have lost a class or the names of two densities.
vars(embedded)["__getattr__"] = vars(prior)["__getattr__"] = _find
vars(core).update(_power_law=core.power_law, _gamma_scales=core.gamma_scales)
