"""The error model, the weights, the search for layouts, and the rule that spends a budget."""
