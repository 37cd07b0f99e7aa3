"""Cases, scenarios and results in the user's units, with each column declared once."""
