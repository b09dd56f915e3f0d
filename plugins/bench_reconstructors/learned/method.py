"""`learned-wiener`: the method, and the weights that it comes with."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy import fft

import bench
from bench import Array, Reconstruction, ShearField, ShearTruth
from bench_reconstructors.credit import OURS
from bench_reconstructors.learned import network
from bench_reconstructors.learned.evidence import Evidence

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
_FIRST_RATE = 4e-3
_REFINING_RATE = 5e-4
_FEWEST_FIELDS = 20
_FIELDS_PER_HELD = 5
_MOST_HELD_FIELDS = 100


@dataclass
class LearnedWiener:
    """A Wiener filter, corrected by a small network that has learnt what skies look like.

    The method is not linear, so its S/N is not a Gaussian significance.

    Parameters
    ----------
    training_fields : int
        In a race, the network first learns from so many of the dataset's training fields. That
        needs PyTorch, which the extra `learn` installs. With 0 it is used as it comes.
    steps : int
        The length of that training. A thousand steps take about half a minute.
    pretrained : bool
        Whether it starts from the weights that it comes with, or else knows nothing.

    Attributes
    ----------
    weights : dict of str to ndarray
        The network's.

    Notes
    -----
    The prior spectrum is first bent to the field's own E minus B power. A U-Net of 180,000 weights
    is then shown the filter's residuals at four scales and the depth of the data, and gives the
    correction to the convergence and to its error. It was trained on the dataset `varied-skies` by
    tools/train_mapper.py, and has seen no N-body map.
    """

    about = OURS

    training_fields: int = 0
    steps: int = 500
    pretrained: bool = True

    search_space: ClassVar[dict[str, list[int]]] = {}

    def __post_init__(self) -> None:
        if self.steps < 1:
            raise bench.InputError("steps must be 1 or more")
        self.weights = (
            _shipped() if self.pretrained else network.untrained(np.random.default_rng(0))
        )

    def train(self, fields: Iterable[tuple[ShearField, ShearTruth]]) -> None:
        """Go on learning, and keep the new weights if they do better on a fifth of the fields.

        Parameters
        ----------
        fields : iterable of (ShearField, ShearTruth)
            Observations, each with its true convergence; 20 or more.

        Raises
        ------
        Skip
            If PyTorch is not installed.
        """
        try:
            from bench_reconstructors.learned import fitting
        except ModuleNotFoundError:
            raise bench.Skip("training it needs PyTorch: install skybench[learn]") from None
        examples = [fitting.example_of(*field) for field in fields]
        if len(examples) < _FEWEST_FIELDS:
            raise bench.InputError(f"it needs {_FEWEST_FIELDS} training fields or more")
        held = min(len(examples) // _FIELDS_PER_HELD, _MOST_HELD_FIELDS)
        rate = _REFINING_RATE if self.pretrained else _FIRST_RATE
        trained = fitting.fitted(self.weights, examples[held:], self.steps, rate)
        before, after = (fitting.error_on(examples[:held], own) for own in (self.weights, trained))
        if after < before:
            self.weights = trained
        else:
            bench.warn(f"training did no good on {held} fields that it held out, and was undone")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Estimate the convergence, and from it the shear.

        Parameters
        ----------
        field : ShearField
            The observed shear, with its mask, noise and prior spectrum.

        Returns
        -------
        Reconstruction
            The E-mode shear, and the convergence with its error, in every pixel.
        """
        evidence = Evidence(field)
        found = network.applied(self.weights, evidence.maps, evidence.facts)
        correction, log_factor = evidence.familiarity * np.moveaxis(found, -1, 0)
        system = evidence.system
        modes = evidence.modes + fft.rfft2(evidence.unit * correction, system.shape)
        error = evidence.error * np.exp(np.clip(log_factor, *network.LOG_FACTOR_RANGE))
        return replace(system.reconstruction(modes), kappa_err=error)


@functools.cache
def _shipped() -> dict[str, Array]:
    with np.load(WEIGHTS_FILE) as stored:
        return dict(stored)
