"""Read and write files: meshes, results, tables and scans. Nothing here needs dolfinx."""
