"""The parameters of a model that a fit may vary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY
from ..physics.declarations import field_parameter
from ..physics.model import DECLARATIONS, Model, declaration_of, find_parameter, key_of, label_of, switched_on
from ..physics.parameters import ParameterValues
from ..physics.regime import OF_DENSITY, regime_of
from ..support.errors import InputError
from ..support.wording import either
from ..surfaces import Surface

MEAN_DENSITY, INERTIA, AUTO = "rho0", "inertia", "auto"
# A value that is over this factor from its natural size is no guide to a search.
_PLAUSIBLE = 100
# The default parameters suit a speed of 1 and a density of rho0, on a surface so many units across.
_DEFAULT_WIDTH = 354.0
# With the speed times the element size over so many times D, the mesh would shape the flow.
_MOST_PECLET = 30
_SLOPE, _THRESHOLD = "alpha", "rho_c"
# The standard parameters that are no force, and so do not go with the inertia.
_UNFORCED = (MEAN_DENSITY, INERTIA, _THRESHOLD, *OF_DENSITY)


@dataclass(frozen=True)
class FitParameters:
    """All of a model's plain numbers that matter, the `count` that were asked for first.

    A search moves their coordinates, which are their values. But if both alpha and rho_c are fitted, that of
    rho_c is the rate of ordering at the typical `density`. That stays finite as alpha passes through zero.

    Attributes:
        advection: the speed at which momentum is carried, times its inertia.
        given: the coordinates in the case.
        natural: for each, a size that would matter to this flock.
        scaled: the defaults, in units that suit this flock.
    """

    model: Model
    names: tuple[str, ...]
    count: int
    density: float
    advection: float
    given: np.ndarray
    natural: np.ndarray
    scaled: np.ndarray
    plausible: np.ndarray

    @classmethod
    def of(
        cls, model: Model, fitted: Sequence[str], surface: Surface, scales: Mapping[str, float]
    ) -> "FitParameters":
        """`scales` has the typical size of each field."""
        speed, density = scales[VELOCITY], scales[DENSITY]
        regime = regime_of(ParameterValues(model, surface), density=density)
        others = [name for name, value in model.parameters.items() if isinstance(value, Real)]
        idle = _idle(model, surface)
        names = (*fitted, *(name for name in others if name not in {*fitted, *idle}))
        declared, width = [declaration_of(name) for name in names], surface.area**0.5
        is_standard = np.isin(names, list(DECLARATIONS.keys() - model.extra.keys()))
        factors = np.where(is_standard & ~np.isin(names, _UNFORCED), regime.inertia, 1.0)
        for field, stated in model.field_settings.items():
            own = dict(stated.parameters(field)).keys() - {field_parameter(field, "diffusion")}
            factors[np.isin(names, list(own))] = scales[field]

        def units(length: float, per_area: float) -> np.ndarray:
            return factors * np.array(
                [length**d.length * (length / speed) ** d.time * per_area**d.density for d in declared]
            )

        given, natural = (
            np.array([float(model.parameters[name]) for name in names]),
            units(width / 10, density),
        )
        # Only a flock like the default one says what is plausible: a chemical may diffuse at any rate.
        is_varied = (np.arange(len(names)) < len(fitted)) & is_standard & (not regime.states_inertia)
        defaults = np.array([item.default if isinstance(item.default, float) else 0 for item in declared])
        defaults *= units(width / _DEFAULT_WIDTH, density / float(declaration_of(MEAN_DENSITY).default))  # type: ignore[arg-type]
        ratios = np.abs(given) / natural
        is_odd = is_varied & (ratios > 0) & ((ratios > _PLAUSIBLE) | (ratios < 1 / _PLAUSIBLE))
        plausible = np.where(is_odd, np.where(defaults, defaults, np.sign(given) * natural / 2), given)
        scaled = np.where(is_varied & (defaults != 0), defaults, plausible)
        carrying = max(regime.means[INERTIA], abs(regime.means["lambda_"])) if regime.states_inertia else 1
        found = cls(model, names, len(fitted), density, carrying * speed, given, natural, scaled, plausible)
        if pair := found._pair:
            natural[pair[1]] = natural[pair[0]] * density
        return replace(
            found,
            given=found.coordinates(given),
            scaled=found.coordinates(scaled),
            plausible=found.coordinates(plausible),
        )

    @property
    def _pair(self) -> tuple[int, int] | None:
        fitted = self.names[: self.count]
        if _SLOPE in fitted and _THRESHOLD in fitted and "ordering" not in switched_on(self.model):
            return fitted.index(_SLOPE), fitted.index(_THRESHOLD)
        return None

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        coordinates = values.copy()
        if pair := self._pair:
            slope, threshold = pair
            coordinates[threshold] = values[slope] * (self.density - values[threshold])
        return coordinates

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        values = coordinates.copy()
        if pair := self._pair:
            slope, threshold = pair
            values[slope] = values[slope] or 1e-9 * self.natural[slope]
            values[threshold] = self.density - coordinates[threshold] / values[slope]
        return values

    @property
    def labels(self) -> list[str]:
        return [label_of(name) for name in self.names]

    @property
    def lowest(self) -> np.ndarray:
        """One that is negative only by exception may be so if the case's is."""
        declared = map(declaration_of, self.names)
        is_free = [
            each.sign == "any" or (each.may_fall and given < 0)
            for each, given in zip(declared, self.given, strict=True)
        ]
        return np.where(is_free, -np.inf, 0.0)

    def floors(self, coordinates: np.ndarray, mesh: Surface) -> np.ndarray:
        """The least that a search gives each on this mesh."""
        floors, names = self.lowest, self.names
        if "D" in names:
            floors[names.index("D")] = self.advection * mesh.element_size / _MOST_PECLET
            if "D_bulk" in names:
                floors[names.index("D_bulk")] = -0.8 * coordinates[names.index("D")]
        return floors

    def sizes(self, coordinates: np.ndarray) -> np.ndarray:
        """What a change of each is measured against."""
        least = np.where(self.plausible, np.abs(self.plausible), np.inf)
        return np.maximum(np.abs(coordinates), np.minimum(least, self.natural))

    def value_sizes(self, coordinates: np.ndarray) -> np.ndarray:
        """The same for the values."""
        sizes = self.sizes(coordinates)
        if pair := self._pair:
            sizes[pair[1]] = max(abs(self.values(coordinates)[pair[1]]), self.density / 2)
        return sizes

    def key(self, index: int) -> str:
        """As a case file has it."""
        return key_of(self.model, self.names[index])


