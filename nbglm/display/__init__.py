"""Descriptions of tables and charts, and the renderers that draw them."""
