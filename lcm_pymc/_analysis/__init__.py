"""Analysis files: data, a model and how to fit it, stated in TOML. docs/analysis-files.md has the syntax."""
