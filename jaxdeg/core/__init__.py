"""The contract between models and the engine. It names no family."""
