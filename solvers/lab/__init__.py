"""The linear programs of `cellsim lab`, and the lessons about them."""
