"""One module or folder for each format of mesh, model or result, with all that reads it."""
