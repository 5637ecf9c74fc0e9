"""A specification bound to data: the parameters, and where each rate comes from.

A *slot* is one rate that the likelihood needs, such as one test's sensitivity. In each stratum a slot is
either an *entry* (a parameter or a fixed number) or is computed from entries by a *piece*. Arrays indexed by
stratum have one more row, for a stratum that the data do not hold; -1 there means "unknown".
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcm_pymc._base.errors import ModelError
from lcm_pymc._data.table import Table
from lcm_pymc._model.design import Design
from lcm_pymc._model.measured import Measured, SharedEffect
from lcm_pymc._model.ops import Array, Ops, inverse_link
from lcm_pymc._model.risk import RiskGraph
from lcm_pymc._model.shares import Softmax, Stick
from lcm_pymc._spec.priors import Prior
from lcm_pymc._spec.structure import ACCURACIES, Covariance, Specification

LABEL_COLUMNS = ["parameter", "test", "stratum", "term"]


class Label(NamedTuple):
    """The name of one reported number: a row of the summary."""

    parameter: str
    test: str | None = None
    stratum: str | None = None
    term: str | None = None

    @property
    def detail(self) -> str:
        return ", ".join(part for part in self[1:] if part is not None)

    def __str__(self) -> str:
        return f"{self.parameter}[{self.detail}]" if self.detail else self.parameter


def label_frame(labels: list[Label]) -> pd.DataFrame:
    return pd.DataFrame(labels, columns=LABEL_COLUMNS, dtype=object)


@dataclass(frozen=True)
class Entry:
    """A parameter, or a fixed number."""

    #: For tied strata, the label's stratum joins theirs with " = ".
    label: Label
    prior: Prior | None
    #: The fixed number, or the point from which chains and optimisers start.
    value: float
    #: "rate", "coefficient", "scale", "location" (a measurement's mean, or a coefficient of it), "break" (of
    #: a `Stick`), "share" (a covariance's place between its bounds), "offset" (a stratum's standardised
    #: departure from a Hierarchical mean) or "prediction" (that of a new stratum).
    role: str
    #: The size of a sizeable change, for a parameter without two bounds.
    unit: float = 1.0
    strata: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Linear:
    """A piece of the form `inverse_link(design @ coefficients + sd * offset)`."""

    slot: int
    covers: np.ndarray
    #: "logit", "probit", "cloglog", "identity", "log", or "hazard" for 1 - exp(-x).
    link: str
    #: (strata + 1, design columns) entries.
    coefficients: np.ndarray
    columns: tuple[str, ...] = ()
    #: Without one, the design is the raw `columns` and then a constant.
    design: Design | None = None
    #: Subtracted from the design, so that a default intercept describes the average subject.
    centre: np.ndarray | float = 0.0
    sd: int | None = None
    offsets: np.ndarray | None = None

    def inputs(self, stratum: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        if self.design:
            return self.design(stratum, covariates) - self.centre
        return np.column_stack([covariates[list(self.columns)].to_numpy(dtype=float), np.ones(len(stratum))])

    def rates(self, ops: Ops, values: Array, stratum: np.ndarray, inputs: np.ndarray) -> Array:
        entries = self.coefficients[stratum]
        eta = ops.dot(values[..., entries[:1] if (entries == entries[0]).all() else entries], inputs)
        if self.offsets is not None:
            eta = eta + values[..., np.array([self.sd])] * values[..., self.offsets[stratum]]
        return inverse_link(ops, self.link, eta)

    def entries(self, stratum: int) -> list[int]:
        pooled = [] if self.offsets is None or self.sd is None else [self.offsets[stratum], self.sd]
        return [*self.coefficients[stratum], *pooled]


@dataclass(frozen=True, eq=False)
class Risk:
    """A piece given by a user's function."""

    slot: int
    covers: np.ndarray
    graph: RiskGraph
    parameters: tuple[int, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.graph.columns

    def inputs(self, stratum: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        return covariates[list(self.columns)].to_numpy(dtype=float)

    def rates(self, ops: Ops, values: Array, stratum: np.ndarray, inputs: np.ndarray) -> Array:
        return self.graph(ops, inputs, [values[..., np.array([entry])] for entry in self.parameters])

    def entries(self, stratum: int) -> list[int]:
        return list(self.parameters)


Piece = Linear | Risk | Stick | Softmax


class Pair(NamedTuple):
    """A covariance within one class. "stated" means that it has a prior of its own."""

    status: int
    a: int
    b: int
    slot: int
    kind: str  # "positive", "any", "stated" or "fixed"

    @property
    def is_share(self) -> bool:
        """Whether its slot holds its place between its bounds, and not the covariance itself."""
        return self.kind in ("positive", "any")


class Effect(NamedTuple):
    """A random effect within one class, with the slot of each test's loading."""

    status: int
    tests: tuple[int, ...]
    slots: tuple[int, ...]
    nodes: int


class Coefficient(NamedTuple):
    """A reported weighted sum of entries. The first entry is the one that it describes."""

    label: Label
    entries: tuple[int, ...]
    weights: tuple[float, ...] = (1.0,)
    is_log_odds_ratio: bool = False


@dataclass(eq=False)
class Plan:
    """Slots run: prevalence, each sensitivity, each specificity, then those listed in the fields below.

    With more than two classes, they begin with each class's share, and every test is `measured`.
    """

    spec: Specification
    table: Table
    entries: list[Entry] = field(default_factory=list)
    slots: list[Label] = field(default_factory=list)
    #: For each slot, its entry in each stratum; -1 where a piece computes it.
    sources: list[np.ndarray] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    coefficients: list[Coefficient] = field(default_factory=list)
    #: The slots of the four verification rates, in the order of OUTCOMES, and the test that prompts them.
    verification: tuple[int, ...] = ()
    trigger: int = 0
    #: Tests held to sensitivity + specificity > 1.
    better_than_chance: tuple[int, ...] = ()
    #: The tests that are not a plain yes or no, and the binary ones that share an effect with such a test.
    measured: list[Measured] = field(default_factory=list)
    shared_effects: list[SharedEffect] = field(default_factory=list)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """Their names by `status`: of two, the diseased first; of more, the least diseased first."""
        names = self.spec.class_names
        return names[::-1] if len(names) == 2 else names

    @property
    def two_classes(self) -> bool:
        return len(self.classes) == 2

    def require_binary(self, action: str) -> None:
        if self.measured:
            raise ModelError(
                f"{action} needs two classes, and tests that each give one positive or negative result."
            )

    def require_two_classes(self, action: str) -> None:
        if not self.two_classes:
            raise ModelError(f"{action} needs two classes, and this model has {len(self.classes)}.")

    @cached_property
    def additive(self) -> bool:
        """Whether covariances are added to whole patterns. Only their mixture must then be a probability."""
        asked = any(isinstance(x, Covariance) and x.form == "additive" for x in self.spec.dependence)
        return asked and self.n_tests > 2

    def require_proper_classes(self, action: str) -> None:
        if self.additive:
            raise ModelError(
                f"{action} needs each class's probability of a pattern, which Covariance(form='additive') "
                "can make negative. Use the default form."
            )

    def share(self, cells: Array, where: np.ndarray, status: int) -> Array:
        """A class's share in each row of `where`."""
        if not self.two_classes:
            return cells[..., where[:, status]]
        return 1 - cells[..., where[:, 0]] if status else cells[..., where[:, 0]]

    def loading(self, test: str, status: int) -> int | None:
        """The slot of a measured test's loading in a class."""
        return next(
            (x.loadings[test] for x in self.shared_effects if x.status == status and test in x.loadings), None
        )

    @cached_property
    def binary_slots(self) -> np.ndarray:
        """The slots that plain binary results can depend on, within a class."""
        own = [slot for x in self.measured if x.test not in self.table.tests for slot in x.slots.ravel()]
        return np.setdiff1d(np.arange(1, len(self.slots)), own).astype(int)

    def accuracies(self, status: int) -> dict[str, int]:
        """The slot of each sensitivity or specificity, those of repeated tests included."""
        slots = enumerate(self.slots)
        return {str(label.test): slot for slot, label in slots if label.parameter == ACCURACIES[status]}

    @property
    def n_tests(self) -> int:
        return len(self.table.tests)

    def accuracy_slots(self, status: int) -> np.ndarray:
        self.require_two_classes("A sensitivity or specificity")
        return 1 + status * self.n_tests + np.arange(self.n_tests)

    @cached_property
    def direct(self) -> np.ndarray:
        """`sources` as a (strata + 1, slots) matrix."""
        return np.column_stack(self.sources)

    @cached_property
    def free(self) -> np.ndarray:
        """The entries that are parameters, in the order of the vector `theta`."""
        return np.flatnonzero([entry.prior is not None for entry in self.entries])

    @cached_property
    def parameters(self) -> list[Entry]:
        return [self.entries[entry] for entry in self.free]

    @cached_property
    def parameter_labels(self) -> list[Label]:
        """Each parameter's label, marked where it is not itself the reported number of that name."""
        centred = {item.entries[0] for item in self.coefficients if any(item.weights[1:])}
        marked = {"share": "share of its range", "prediction": "new stratum"}
        return [
            entry.label._replace(term=f"{entry.label.term} at the average subject")
            if position in centred
            else entry.label._replace(term=marked.get(entry.role, entry.label.term))
            for position, entry in zip(self.free, self.parameters)
        ]

    @cached_property
    def priors(self) -> list[Prior]:
        return [entry.prior for entry in self.entries if entry.prior is not None]

    @cached_property
    def n_parameters(self) -> int:
        return sum(parameter.role != "prediction" for parameter in self.parameters)

    @cached_property
    def columns(self) -> list[str]:
        """The covariates that the model reads."""
        used = {column for piece in self.pieces for column in piece.columns}
        return [column for column in self.table.covariates if column in used]

    @cached_property
    def replayable(self) -> bool:
        """Whether the tape can record the model."""
        return all(piece.graph.replayable for piece in self.pieces if isinstance(piece, Risk))

    @property
    def function_lost(self) -> bool:
        """Whether the model was loaded without a function that it needs."""
        return any(not (p.graph.steps or p.graph.symbolic) for p in self.pieces if isinstance(p, Risk))

    @cached_property
    def hierarchical(self) -> bool:
        return any(entry.role == "offset" for entry in self.entries)

    def values(self, ops: Ops, theta: Array) -> Array:
        """Every entry's value, given the parameters."""
        order = np.arange(len(self.entries)) + len(self.free)
        order[self.free] = np.arange(len(self.free))
        return ops.concat([theta, np.array([entry.value for entry in self.entries])])[..., order]

    def piece(self, slot: int, stratum: int) -> Piece | None:
        return next((p for p in self.pieces if p.slot == slot and p.covers[stratum]), None)

    def entries_of(self, slot: int, stratum: int) -> list[int]:
        """The entries that decide a slot in a stratum; none when it is unknown there."""
        if (entry := self.direct[stratum, slot]) >= 0:
            return [entry]
        piece = self.piece(slot, stratum)
        return piece.entries(stratum) if piece else []

    def varies(self, slot: int) -> bool:
        """Whether a slot depends on covariates."""
        return any(piece.slot == slot and piece.columns for piece in self.pieces)

    def is_shared(self, slot: int) -> bool:
        """Whether a slot follows one rule in all strata."""
        return self.table.n_strata == 1 or (
            bool(self.entries_of(slot, self.table.n_strata))
            and not any(
                p.slot == slot and isinstance(p, Linear) and p.offsets is not None for p in self.pieces
            )
        )

    def covariance_groups(self, status: int) -> list[tuple[list[int], list[Pair]]]:
        """The sets of tests that covariances connect within a class, each with its pairs."""
        groups: list[tuple[set[int], list[Pair]]] = []
        everything = set(range(self.n_tests)) if self.additive else set()
        for pair in (pair for pair in self.pairs if pair.status == status):
            tests, pairs = everything or {pair.a, pair.b}, [pair]
            for group in [group for group in groups if group[0] & tests]:
                groups.remove(group)
                tests, pairs = tests | group[0], group[1] + pairs
            groups.append((tests, pairs))
        return [(sorted(tests), pairs) for tests, pairs in groups]
