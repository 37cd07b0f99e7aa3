"""The LP and MILP solvers."""
