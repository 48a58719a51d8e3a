"""The damage of one loop: SWT, Morrow, dissipation, Fatemi-Socie and Brown-Miller."""
