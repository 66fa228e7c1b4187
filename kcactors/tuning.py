"""Which of the paper's algorithms to run, and with which constants."""

import math
from typing import Any, Literal

import attrs

from kcactors.inputs import checks

DEFAULT_EFFORT = 20
_DEFAULT_SEARCH_GAIN = 0.07

_CHOICES: dict[str, tuple[object, ...]] = {
    "rebuild": ("paced", "at_once"),
    "sync": ("paced", "at_once"),
    "sampling": ("uniform", "bernoulli", "best_of"),
    "restart": ("when_due", "always"),
    "sparsify": (True, False),
    "keep_centers": (True, False),
    "closed_balls": (True, False),
    "reuse": (None, True, False),
    "full_decrease": (True, False),
}
_CORE_SETTINGS = {"sparsify", "polish", "keep_centers", "max_swaps", "full_decrease", "effort"}
_EXTRAS = {"reuse", "search"}  # Turning these off contradicts nothing.


@attrs.frozen
class Tuning:
    """Settings of the summary and the core. The promises are those of the defaults.

    Each of the paper's results is a setting of the same parts, and has no joins, audits or
    background search unless it asks for them. Under `rebuild="at_once"` a receipt's `budget` is
    still the paced one, which `work` exceeds in the updates that rebuild. Under `sync="at_once"`
    one update adds all new entries and the next drops the old; with `max_swaps=None`, one does
    both.

    Args:
        rebuild: "paced" rebuilds layers a slice in each update (section 5); "at_once" in one.
        sync: "paced" moves the summary to new layers gradually (section 4); "at_once" does not.
        sampling: "uniform" draws a fixed number of anchors, "bernoulli" tosses a coin for each
            point, and "best_of" keeps the best of log n samples of 2k (section 4.4).
        sparsify: Whether there is a summary at all. Without one, work grows with the points.
        polish: The least relative gain in radius that is worth a swap; 0 turns polish off.
        keep_centers: Whether a center that leaves the summary stays a center.
        max_swaps: The most changes of centers in one update: 3 or more, or None.
        sample_size: Anchors in a layer, in place of ⌈2.5k⌉ + 100.
        tail_cap: The size at which a set is no longer clustered, in place of four samples.
        alpha: The paper's α, from which sizes then follow: samples of αk·log n.
        ball_share: β, the share of its set that a layer clusters.
        loss_share: λ, the share that a layer loses before it is rebuilt.
        arrival_share: Likewise for arrivals. None counts them with the losses.
        build_share: ε; a build takes about this many updates for each point.
        sync_steps: A transition's steps in each update. None takes as few as will do.
        restart: "when_due" lets a level rest between builds, and "always" does not.
        closed_balls: Whether a ball takes every tie at its edge.
        full_decrease: Whether the Decreasing Operation does all three of its tasks.
        effort: How long `bootstrap` searches for good centers.
        reuse: Whether arrivals join clusters, and a layer that falls due is kept if it passes an
            audit. None means yes, unless another setting selects one of the paper's algorithms.
        search: The least relative gain for which the centers move to those that a background
            search has found. None means 0.07 wherever layers are reused. 0 turns the search off,
            and so does `polish=0`.

    Raises:
        TypeError, ValueError: A setting is out of range, or contradicts another.

    >>> Tuning(rebuild="at_once", sync="at_once").sampling
    'uniform'
    """

    rebuild: Literal["paced", "at_once"] = "paced"
    sync: Literal["paced", "at_once"] = "paced"
    sampling: Literal["uniform", "bernoulli", "best_of"] = "uniform"
    sparsify: bool = True
    polish: float = 0.1
    keep_centers: bool = True
    max_swaps: int | None = 3
    sample_size: int | None = attrs.field(default=None, kw_only=True)
    tail_cap: int | None = attrs.field(default=None, kw_only=True)
    alpha: float | None = attrs.field(default=None, kw_only=True)
    ball_share: float = attrs.field(default=1 / 2, kw_only=True)  # β
    loss_share: float = attrs.field(default=1 / 8, kw_only=True)  # λ
    arrival_share: float | None = attrs.field(default=1 / 2, kw_only=True)
    build_share: float = attrs.field(default=1 / 16, kw_only=True)  # ε
    sync_steps: int | None = attrs.field(default=None, kw_only=True)
    restart: Literal["when_due", "always"] = attrs.field(default="when_due", kw_only=True)
    closed_balls: bool = attrs.field(default=False, kw_only=True)
    full_decrease: bool = attrs.field(default=False, kw_only=True)
    effort: int = attrs.field(default=DEFAULT_EFFORT, kw_only=True)
    reuse: bool | None = attrs.field(default=None, kw_only=True)
    search: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            checks.choice(name, getattr(self, name), choices)
        least = {"max_swaps": 3, "sample_size": 1, "tail_cap": 1, "sync_steps": 1}
        for name, floor in least.items():
            if getattr(self, name) is not None:
                self._normalize(name, checks.whole(name, getattr(self, name), floor, 10**7))
        self._normalize("effort", checks.whole("effort", self.effort, 0))
        for name in ("ball_share", "loss_share", "build_share"):
            self._normalize(name, checks.real(name, getattr(self, name), 0.001, 1))
        for name in ("alpha", "arrival_share"):
            if getattr(self, name) is not None:
                self._normalize(name, checks.real(name, getattr(self, name), 0, 1000))
        if self.polish != 0:
            self._normalize("polish", checks.real("polish", self.polish, 0, 1))
        if self.search not in (None, 0):
            self._normalize("search", checks.real("search", self.search, 0, 1))
        self._refuse_contradictions()

    def _normalize(self, name: str, value: float) -> None:
        object.__setattr__(self, name, value)

    def _refuse_contradictions(self) -> None:
        def refuse(setting: str, reason: str, *names: str) -> None:
            for name in names:
                value = getattr(self, name)
                if value != attrs.fields_dict(Tuning)[name].default:
                    raise ValueError(
                        f"{name}={value!r} contradicts {setting}, which {reason}; drop one of them"
                    )

        if not self.sparsify:
            names = [name for name in attrs.fields_dict(Tuning) if name not in _CORE_SETTINGS]
            names = [name for name in names if name not in _EXTRAS or getattr(self, name)]
            refuse("sparsify=False", "builds no summary", *names)
        if self.rebuild == "at_once":
            refuse('rebuild="at_once"', "runs no lazy builds", "restart", "build_share")
        if self.sync == "at_once":
            refuse('sync="at_once"', "takes every step in one update", "sync_steps")
        if self.alpha is not None:
            refuse(f"alpha={self.alpha}", "derives sizes from n", "sample_size", "tail_cap")
        if self.reuse and self.arrival_share is None:
            refuse("reuse=True", "counts arrivals apart from losses", "arrival_share")
        if self.sampling == "best_of":
            refuse('sampling="best_of"', "draws samples of 2k", "sample_size")

    @classmethod
    def paper(cls, **changes: Any) -> "Tuning":
        """The main theorem as written, with any `changes`.

        β = 0.25, ε = 0.04 and λ = 0.06 meet its conditions β > 5ε, λ + ε < 1/6 and
        β < 1 − 6(λ + ε).
        """
        settings: dict[str, Any] = {
            "sampling": "bernoulli",
            "polish": 0,
            "keep_centers": False,
            "max_swaps": None,
            "alpha": 1.0,
            "ball_share": 0.25,
            "loss_share": 0.06,
            "arrival_share": None,
            "closed_balls": True,
            "full_decrease": True,
            "effort": 0,
        }
        if changes.get("rebuild") != "at_once":
            settings |= {"restart": "always", "build_share": 0.04}
        if changes.get("sync") != "at_once":
            share = checks.real("loss_share", changes.get("loss_share", 0.06), 0.001, 1)
            settings["sync_steps"] = math.ceil(32 / share**2)
        return cls(**settings | changes)


def reuses_layers(tuning: Tuning) -> bool:
    """Whether there are joins and audits. By default, each of the paper's settings has none."""
    if tuning.reuse is not None:
        return tuning.reuse
    schedule = tuning.rebuild, tuning.sync, tuning.sampling, tuning.restart
    has_own_sizes = tuning.sparsify and tuning.alpha is None and tuning.arrival_share is not None
    return has_own_sizes and schedule == ("paced", "paced", "uniform", "when_due")


def search_gain(tuning: Tuning) -> float:
    """The least gain that is worth a walk, or 0 if there is no background search."""
    if not tuning.polish:
        return 0
    if tuning.search is None:
        return _DEFAULT_SEARCH_GAIN if reuses_layers(tuning) else 0
    return tuning.search
