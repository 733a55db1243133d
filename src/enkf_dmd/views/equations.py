"""A nonlinear model's equations, in the user's names and units."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.subset import whole_of
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.listing import plus_minus


def has_equations(fit: Fitted[Any]) -> bool:
    """Whether its model is the nonlinear one."""
    return bool(fit.model.name == "nonlinear")


def attractor_of(fit: Fitted[Any]) -> str:
    """See `NonlinearDMD.attractor`. Only the rates' errors tell whether an orbit attracts."""
    model: Any = whole_of(fit.model)
    kind: str = model.attractor().kind
    return (
        "neutral orbit" if kind == "limit cycle" and kind not in model.decompose().kinds else kind
    )


def _observed(fit: Fitted[Any]) -> tuple[list[str], Array]:
    """The (c,) observed coordinates' names, and the size of a whitened unit in their own."""
    sensors, loadings = fit.model.sensors, fit.model.observation.lift.loadings
    names, units = [f"a{j + 1}" for j in range(loadings.shape[1])], np.median(sensors.units)
    if np.count_nonzero(loadings) == loadings.shape[1]:  # they are sensors
        places = np.abs(loadings).argmax(axis=0)
        labels, units = fit.layout.sensor_names(), sensors.units[places]
        own = [(j, labels[j]) for j in np.flatnonzero(sensors.active)[places]]
        names = [label if isinstance(label, str) else f"x{j + 1}" for j, label in own]
    units = np.broadcast_to(units, len(names))
    if fit.real:
        return names, units
    return [f"{part}({name})" for name in names for part in ("Re", "Im")], units.repeat(2)


def coordinates(fit: Fitted[Any]) -> tuple[list[str], Array, Array]:
    """The (k,) names, with any inputs last, and the factors and offsets that give them units."""
    (names, units), model, step = _observed(fit), fit.model, fit.clock.step
    factors, offsets = units * model.observation.scales, units * model.observation.centres
    orders, sizes = model.hidden.T
    if model.chained:
        more, sizes = [names[0] + "'" * int(n) for n in orders], 1 / (sizes * step**orders)
    else:
        more = [f"{names[0]}(t + {lead * step:.4g})" for lead in orders]
    offsets = np.append(offsets, np.full(len(more), offsets[0] * (not model.chained)))
    names, factors = names + more, np.append(factors, factors[0] * sizes)
    if not (inputs := fit.inputs):
        return names, factors, offsets
    labels = inputs.names or [f"u{j + 1}" for j in range(len(inputs.scales))]
    return names + labels, np.append(factors, inputs.scales), np.append(offsets, inputs.centres)


def _term(names: list[str], powers: Array) -> str:
    own = ((name, power) for name, power in zip(names, powers, strict=True) if power)
    return " ".join(name + f"^{power}" * int(power > 1) for name, power in own) or "1"


def equation_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `NonlinearDMD.equations`."""
    (names, factors, offsets), known, field = (
        coordinates(fit),
        fit.model.coefficients,
        fit.model.system.field,
    )
    centred = [
        f"({x} - {at:.6g})".replace("- -", "+ ") if at else x
        for x, at in zip(names, offsets, strict=True)
    ]
    errors, probabilities = known.on_field(
        np.array([np.linalg.norm(known.root(), axis=0), known.probabilities])
    )
    equations, terms = np.nonzero(field.coefficients)
    powers = field.monomials.powers[terms]
    units = factors[equations] / np.prod(factors**powers, axis=1) / fit.clock.step
    return pd.DataFrame(
        {
            "equation": [names[j] for j in equations],
            "term": [_term(centred, own) for own in powers],
            "degree": powers.sum(axis=1),
            "coefficient": field.coefficients[equations, terms] * units,
            "coefficient_std": errors[equations, terms] * units,
            "probability": np.where(known.chosen, probabilities, 1.0)[equations, terms],
        }
    )


def equation_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """The same as text; empty for a linear estimator."""
    if not has_equations(fit):
        return pd.DataFrame()
    frame = equation_frame(fit)
    return pd.DataFrame(
        {
            "slope of": frame["equation"],
            "term": frame["term"],
            "coefficient": list(map(plus_minus, frame["coefficient"], frame["coefficient_std"])),
            "probability": frame["probability"].map("{:.2f}".format),
        }
    )


def leaving_the_data(fit: Fitted[Any], times: Array) -> list[str]:
    """A warning, if the path at any of (n,) times is far from all that the data have shown."""
    if not has_equations(fit):
        return []
    outside = times[~fit.model.is_covered(fit.model.states(fit.clock.steps(times)))]
    if not len(outside):
        return []
    first = fit.layout.axis.show(outside[np.abs(outside - fit.times[-1]).argmin()])
    return [
        f"at time {first} the forecast leaves the region that the data cover, and rests on "
        "equations that were never tested there"
    ]
