"""Tables of points: from bytes to cells, to named columns, to checked numbers."""
