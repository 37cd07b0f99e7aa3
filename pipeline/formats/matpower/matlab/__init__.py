"""The part of MATLAB that case files use, and its .mat format. Nothing here runs a file."""
