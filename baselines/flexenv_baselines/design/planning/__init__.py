"""Methods that choose a design: each is a function from a network to a set of links."""
