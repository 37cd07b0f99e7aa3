"""Writers that hand a case back to the tools it came from."""
