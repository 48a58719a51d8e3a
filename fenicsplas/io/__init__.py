"""Files: tables, result folders and XDMF. Nothing here needs dolfinx."""
