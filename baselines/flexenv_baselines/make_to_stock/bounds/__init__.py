"""Lower bounds on the cost of every policy. `docs/make-to-stock-bounds.md` has their proofs."""
