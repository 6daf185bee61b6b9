"""Archives, atomic writes, text files, executors and progress. Private."""
