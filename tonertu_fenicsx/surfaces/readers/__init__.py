"""One reader for each file format. They give surfaces that are not yet checked."""
