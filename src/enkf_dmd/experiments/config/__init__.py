"""The workflow's config: its schema, its defaults, and the names that it refers to."""
