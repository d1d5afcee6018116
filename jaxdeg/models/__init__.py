"""The model protocol and one sub-package per family."""
