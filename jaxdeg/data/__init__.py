"""Tables of readings and their readers; nothing here knows a model."""
