"""The mesh error at the hot spots, and refinement until it meets a tolerance.

The estimate:

- `facets` gathers the stress and the geometry of the whole surface on every rank.
- `surface_peaks` finds the local maxima of that stress, and `singularities` the places where it
  grows without end.
- `cell_errors` measures the error of the cells below the surface.
- `error_estimator` weighs these into the relative error of one elastic solution, and
  `channel_errors` combines the channels.

The refinement:

- `refinement` is the loop of estimate, remesh and solve.
- `sizing` chooses the cell sizes of the next mesh.
- `remeshing` makes that mesh: anew from the geometry, or else by `bisection`.
"""
