"""The everyday layer: tables in, NumPy and pandas out."""
