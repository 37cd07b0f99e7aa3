"""The switching problem: its data, its graph, its rules and its shift factors."""
