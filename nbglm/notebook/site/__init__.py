"""Pages with their navigation, and the title page of a folder of them."""
