"""A package per family of models, their shared bases, and the presets."""
