"""What every model is made of: parameters, clocks, readings and an objective."""
