"""Zero-inflated and hurdle models for counts (Zeileis, Kleiber and Jackman 2008)."""