def inertia_of(parameters: ParameterValues) -> float:
    if INERTIA not in parameters.on:
        return 1.0
    if INERTIA in parameters.live or np.ptp(parameters.values[INERTIA]):
        raise InputError("A fit needs an inertia that is the same always and everywhere. Make it a number.")
    return float(parameters.values[INERTIA].mean())


def _idle(model: Model, surface: Surface) -> set[str]:
    """The numbers that can have no effect, and those that are fitted only by name."""
    idle = {MEAN_DENSITY} | (set() if model.goals else {"goal_strength"})
    # To change the inertia is to change all forces. sigma2 is fitted if the case uses it.
    idle |= {INERTIA, "potential", *{"sigma2"} - switched_on(model)} - model.extra.keys()
    if np.ptp(surface.points[:, 2]) < 1e-9 * surface.area**0.5:
        idle |= {"zeta", "curvature_alignment"} - model.extra.keys()
    if "ordering" in switched_on(model):
        formulas = " ".join(value for value in model.parameters.values() if isinstance(value, str))
        idle |= {name for name in (_SLOPE, _THRESHOLD) if name not in formulas}
    return idle


def names_in_use(model: Model, surface: Surface) -> list[str]:
    """The plain numbers that are not zero, and have an effect."""
    used = [name for name, value in model.parameters.items() if isinstance(value, Real) and value]
    # A threshold of zero is no unused term.
    used += [_THRESHOLD] * (_SLOPE in used and isinstance(model.rho_c, Real))
    return [name for name in used if name not in _idle(model, surface)]


def chosen_names(model: Model, words: str | Sequence[str]) -> tuple[list[str], bool]:
    """The parameters that are named, and whether the fit is to choose others."""
    listed = (words if isinstance(words, str) else ",".join(words)).replace(",", " ").split()
    is_auto = AUTO in listed and AUTO not in model.parameters
    names = list(dict.fromkeys(find_parameter(model, word) for word in listed if word != AUTO or not is_auto))
    if not names and not is_auto:
        example = either("--fit alpha,beta or --fit auto", '"alpha,beta" or "auto"')
        raise InputError(f"Name the parameters to fit, as in {example}.")
    for name in names:
        if not isinstance(model.parameters[name], Real):
            raise InputError(
                f"{label_of(name)} is not a plain number in this case. Write it with numbers from "
                "[parameters], and fit those."
            )
    if "potential" in names and "potential" not in model.extra:
        raise InputError(
            'A uniform potential has no effect. Write it as a formula, such as "-chi*c", with numbers from '
            "[parameters], and fit those."
        )
    if INERTIA in names and INERTIA not in model.extra and not model.inertia:
        raise InputError("inertia cannot be fitted from zero. Give the case a first guess above that.")
    return names, is_auto
