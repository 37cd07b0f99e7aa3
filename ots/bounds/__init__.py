"""Big-Ms, line capacities and cuts: all that tightens the relaxation."""
