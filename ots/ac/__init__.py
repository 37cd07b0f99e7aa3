"""Switching under the AC power flow."""
