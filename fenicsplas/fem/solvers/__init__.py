"""The linear solver: the stiffness as an operator, its constraints and preconditioners."""
