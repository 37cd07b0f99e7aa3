"""The switching problem in Pyomo, once for each formulation."""
