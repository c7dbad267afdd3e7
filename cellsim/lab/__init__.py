"""The live page of `cellsim lab`. The manual is docs/lab.md."""
