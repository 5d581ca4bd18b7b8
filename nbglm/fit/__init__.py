"""The user's face of a model: a few classes, whose methods call the topics."""
