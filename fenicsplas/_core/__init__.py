"""Plumbing that every layer uses: type aliases, checks, MPI helpers, caches and numba."""
