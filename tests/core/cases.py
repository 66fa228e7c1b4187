"""Tells which case of F or of polish an update took, from the core's state before and after it."""

import numpy as np

from kcactors import Delete
from kcactors.core.clustering import EXTENDED, ZOMBIE
from tests.support import inner, truth


def observe(model, apply, update):
    """Return the receipt of `apply(update)`, and the case, or None where that is not certain."""
    if not model._scheduler.has_actors:
        return apply(update), None
    before = Before(model)
    slot = model._scheduler.live.id_table.get(update.id)
    receipt = apply(update)
    if isinstance(update, Delete):
        return receipt, before.deletion(slot, receipt)
    return receipt, before.insertion(update.point, receipt)


class Before:
    def __init__(self, model):
        self.model, self.clustering = model, inner.core_of(model).clustering
        table = self.table = self.clustering.table
        self.states, self.runner_up = (
            self.clustering.states.copy(),
            table.runner_up[: table.size].copy(),
        )
        self.has_polish = model._scheduler.options.tuning.polish > 0
        self.centers, self.radius, self.cost = model.centers(), self.clustering.radius, table.cost
        self.slots, self.held, self.nearest, self.least, self.second, self.clusters = (
            array[: table.size].copy()
            for array in (
                *(table.slots, table.seat_held, table.nearest, table.least, table.second),
                self.clustering.cluster_of,
            )
        )

    def insertion(self, point, receipt):
        if not receipt.removed and receipt.added:
            return "vacancy"
        distance = truth.distances([point], self.centers.points).min()
        gap = self.second[self.held >= 0].min()
        if not receipt.added:
            if self.clustering.radius <= self.radius:
                return None
            return "increase" if distance <= gap else "radius raised" if self.has_polish else None
        has_merged = EXTENDED in self.clustering.states or not self.has_polish
        if distance <= self.radius:
            if ZOMBIE not in self.states:
                return "improved"
            return "zombie split" if has_merged and gap <= self.radius else None
        seat = self.centers.ids.index(receipt.removed[0]) - len(self.centers.ids)
        to_others = self.second[self.held == seat % self.table.k].item()
        if to_others > max(self.radius, self.cost, gap):  # F frees a seat of a close pair.
            return "newcomer seated"
        return "merge" if has_merged else None

    def deletion(self, slot, receipt):
        seats = self.held[self.slots == slot]
        if not len(seats) or seats[0] < 0:
            return "improved" if receipt.added else None
        seat = seats[0]
        is_new = self.slots == self.table.slots[self.table.centers[seat]]
        if not receipt.added or not is_new.any():
            return None
        if self.clustering.states[seat] == ZOMBIE:
            return "C1" if self.clusters[is_new] == seat else "C2a"
        to_others = np.where(self.nearest == seat, self.second, self.least)
        to_others[self.slots == slot] = 0
        farthest_member = to_others[self.clusters == seat].max()
        if to_others[is_new] < farthest_member and self.nearest[is_new] == seat:
            return "hole filled"  # F takes the farthest member, or else the farthest row.
        if farthest_member <= self.radius < to_others[is_new]:
            # A far row of a zombie that is the next center of one of the members.
            neighbours = np.where(self.nearest == seat, self.runner_up, self.nearest)
            cluster = self.clusters[is_new].item()
            is_next = cluster in neighbours[(self.clusters == seat) & (self.slots != slot)]
            if is_next and self.states[cluster] == ZOMBIE and not self.has_polish:
                return "C2a"
        is_farthest = to_others[is_new] == to_others.max()
        return "C2b" if is_farthest and farthest_member <= self.radius else None
