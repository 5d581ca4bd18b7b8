"""The project's site: the course, the manual and the reference. `make site` builds it."""
