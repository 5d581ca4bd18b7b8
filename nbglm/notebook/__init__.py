"""The `%%glm` magic, HTML export and the command line."""
