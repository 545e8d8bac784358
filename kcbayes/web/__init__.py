"""The page that ``kcbayes serve`` opens. Its numbers come from ``evaluation``."""
