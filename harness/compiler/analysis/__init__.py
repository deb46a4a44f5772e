"""From UFL, or the paper's notation, to the Hadamard form."""
