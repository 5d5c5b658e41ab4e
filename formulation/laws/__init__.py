"""Laws of age: decay, demand, holding cost and price that change as the stock grows older."""
