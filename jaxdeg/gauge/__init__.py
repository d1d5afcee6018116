"""Gauges: what stands between a true path and its readings."""
