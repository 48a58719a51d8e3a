"""Small meshes for the readers."""

from fenicsplas.mesh.generation.gmsh import gmsh_model, set_options

CUBE = """*HEADING
a cube
*NODE, NSET=NALL
10, 0, 0, 0
20, 1., 0, 0
30, 1, 1, 0
40, 0, 1, 0
50, 0, 0, 1
60, 1, 0, 1
70, 1, 1, 1
80, 0, 1, 1.0D0
99, 5, 5, 5
*Element, type=C3D8R, elset=Cube
7, 10, 20, 30, 40,
50, 60, 70, 80
*NSET, NSET=Left
10, 40, 50, 80
*NSET, NSET=Bottom, GENERATE
10, 40, 10
*SURFACE, NAME=Right
Cube, S4
"""


def export(path, order=1, hexahedra=False, **options):
    """Let Gmsh write a bar of two volumes."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        occ.fragment([(3, occ.addBox(x, 0, 0, 1, 1, 1)) for x in (0, 1)], [])
        occ.synchronize()
        for name, x in (("left", 0), ("right", 2)):
            faces = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, 2)
            gmsh.model.addPhysicalGroup(2, [faces[0][1]], name=name)
        for name, volumes in (("a", [1]), ("b", [2]), ("all", [1, 2])):
            gmsh.model.addPhysicalGroup(3, volumes, name=name)
        set_options(gmsh, {"Mesh.MeshSizeMin": 0.5, "Mesh.MeshSizeMax": 0.5})
        set_options(gmsh, {f"Mesh.{name}": value for name, value in options.items()})
        if hexahedra:
            gmsh.model.mesh.setTransfiniteAutomatic()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
