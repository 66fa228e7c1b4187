"""Methods for a set of points that does not change meanwhile. They have no budget.

picks, traversal, buckets, z_order  farthest-first, for `select` and `bootstrap`
refinement, working_rows            better centers for all points, for `optimize` too
proof, balls, packing               a lower bound on the optimum, for `certify`
point_set, slots                    a caller's points, laid out as an engine's are
"""
