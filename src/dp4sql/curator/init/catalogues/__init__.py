"""One reader for each kind of source. Each lists what is there, and judges nothing."""
