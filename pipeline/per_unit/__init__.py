"""Between the user's units and numbers, and the per-unit arrays that `ots` works on."""
