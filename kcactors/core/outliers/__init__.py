"""The core that leaves z points uncovered. The paper has none, and no factor is proved for it.

F must seat every far point, so this keeps the summary, the rows and the cap on swaps, and replaces
F's decisions by a local search. A row's *weight* is the number of live points that it stands for,
and the radius R is the least that leaves a weight of at most z uncovered.

`upper_bound` is the same quantile of distance plus reach.

- A deleted center's seat goes to whichever of its 4 nearest points leaves least weight beyond R.
- A center follows its id if R grows by at most 10%, unless the new place is itself beyond R.
- An update makes at most one *trial*, with a target just below R. It draws a point beyond the
  target by weight, and a candidate within the target of that. The candidate takes the seat that is
  missed least, if k such swaps would bring R down to the target, and R does not grow.
- If R more than doubles, as when far points pass the allowance, a center is seated beside the
  newest of them in the same update, provided that this takes back most of the jump.
- While a few far points set R, so that at most 4·z weight is beyond R/16, every other trial has
  that target. R may then double on the way.
- Trials come in *rounds*. One begins when the number of points changes by a fifth, when R falls by
  as much, or when a tenth of the centers have been deleted. The last kind asks for gains twice as
  large. A round ends when trials or swaps stop lowering R.
- Growth of R by 2.5% begins a round that only wins most of that back. Each such round widens the
  tolerance, up to 8%, so that a steady stream of glitches soon moves no center.
- Between rounds, one update in 32 makes a trial, and a swap must lower R by a tenth on its own.
"""
