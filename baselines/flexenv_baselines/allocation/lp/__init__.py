"""The linear programs behind the policies and the bounds."""
