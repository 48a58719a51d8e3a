"""Make a mesh with Gmsh: of a CAD file, of a built-in specimen, or of a scan's pores."""
