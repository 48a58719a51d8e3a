"""Elastic stresses from other solvers: read them, choose among them, and write results back."""
