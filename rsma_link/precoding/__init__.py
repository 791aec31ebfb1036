"""Max-min fair precoders and the rates that they reach."""
