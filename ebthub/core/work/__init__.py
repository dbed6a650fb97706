"""Getting things done: jobs, workers, recurring tasks and posts."""
