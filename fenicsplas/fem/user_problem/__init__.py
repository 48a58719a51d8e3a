"""The elastic problem as the methods see it, also from a user's own dolfinx solve."""
