"""Each format to `Rows`, with the units, clock and marks that its file states. Nothing here converts."""
