"""A lower bound on every policy's long-run cost, by information relaxation with learnt prices.

`docs/bounds.md` has the proof. In short: holding is charged on the leftover, which is the position of L
periods ago less the use since. Take any multiplier u(t) >= 0 whose mean, given what was known L periods
before, is the holding cost h. Taking u(t) times the leftover off the cost can only lower it, and makes the
position drop out. What remains is one period's cheapest plan with ample stock, at the price

    p(t) = sum over k < L of (E[u(t + k) | what is known at t] - h)

a unit of each stock. Every such u gives a valid bound, so a neural network may choose it.
"""
