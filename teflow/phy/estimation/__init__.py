"""Channel estimation: from a grid's known cells, and then from the decisions."""
