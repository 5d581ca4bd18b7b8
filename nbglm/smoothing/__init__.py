"""What smoothers share: their data, bases, charts and explorers."""
