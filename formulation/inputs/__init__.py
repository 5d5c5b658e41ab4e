"""Reading and checking inputs: what one input is, numbers as typed, and the rules between them."""
