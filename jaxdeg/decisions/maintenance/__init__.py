"""What a policy of replacement costs, and the search for the cheapest."""
