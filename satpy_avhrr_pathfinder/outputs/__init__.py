"""Output files: the jobs that make them whole and keep them up to date, and the workers that run those jobs."""
