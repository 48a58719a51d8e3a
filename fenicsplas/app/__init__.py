"""The program around the library: case files, the pipeline, the command line and the report."""
