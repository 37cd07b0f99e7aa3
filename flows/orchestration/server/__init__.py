"""The Prefect server that `ots sweep` and `ots serve` start, and what it adds to Prefect's."""
