"""The functions that a statement may call. Importing a module enters its own in the table."""
