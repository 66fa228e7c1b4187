"""Leads the actors through updates that are already in the store, and hands out their budgets.

Updates travel in *runs*: to the transition controller, on to the core, and then to each level
that has a slice due. A run is cut wherever one actor needs another's answer, so the result does
not depend on how the updates were batched.
"""

import math
from time import perf_counter

import attrs

from kcactors.core.core import Allowance, Core, Outcome
from kcactors.core.tariff import Tariff
from kcactors.options import Options
from kcactors.runtime.budget import Reserve, scheduler_price
from kcactors.runtime.ledger import Ledger, tally
from kcactors.runtime.messages import CONTROLLER, CORE, Dismiss, Hire, Message, Operation
from kcactors.space.metrics import CUSTOM, Space
from kcactors.space.prices import Prices
from kcactors.space.store import ALIVE, JOURNAL, NONE, Moment
from kcactors.summary.chain import Chain
from kcactors.summary.level import Level, Progress
from kcactors.summary.roster import Roster
from kcactors.summary.sizing import Sizing
from kcactors.summary.transition import Controller, Course

_SPARE_LEVELS = 2  # The chain's length wavers, and a task is not worth ending each time.


def _follow(
    controller: Controller, stop: int, course: Course, behind: bool, allowance: Allowance
) -> Message:
    return Message(CORE, Core.absorb, (controller.follow(stop, course, behind), allowance))


def _load(controller: Controller, course: Course, now: Moment) -> Message | bool:
    changes = controller.load(course, now)
    return True if changes is None else Message(CORE, Core.load, (changes,))


