"""Scale physical fields to the network's inputs and outputs, which are of order 1, and back."""

from dataclasses import dataclass

import numpy as np

from fenicsplas._core.aliases import Floats, Singles
from fenicsplas.learn.recipe import Recipe
from fenicsplas.learn.setting import Setting
from fenicsplas.learn.voxels import VOID, Grid

_FLOOR = 1e-3  # a share of the largest dissipation, added to keep logarithms finite
_MARGIN = 0.02  # added to each overload, to keep ratios of overloads finite


@dataclass(frozen=True, eq=False)
class Encoding:
    """The scaling of one model.

    Attributes:
        largest_stress: The largest elastic von Mises stress in training.
        largest_dissipation: The largest dissipation by Neuber's rule in training.
    """

    setting: Setting
    recipe: Recipe
    largest_stress: float
    largest_dissipation: float

    def field(self, elastic: Floats) -> Floats:
        """Return the input field for elastic stresses, divided by its largest in training."""
        if self.recipe.input == "elastic":
            return elastic / self.largest_stress
        return self.setting.dissipation(elastic) / self.largest_dissipation

    def grid(self, elastic: Grid) -> Grid:
        """Return the input field on a grid of elastic stresses. Voids stay negative."""
        solid = elastic.values >= 0
        values = np.full_like(elastic.values, VOID)
        values[solid] = self.field(elastic.values[solid].astype(np.float64))
        return elastic._replace(values=values)

    def channels(self, neighbourhoods: Singles) -> Singles:
        """Return the network's input channels, of shape (n, channels, 16, 16, 16)."""
        if not self.recipe.geometry_channel:
            return neighbourhoods[:, None]
        void = (neighbourhoods < 0).astype(np.float32)
        if self.recipe.input == "dissipation":
            return np.stack([neighbourhoods + void, void], axis=1)
        # Only stress above the threshold is redistributed, so that part gets its own channel.
        threshold = np.float32(self.setting.threshold / self.largest_stress)
        above = np.maximum(neighbourhoods - threshold, 0) * np.float32(3 / (1 - threshold))
        return np.stack([neighbourhoods + void, void, above], axis=1)

    @property
    def channel_count(self) -> int:
        """The number of input channels that `channels` returns."""
        return int(self.channels(np.zeros((1, 1), dtype=np.float32)).shape[1])

    def centre(self, elastic: Floats, features: Floats) -> Floats:
        """Return the inputs that describe each point itself. There may be no columns."""
        columns = [np.empty((len(elastic), 0))]
        if self.recipe.centre_value:
            overload = self._overload(elastic) / self._overload(np.array(self.largest_stress))
            columns += [3 * overload, np.log(overload) / 2 + 1]
        if self.recipe.point_features:
            columns.append(features)
        return np.column_stack(columns)

    def _overload(self, stress: Floats) -> Floats:
        """Return the relative excess of a stress over the threshold, plus `_MARGIN`."""
        return np.maximum(stress / self.setting.threshold - 1, 0) + _MARGIN

    def target(self, elastic: Floats, reference: Floats) -> Floats:
        """Return the training target, given the elastic stress and the reference dissipation."""
        neuber = self.setting.dissipation(elastic)
        scale = self.largest_dissipation
        kind = self.recipe.target
        if kind == "value":
            return reference / scale
        if kind == "difference":
            return (neuber - reference) / scale
        if kind == "log_ratio":
            return np.log((reference + _FLOOR * scale) / (neuber + _FLOOR * scale))
        effective = self.setting.effective_stress(reference)
        return self._overload(effective) / self._overload(elastic) - 1

    def dissipation(self, elastic: Floats, output: Floats) -> Floats:
        """Invert `target`. The result is never negative."""
        neuber = self.setting.dissipation(elastic)
        scale = self.largest_dissipation
        kind = self.recipe.target
        if kind == "value":
            return output * scale
        if kind == "difference":
            return np.maximum(neuber - output * scale, 0)
        if kind == "log_ratio":
            return np.maximum((neuber + _FLOOR * scale) * np.exp(output) - _FLOOR * scale, 0)
        overload = np.maximum((1 + output) * self._overload(elastic) - _MARGIN, 0)
        return self.setting.dissipation(self.setting.threshold * (1 + overload))
