"""What is common to the results of all other solvers: their content, and its use."""
