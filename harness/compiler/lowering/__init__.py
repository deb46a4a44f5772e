"""From the Hadamard form to row and cell programs."""
