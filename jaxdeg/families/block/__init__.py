"""Destructive tests with rig and gauge blocks."""
