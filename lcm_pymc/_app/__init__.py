"""The page in the browser. It edits an analysis file and calls the library, and holds no statistics."""
