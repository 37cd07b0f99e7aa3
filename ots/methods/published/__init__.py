"""The papers' methods: starting big-Ms, bounding problems, cuts, and the MILP."""
