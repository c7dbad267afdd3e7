"""`python -m cellsim`."""

from cellsim.cli import main

main()
