"""From raw cells to a `Dataset`: the layout, the roles, numbers and dates."""
