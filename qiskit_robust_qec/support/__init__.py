"""Archives, text files, executors, progress and the wording of results. Private."""
