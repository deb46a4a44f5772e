"""One reader for each family of mesh files. Each turns a path into `blocks.Contents`."""
