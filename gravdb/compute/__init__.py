"""What the operations do: check products, call the engine in SI units, and build the result."""
