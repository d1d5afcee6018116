"""Monte Carlo sweeps: simulate, fit and score over a grid."""
