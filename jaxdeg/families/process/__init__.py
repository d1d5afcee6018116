"""Any process from its story: how units differ, and how one moves in one step."""
