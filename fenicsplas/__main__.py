"""`python -m fenicsplas` is the command line."""

from fenicsplas.app.cli import main

main()
