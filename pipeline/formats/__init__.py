"""The files that users have, with a folder for each format."""
