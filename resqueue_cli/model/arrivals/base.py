"""The questions that engines may ask of an arrival process."""

from abc import ABC, abstractmethod
from typing import Self

from resqueue_cli.model.arrays import Floats


class Process(ABC):
    """A stationary sequence of arrival events, each marked by the state that it leads to."""

    @property
    @abstractmethod
    def rates(self) -> Floats:
        """ℓ: events per unit time, by the state that they lead to."""

    @property
    @abstractmethod
    def excess_covariance(self) -> Floats:
        """Ĉ: the long-run covariance rate of those counts, less diag(ℓ). Zero for Poisson."""

    @abstractmethod
    def faster(self, factor: float) -> Self:
        """The same process with its clock running `factor` times faster."""

    def with_load(self, factor: float) -> Self:
        """The process after traffic has grown by this factor."""
        return self.faster(factor)
