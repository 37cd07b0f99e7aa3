"""pandapower's nets, live or in `.json` and `.xlsx` files."""
