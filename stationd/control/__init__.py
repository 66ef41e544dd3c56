"""The daemon. docs/architecture.md says what each of its folders does."""
