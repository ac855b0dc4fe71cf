"""Questions about a result that need more than its own tables."""
