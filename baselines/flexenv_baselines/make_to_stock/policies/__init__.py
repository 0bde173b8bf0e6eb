"""The policies that a user can name."""
