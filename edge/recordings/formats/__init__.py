"""One reader for each layout. docs/exports.md says what each takes from its files."""
