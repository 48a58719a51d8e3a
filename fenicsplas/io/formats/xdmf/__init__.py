"""XDMF: other programs' meshes and results, and the index of our own."""
