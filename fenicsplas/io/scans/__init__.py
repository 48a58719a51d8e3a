"""Tomography scans: stacks of slices, self-describing scan files, and raw volumes."""
