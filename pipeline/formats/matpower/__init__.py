"""MATPOWER's `.m` and `.mat` case files."""
