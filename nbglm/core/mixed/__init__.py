"""Mixed models on arrays (Bates, Mächler, Bolker and Walker 2015)."""
