"""A policy for Design that scores every link with the same weights."""
