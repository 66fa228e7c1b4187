"""Keeps a row's two nearest seats in order, for the core's table and for the search's copy."""

from kcactors.native import Floats, Int32s, routine


@routine
def offer_seat(
    nearest: Int32s,
    least: Floats,
    runner_up: Int32s,
    second: Floats,
    row: int,
    seat: int,
    distance: float,
) -> None:
    """Let a seat displace either of a row's two nearest, if it is strictly nearer."""
    if distance < least[row]:
        runner_up[row], second[row] = nearest[row], least[row]
        nearest[row], least[row] = seat, distance
    elif distance < second[row]:
        runner_up[row], second[row] = seat, distance
