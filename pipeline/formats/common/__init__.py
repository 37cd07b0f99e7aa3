"""What the formats share: opening files and workbooks, and the checks of a case."""
