"""Pictures of what policies decide."""
