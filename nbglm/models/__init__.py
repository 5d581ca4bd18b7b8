"""One file or folder for each kind of model, and nothing else."""
