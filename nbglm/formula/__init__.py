"""From an R formula and a data frame to a design that remembers levels, contrasts and knots."""
