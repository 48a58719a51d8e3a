"""The result files of a dolfinx mesh."""
