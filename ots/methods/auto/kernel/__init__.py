"""The compiled search behind `auto`. docs/auto.md explains it."""
