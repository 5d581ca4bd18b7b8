"""One page of diagnostics: the evidence that any model gives, and the panels made from it."""