class Pipeline:
    def __init__(self, options: Options, space: Space, ledger: Ledger) -> None:
        self._options, self._space, self._store, self._ledger = options, space, space.store, ledger
        self.prices = Prices.of(space)
        self._tariff = Tariff.of(options.k, options.tuning, self.prices)
        self.sizing = Sizing.of(options.k, 0, options.tuning, self.prices)
        self.roster = Roster(space.store)
        self.chain = Chain(self.roster, Moment(0, 0))
        self.done = 0
        self.seats = [NONE] * options.k  # Each seat's slot.
        self.moved: set[int] = set()  # Seats that changed; the scheduler clears it.
        self._hired = 1
        self._sizings: dict[int, Sizing] = {}  # Of each running build.
        self._terms: tuple[int, Sizing] | None = None
        self._terms_in_force: tuple[int, Sizing] | None = None
        self._is_behind = False
        self._wake = 0  # Until this update no level has a slice, and no layer falls due.
        self._cut = ALIVE  # A build may finish at this update.
        self._pinned = ALIVE  # Builds need the points that outlived this update.
        handshake = options.tuning.max_swaps is not None
        controller = Controller(self.roster, self.chain.layers, handshake)
        rows = 40 * self.sizing.sample + 2 * self.sizing.cap
        core = Core(options.k, space, options.tuning, self._tariff, rows)
        core.rows.reserve(1)
        ledger.sync, ledger.rows = controller.sync, core.rows
        ledger.own_price = scheduler_price(options, self.prices)
        level = Level(0, space, self.roster, options.seed, self.sizing.width)
        self._founders = [Hire(CONTROLLER, controller), Hire(CORE, core), Hire(0, level)]

    def open(self) -> Operation[None]:
        """Hand the machines over to their actors."""
        while self._founders:
            yield self._founders.pop()
        yield from self._review(Moment(0, 0))
        self._enter_terms()

    def run(self, count: int, started: float) -> Operation[None]:
        """Process the next `count` updates, which began to be written at the time `started`."""
        done, now = self.done, perf_counter()
        stop, writing = done + count, (now - started) / count
        while done < stop:
            limit = stop if stop == done + 1 else min(stop, done + self._longest_run, self._cut)
            orders = (limit, self._course, self._is_behind, self._allowance)
            reached, moves, self._is_behind = yield Message(CONTROLLER, _follow, orders)
            if moves:
                self._note(moves)
            if reached >= self._wake:
                yield from self._attend(done, reached)
            started, now = now, perf_counter()
            tally(self._ledger, done, reached, now - started + writing * (reached - done))
            if self._terms is not None:
                self._enter_terms()
            done = self.done = reached
        self._store.horizon = done if done < self._pinned else self._pinned

    def _note(self, moves: list[tuple[int, int]]) -> None:
        for seat, slot in moves:
            self.seats[seat] = slot
            self.moved.add(seat)

    def _attend(self, done: int, reached: int) -> Operation[None]:
        """Give the levels their slices, publish what they finished, and start those due."""
        chain, now = self.chain, self._store.moment(reached)
        due = [depth for depth, build in chain.builds.items() if build.next_slice <= reached]
        published = False
        if due:
            reports = yield [Message(depth, Level.advance, (done, reached)) for depth in due]
            # The shallowest comes last, and so replaces any deeper one that finished with it.
            for depth, report in sorted(zip(due, reports, strict=True), reverse=True):
                self._bill(depth, report)
                if report.finished is not None:
                    published = True
                    yield from self._publish(depth, report)
        alarm = chain.alarm
        if published or now.arrivals >= alarm.arrivals or now.departures >= alarm.departures:
            yield from self._review(now)
        else:
            self._set_wake(now)

    def _bill(self, depth: int, report: Progress) -> None:
        self.chain.builds[depth] = report
        for update, units in report.work:
            self._ledger.level_work[update % JOURNAL] += units

    def _publish(self, depth: int, report: Progress) -> Operation[None]:
        assert report.finished is not None
        dropped = self.chain.publish(depth, report.finished)
        if dropped:
            yield [Message(deeper, Level.abandon) for deeper in dropped]

    def _review(self, now: Moment) -> Operation[None]:
        """Start the levels that are due, and renew the other actors' orders."""
        options, chain = self._options, self.chain
        self._resize(now)
        due = chain.due(now, self.sizing)
        if due and options.tuning.rebuild == "at_once":
            yield from self._rebuild(due[0], now, ALIVE)
            due = []
        yield from self._staff()
        if due:
            beats = chain.choose_beats(due, now.update, self.sizing.stride)
            starts = [
                Message(depth, Level.start, (chain.layers[depth], now, self.sizing, beat))
                for depth, beat in zip(due, beats, strict=True)
            ]
            chain.builds.update(zip(due, (yield starts), strict=True))
        self._sizings = {d: self.sizing if d in due else self._sizings[d] for d in chain.builds}
        self._issue_orders()
        self._set_wake(now)

    def _resize(self, now: Moment) -> None:
        options = self._options
        if options.tuning.alpha is not None or options.tuning.sampling == "best_of":
            n = now.arrivals - now.departures
            self.sizing = Sizing.of(options.k, n, options.tuning, self.prices)

    def _rebuild(self, depth: int, now: Moment, units: int) -> Operation[None]:
        """Rebuild from `depth` with no update in between, `units` at a time."""
        yield from self._staff()
        report = yield Message(depth, Level.start, (self.chain.layers[depth], now, self.sizing))
        while report.finished is None:
            report = yield Message(depth, Level.hurry, (now.update, units))
            self._bill(depth, report)
        yield from self._publish(depth, report)
        self.chain.due(now, self.sizing)

    def _staff(self) -> Operation[None]:
        levels = len(self.chain.layers)
        while self._hired < levels:
            level = Level(
                self._hired, self._space, self.roster, self._options.seed, self.sizing.width
            )
            yield Hire(self._hired, level)
            self._hired += 1
        while self._hired > levels + _SPARE_LEVELS:
            self._hired -= 1
            yield Dismiss(self._hired)

    def _issue_orders(self) -> None:
        chain, sizing, quantum = self.chain, self.sizing, self.prices.quantum
        levels = len(chain.layers)
        steps = sizing.most_steps(levels)
        enough = max(8, int(quantum / self._tariff.row))
        self._course = Course(chain.layers, chain.alarm, sizing, steps, enough)
        self._longest_run = max(1, quantum // sizing.pace)
        # Where sizes follow n, a build that started earlier may run at a higher pace.
        for other in self._sizings.values():
            if other is not sizing and (other.pace > sizing.pace or other.stride != sizing.stride):
                slices = max(other.pace * other.stride, sizing.pace * sizing.stride)
                sizing = attrs.evolve(sizing, pace=slices, stride=1)
        self._terms = None if (levels, sizing) == self._terms_in_force else (levels, sizing)

    def _enter_terms(self) -> None:
        """Fix the budget of the updates to come, once those before are entered in the ledger."""
        if self._terms is None:
            return
        ledger, (levels, sizing) = self._ledger, self._terms
        self._terms_in_force, self._terms = self._terms, None
        others, core, per_row = Reserve.of(self._options, sizing, self._tariff, levels)
        ledger.fixed, ledger.per_row = others + core, per_row
        if self._options.tuning.polish:
            optional = self._tariff.optional(self._course.steps)
            ledger.optional_fixed, ledger.optional_per_row = optional
        self._allowance = Allowance(self._course.steps, ledger.ceiling - others)

    def _set_wake(self, now: Moment) -> None:
        alarm, update = self.chain.alarm, now.update
        wake = update + min(alarm.arrivals - now.arrivals, alarm.departures - now.departures)
        cut = pinned = ALIVE
        for build in self.chain.builds.values():
            wake = min(wake, build.next_slice)
            cut, pinned = min(cut, build.earliest_finish), min(pinned, build.fixed)
        self._wake, self._cut, self._pinned = wake, cut, pinned

    def trim_log(self) -> None:
        store = self._store
        needed = self.roster.oldest_arrival() if self._options.tuning.sparsify else store.arrivals
        store.arrival_log.forget_before(needed)

    def clear(self) -> Operation[None]:
        """Before a bootstrap: drop the builds and layers, which hold no live point."""
        store = self._store
        empty = self.roster.open_layer(0, Moment(store.arrivals, store.departures))
        if self.chain.builds:
            yield [Message(depth, Level.abandon) for depth in self.chain.builds]
        self.chain.publish(0, (empty,))
        store.forget_slots()

    def preprocess(self, centers: list[int] | None) -> Operation[None]:
        """The paper's preprocessing, on the points stored since `clear`."""
        now = Moment(self._store.arrivals, self._store.departures)
        self.done = self._store.horizon = now.update
        self._resize(now)
        yield from self._rebuild(0, now, self.prices.quantum)
        self._ledger.level_work.fill(0)
        yield from self._review(now)
        self._enter_terms()
        self.roster.stock(4 * len(self.chain.layers), self.sizing.width)
        while not (yield Message(CONTROLLER, _load, (self._course, now))):
            pass
        yield from self.search(centers, self._options.tuning.effort if centers is None else 0)

    def search(self, centers: list[int] | None, effort: int) -> Operation[None]:
        """Fill any vacant seats and search for better centers, in proportion to `effort`."""
        options = self._options
        # Small k gets extra steps, where they are cheap.
        seats = math.ceil(options.k / 2) + (0 if self._space.kind == CUSTOM else 25)
        yield Message(CORE, Core.begin_search, (self.done, centers, effort * seats, options.seed))
        outcome: Outcome | None = None
        while outcome is None:
            outcome = yield Message(CORE, Core.search, (self.prices.quantum,))
        self._note(outcome[1] or [])
