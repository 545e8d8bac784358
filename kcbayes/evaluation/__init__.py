"""A table and its options in, and every result out. Nothing here prints or writes."""
