from fenicsplas.fem.part import distribute
from fenicsplas.parallel import on_root
def create_part(s, comm, order=2, cache=False):
    return distribute(on_root(comm, lambda: s.mesh_arrays(order)), comm)
