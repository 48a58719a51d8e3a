"""The linear solver: the stiffness as an operator, and its preconditioners."""
