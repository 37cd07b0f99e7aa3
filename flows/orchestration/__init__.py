"""The Prefect flows, their tasks, and the server that records them."""
