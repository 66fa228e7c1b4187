"""The modules whose import compiles or loads the kernels. This one imports nothing."""

ENGINE_KERNELS = "kcactors.runtime.engine"
SEARCH_KERNELS = "kcactors.search.searcher"
OUTLIER_KERNELS = "kcactors.core.outliers.core"
ALL_KERNELS = (ENGINE_KERNELS, SEARCH_KERNELS, OUTLIER_KERNELS)

expected = dict.fromkeys((ENGINE_KERNELS, SEARCH_KERNELS))
"""Those that this process is likely to import, in order. Its helpers compile them ahead of it."""
